"""The default solver."""

from ...problems.interface import traits
from ...problems.interface.problem import Problem
from ..loop.engine import Engine, Observers
from ..loop.solver import Solver, Stop
from ..methods.bundle import Bundle
from ..methods.smoothed_lbfgs import SmoothedLbfgs
from .rules import schedule
from .stages import StagedEngine


class Auto(Bundle):
    """Quasi-Newton methods and the bundle method in turn, until there is a certificate.

    Up to 2000 variables `bfgs` and `bundle` take turns; above that, `lbfgs` or `lbfgsb_ns` takes
    the place of both. Steps by the signs of the gradient come between, for kinks along the axes,
    and above 500 variables steps with momentum, for thousands of other kinks. Above 100 variables
    `smoothed_lbfgs` goes first if the problem offers a smoothing.

    It finds the units of f and x for itself. Three rounds in a row that gain nothing end it as
    `stalled`.

    Source: ours.
    """

    def _alone(self, problem: Problem) -> Solver | None:
        """With a tracker, any other solver would pay in full for every evaluation."""
        if not (problem.smoothing and traits.tracker(problem)):
            return None
        return SmoothedLbfgs.parse(
            self.model_dump(include=set(Stop.model_fields), exclude_none=True)
        )

    def footprint(self, problem: Problem) -> int:
        if alone := self._alone(problem):
            return alone.footprint(problem)
        solvers = [s.method for stages in schedule(problem) for s in stages]
        return super().footprint(problem) + max(
            s.footprint(problem) for s in solvers if isinstance(s, Solver)
        )

    def engine(self, problem: Problem, observers: Observers) -> Engine:
        if alone := self._alone(problem):
            return alone.engine(problem, observers)
        return StagedEngine(self, problem, observers)
