"""The default solver."""

from typing import ClassVar

from ...problems.interface import traits
from ...problems.interface.problem import Problem
from ..constrained.certificate import constrained_footprint
from ..constrained.engine import Constrained
from ..loop.engine import Engine, Observers
from ..loop.solver import Solver, Stop
from ..methods.bfgs_sqp import BfgsSqp
from ..methods.bundle import Bundle
from ..methods.cma_es import NOISE
from ..methods.smoothed_lbfgs import SmoothedLbfgs
from .interior import InteriorEngine
from .rules import SQP, schedule
from .stages import StagedEngine


class Auto(Constrained, Bundle):
    """Several methods, each for as long as it makes progress, until there is a certificate.

    A quasi-Newton method goes first, and goes on while f is smooth. `bundle` goes on while f seems
    piecewise linear, and steps by the signs of the gradient while its kinks lie along the axes.
    `r_algorithm` takes what is left, or above 500 variables steps with momentum do. After that
    `bundle` and `bfgs` take turns; above 2000 variables, `lbfgs` or `lbfgsb_ns` replaces `bfgs`.
    Above 100 variables `smoothed_lbfgs` comes before all these if the problem offers a smoothing.

    With no gradient it first measures the noise in f. It turns to `cma_es` where noise, rounding or
    a region of NaN leaves differences nothing to go by.

    Under constraints, `bfgs_sqp` takes turns with all that on an exact penalty function. On a
    large problem an interior-point method with sparse matrices goes first.

    It finds the units of f and x for itself. Three rounds in a row that gain nothing end it as
    `stalled`.

    Source: ours.
    """

    takes_constraints: ClassVar[bool] = True
    measures_noise: ClassVar[bool] = True
    records: ClassVar[dict[str, str]] = BfgsSqp.records | NOISE
    revision: ClassVar[int] = 4

    def _alone(self, problem: Problem) -> Solver | None:
        """The solver that is to run in place of all the stages, if there is one.

        A problem's tracker makes evaluations cheap for `smoothed_lbfgs` alone. Any other stage
        would pay for each in full.
        """
        if traits.is_constrained(problem) or not (problem.smoothing and traits.tracker(problem)):
            return None
        return SmoothedLbfgs.parse(
            self.model_dump(include=set(Stop.model_fields), exclude_none=True)
        )

    def footprint(self, problem: Problem) -> int:
        if alone := self._alone(problem):
            return alone.footprint(problem)
        solvers = [s.method for stages in schedule(problem) for s in stages]
        most = max(s.footprint(problem) for s in solvers if isinstance(s, Solver))
        if traits.is_constrained(problem):
            most += constrained_footprint(self, problem, dense=problem.n <= SQP)
        return super().footprint(problem) + most

    def engine(self, problem: Problem, observers: Observers) -> Engine:
        if alone := self._alone(problem):
            return alone.engine(problem, observers)
        if traits.is_constrained(problem):
            return InteriorEngine(self, problem, observers)
        return StagedEngine(self, problem, observers)
