"""The options that every solver has, and what a named solver must declare."""

from abc import abstractmethod
from typing import ClassVar

from ...base.options import Extended, Options, Real, Whole, option
from ...kernels.arithmetic import INFINITY
from ...problems.interface import traits
from ...problems.interface.problem import Problem
from .engine import Engine, Observers

DEFAULT_EVALUATIONS = 100_000
TOLERANCE, RADIUS = 1e-6, 1e-4
NEVER = 2**62


class Stop(Options):
    """The stop keys: the options that say when a run ends.

    `auto`, `bundle` and `bfgs_sqp` leave `stationarity_tol` and `stationarity_radius` unset, and
    judge in the problem's own units.
    """

    max_iterations: Whole | None = option(None, "Stop after this many iterations.", ge=0)
    max_evaluations: Whole | None = option(
        None,
        f"Stop after this many evaluations; {DEFAULT_EVALUATIONS:,} if no limit at all is set.",
        ge=1,
    )
    max_seconds: Extended = option(INFINITY, "Stop after this much time.", gt=0)
    target: Extended = option(-INFINITY, "Stop as soon as f is this low.", lt=INFINITY)
    stationarity_tol: Real = option(
        TOLERANCE, "Stop when the certificate is this small; 0 turns the test off.", ge=0
    )
    stationarity_radius: Real = option(
        RADIUS, "The certificate uses gradients from within this distance of the iterate.", ge=0
    )

    def budget(self) -> tuple[int, int]:
        """The most iterations and the most evaluations that a run may take."""
        if self.max_iterations is None and self.max_seconds == INFINITY:
            return NEVER, self.max_evaluations or DEFAULT_EVALUATIONS
        iterations = NEVER if self.max_iterations is None else self.max_iterations
        return iterations, self.max_evaluations or NEVER


class Solver(Stop):
    """A named solver: its options, and a docstring with its formula and source."""

    records: ClassVar[dict[str, str]] = {}
    """The names of what it can record beyond the usual result, each with a description."""
    takes_bounds: ClassVar[bool] = False
    takes_constraints: ClassVar[bool] = False
    takes_values: ClassVar[bool] = False
    """Whether its engine takes a problem whose `fun` gives no gradient; see `engine_for`."""
    measures_noise: ClassVar[bool] = False
    """Whether, with no gradient, it turns to CMA-ES where differences cannot work."""
    revision: ClassVar[int] = 3

    def keeps_to(self) -> tuple[bool, bool]:
        """Whether the solver takes bounds, and whether it takes general constraints."""
        return self.takes_bounds, self.takes_constraints

    def refusal(self, problem: Problem) -> str | None:
        """Why this solver cannot take `problem`, if it cannot."""
        takes_bounds, takes_constraints = self.keeps_to()
        if traits.is_constrained(problem) and not takes_constraints:
            return "the problem has constraints, which this solver cannot take; auto can"
        if traits.is_bounded(problem) and not takes_bounds:
            return "the problem has bounds, which this solver cannot keep to; lbfgsb_ns can"
        return None

    @abstractmethod
    def footprint(self, problem: Problem) -> int:
        """About how many bytes a run holds at most, apart from the problem's own data."""

    @abstractmethod
    def engine(self, problem: Problem, observers: Observers) -> Engine:
        """Allocate and compile what is needed to run on `problem`."""
