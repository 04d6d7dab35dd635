"""The proximal bundle method."""

from typing import ClassVar

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.status import Status
from ...problems.interface import traits
from ...problems.interface.problem import Problem
from ..loop.engine import Engine, Observers
from ..loop.search import SearchEngine, Unitless, search_footprint
from ..steps.bundle_steps import BundleSteps, Demand
from ..steps.line_search import FAR


class Bundle(Unitless):
    """The proximal bundle method: step to the least point of a model made of earlier gradients.

    It keeps up to 3n + 20 gradients gⱼ, each with the error αⱼ of its linear prediction at the
    centre x. The convex weights that minimise t‖Σwⱼgⱼ‖²/2 + Σwⱼαⱼ give the trial x − tΣwⱼgⱼ, and
    the centre moves there if f falls by a tenth of what the model promised. t adapts, and nothing
    has units. On a piecewise linear function it takes a few times n evaluations, each with O(n²)
    time or more; on a curved one it is slower than `bfgs`. It never evaluates f outside the box.

    Its model bounds the error only if f is convex. So unless the problem is declared `convex`, the
    certificate's gradients are taken again near x before the run ends as `stationary`.

    Source: Kiwiel 1990, named by Overton and by Henao.
    """

    takes_bounds: ClassVar[bool] = True

    def footprint(self, problem: Problem) -> int:
        return search_footprint(problem.n)

    def engine(self, problem: Problem, observers: Observers) -> Engine:
        return BundleEngine(self, problem, observers)


class BundleEngine(SearchEngine):
    _stop: Bundle
    support: tuple[Vector, Matrix] | None = None
    """The weights and the points of the gradients in the bundle's certificate, if that ended it."""

    def _set_out(self) -> None:
        self.state = BundleSteps(self.seen, self._box)

    def _step(self) -> Status | None:
        return self.bundle_step(self.state, self.demand())

    def demand(self, least: float = 0.0) -> Demand:
        return Demand.of(self._stop, traits.is_convex(self._problem), least)

    def bundle_step(self, steps: BundleSteps, demand: Demand) -> Status | None:
        """Evaluate the trial that has been placed, if any, and place the next."""
        if steps.trial is not steps.x:
            steps.learn(*self.evaluate(steps.trial))
            self.iterations += 1
        certified, seen = steps.plan(demand), self.seen
        if certified and self._stop.stationarity_tol != 0:
            seen.x, seen.f, seen.g = steps.x, steps.f, steps.g
            self.support = steps.model.support()
            return self.certify(steps.stationarity)
        if steps.streak > 0 and seen.fall > FAR * FAR * seen.first_change:
            return Status.unbounded
        if certified or steps.is_stuck or not np.isfinite(steps.trial).all():
            return Status.stalled
        return None
