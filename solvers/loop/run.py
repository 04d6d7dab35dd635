"""The state of one run, which the loop keeps and every method can see."""

from typing import NamedTuple, Protocol

from ...base.arrays import Vector
from ...kernels.arithmetic import INFINITY, choose, is_finite
from ...kernels.marks import inline_kernel, kernel, lanewise
from ...kernels.storage import Scalars
from ...kernels.stripes import Stripes, Undivided
from ..certificate.hull import Hull
from ..certificate.scales import Scales


class Progress(Scalars):
    """The scalars of a run. `f` is the value at the iterate, and `trial_f` that at the trial."""

    f: float
    trial_f: float
    first_f: float
    t: float
    """The step length of the trial point, for traces."""
    seed: int
    """The seed for a randomised method. It depends only on the start."""
    iterations: int
    evaluations: int
    stationarity: float
    """The best certificate known at the iterate. A method may offer a better one."""
    confirmed: bool
    """Whether `stationarity` is within the tolerance, and has passed the tests in ``scales``."""
    change: int
    """The row of `LoopSolver.changes` with the accepted step's y, if the method has named one."""

    status: int
    accepted: bool
    best_f: float
    best_was_iterate: bool
    credit: float
    """The flops that the test of stationarity may still spend."""
    probed: int
    """The number of the evaluation that is the run's one `scales.probe`, or 0 if it has none."""
    began: float


class Limits(NamedTuple):
    iterations: int
    evaluations: int
    seconds: float
    target: float
    stationarity: float
    flops_per_iteration: float


class Run(NamedTuple):
    """The iterate, the point being tried, and the lowest other point seen."""

    now: Progress
    x: Vector
    g: Vector
    trial_x: Vector
    trial_g: Vector
    best_x: Vector
    best_g: Vector
    lower: Vector
    """The lower bounds. This and `upper` are empty if the problem has no bounds."""
    upper: Vector
    hull: Hull
    scales: Scales
    limits: Limits
    stripes: Undivided | Stripes


class Method(Protocol):
    """A component that chooses the points to try. It never calls the objective itself."""

    def reset(self, run: Run) -> None:
        """Forget any earlier run. The start has been evaluated, and may not be finite."""

    def prepare(self, run: Run) -> int:
        """Begin an iteration. Return RUNNING, or a status that ends the run."""

    def place(self, run: Run) -> None:
        """Write the next point to try to ``run.trial_x``."""

    def judge(self, run: Run) -> int:
        """Return ACCEPT, REJECT, AGAIN or a status for the trial, which may not be finite.

        On ACCEPT the method learns from the step now, before the loop moves the iterate.
        """


@lanewise
def count_non_finite(a: Vector) -> float:
    count = 0.0
    for i in range(a.size):
        count += choose(abs(a[i]) < INFINITY, 0.0, 1.0)
    return count


@inline_kernel
def all_finite(a: Vector) -> bool:
    return count_non_finite(a) == 0


@inline_kernel
def trial_is_finite(run: Run) -> bool:
    return is_finite(run.now.trial_f) and all_finite(run.trial_g)


@kernel
def moves(x: Vector, step: Vector) -> bool:
    """Whether rounding leaves anything of the step."""
    moved = False
    for i in range(x.size):
        moved |= x[i] + step[i] != x[i]
    return moved
