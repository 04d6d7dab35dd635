"""The default solver."""

from typing import ClassVar

from ...problems.interface import traits
from ...problems.interface.problem import Problem
from ..loop.engine import Engine, Observers
from ..loop.solver import Solver
from ..methods.smoothed_lbfgs import SmoothedLbfgs
from .probing import Probing
from .rules import _DENSE, _PATIENCE, _SIGNS, _SMALL, _dense, _limited
from .stages import Schedule, Stage, StagedEngine


class Auto(Solver):
    """Quasi-Newton runs in turn, each from the lowest point so far, until one has a certificate.

    It uses `bfgs` up to 2000 variables, `lbfgs` with a long memory above that, and `lbfgsb_ns` if
    there are bounds, first with scaling and then without. Above 100 variables, steps by the signs
    of the gradient come between, for kinks along the axes. If the problem offers a smoothing,
    `smoothed_lbfgs` goes first, or up to 100 variables when the others have failed.

    When runs get stuck, as from a start on a kink, the next ones start from random points nearby.
    Four in a row that gain nothing end it as `stalled`. A certificate ends it once f has settled.

    Source: ours.
    """

    takes_bounds: ClassVar[bool] = True

    def schedule(self, problem: Problem) -> Schedule:
        """The stages for this problem's size, bounds and structure."""
        n, smoothed = problem.n, Stage(SmoothedLbfgs(), 10 * _PATIENCE, spare=True)
        if problem.smoothing and traits.tracker(problem):
            return Schedule([smoothed], [])  # the others would pay in full for every evaluation
        opening, cycle = (
            _limited(n, traits.is_bounded(problem))
            if traits.is_bounded(problem) or n > _DENSE
            else _dense(n)
        )
        offered = [smoothed] if problem.smoothing else []
        if n > _SMALL:
            return Schedule([*offered, *opening, _SIGNS], cycle)
        probe = [Stage(Probing(), 0, spare=True)] if self.stationarity_tol else []
        return Schedule([*opening, *probe, *cycle, *probe, *offered], [*cycle, *probe])

    def footprint(self, problem: Problem) -> int:
        opening, cycle = self.schedule(problem)
        return (
            max(stage.solver.footprint(problem) for stage in (*opening, *cycle)) + 8 * 3 * problem.n
        )

    def engine(self, problem: Problem, observers: Observers) -> Engine:
        return StagedEngine(self, self.schedule(problem), problem, observers)
