"""The loop that looks for a hyperplane between 0 and a convex set C (Guo, chapter 3).

The objective is C's support function: f(x) is the largest q'x over C, and its gradient is the q
that attains it. So each evaluation tests one normal x, and f(x) < 0 says that it separates.

Guo transforms the set at every step. Here it stays as it is and the normals are transformed back,
which gives the same steps with nothing but the support function.
"""

import sys
from abc import abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from ...base.arrays import Vector
from ...kernels.arithmetic import INFINITY, copy, is_finite, norm
from ...kernels.marks import component
from ...kernels.storage import Storage
from ...problems.interface import traits
from ...problems.interface.evaluation import evaluate
from ...problems.interface.problem import Problem
from ..loop.engine import Engine, Observers
from ..loop.loop_solver import LoopSolver
from ..loop.run import Method, Run, trial_is_finite
from ..status import ACCEPT, AGAIN, NON_FINITE, REJECT, RUNNING, STALLED


class Guesser(Protocol):
    """A component that proposes normals of a separating hyperplane."""

    def reset(self, run: Run) -> None:
        """Forget any earlier run. The gradient at the start is a first point of C."""

    def guess(self, x: Vector) -> bool:
        """Write the next normal to test, unless rounding has left none."""

    def learn(self, x: Vector, q: Vector) -> bool:
        """Take in the point q of C that refutes x, and say whether that ends an iteration."""


@component
class Separation(NamedTuple):
    """Tests the guesser's normals. The iterate is the one with the least f, and steers nothing."""

    guesser: Guesser
    x: Vector

    def reset(self, run: Run) -> None:
        self.guesser.reset(run)

    def prepare(self, run: Run) -> int:
        return RUNNING if self.guesser.guess(self.x) and is_finite(norm(self.x)) else STALLED

    def place(self, run: Run) -> None:
        copy(self.x, run.trial_x)

    def judge(self, run: Run) -> int:
        if not trial_is_finite(run):
            return NON_FINITE
        if self.guesser.learn(self.x, run.trial_g):
            return ACCEPT if run.now.trial_f < run.now.f else REJECT
        return AGAIN if self.prepare(run) == RUNNING else STALLED


class SeparationSolver(LoopSolver):
    """Ends with `target` when x separates, and with `stationary` when C all but contains 0."""

    @abstractmethod
    def guesser(self, n: int, storage: Storage) -> Guesser:
        """Allocate the guesser's state."""

    def method(self, problem: Problem, storage: Storage) -> Method:
        return Separation(self.guesser(problem.n, storage), storage.reals(problem.n))

    def reals(self, n: int) -> int:
        return n * (n + 7)

    def refusal(self, problem: Problem) -> str | None:
        if reason := super().refusal(problem):
            return reason
        if traits.is_sublinear(problem) or _could_be_sublinear(problem):
            return None
        return "f is not a support function, whose gradient g has f(x) = g'x; try polytope or bfgs"

    def engine(self, problem: Problem, observers: Observers) -> Engine:
        # Every gradient is a point of C, so the certificate may use them from any distance.
        stop = {"target": max(self.target, -sys.float_info.min), "stationarity_radius": INFINITY}
        return LoopSolver.engine(self.model_copy(update=stop), problem, observers)


def _could_be_sublinear(problem: Problem) -> bool:
    """Test at a few points that f(x) = g'x, and that no other point's gradient gives more."""
    X, G = np.random.default_rng(0).normal(size=(3, problem.n)), np.empty((3, problem.n))
    try:
        f = np.array([evaluate(problem.fun, x, g) for x, g in zip(X, G, strict=True)])
    except Exception:  # The run will meet this error too, and report it in the usual way.
        return True
    with np.errstate(invalid="ignore"):
        excess, slack = G @ X.T - f, 1e-3 * np.abs(G) @ np.abs(X.T)
    return not ((excess > slack).any() or (-excess > slack).diagonal().any())
