"""The proximal bundle method."""

from typing import ClassVar

import numpy as np

from ...problems.interface import traits
from ...problems.interface.options import Real, option
from ...problems.interface.problem import Problem
from ..certificate.scales import LOOSEST
from ..loop.engine import Engine, Observers
from ..loop.search import SearchEngine, search_footprint
from ..loop.solver import RADIUS, TOLERANCE, Solver
from ..status import Status
from ..steps.bundle_steps import BundleSteps, Demand
from ..steps.line_search import FAR


class Bundle(Solver):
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

    stationarity_tol: Real | None = option(  # type: ignore[assignment]
        None, "If set, the certificate must also be this small; 0 turns the test off.", ge=0
    )
    stationarity_radius: Real | None = option(  # type: ignore[assignment]
        None, f"If set, its gradients must be this near; {RADIUS:g} if only the other is set.", ge=0
    )

    def footprint(self, problem: Problem) -> int:
        return search_footprint(problem.n)

    def engine(self, problem: Problem, observers: Observers) -> Engine:
        return BundleEngine(self, problem, observers)


class BundleEngine(SearchEngine):
    _stop: Bundle

    def _set_out(self) -> None:
        self.state = BundleSteps(self.seen, self._box)

    def _step(self) -> Status | None:
        return self.bundle_step(self.state, self.demand())

    def demand(self, least: float = 0.0) -> Demand:
        """A tenth of the tolerance is the share of f that is negligible."""
        tolerance, radius = self._stop.stationarity_tol, self._stop.stationarity_radius
        share = min(max(TOLERANCE if tolerance is None else tolerance, least), LOOSEST) / 10
        if radius is None:
            radius = RADIUS if tolerance else np.inf
        return Demand(share, traits.is_convex(self._problem), tolerance or np.inf, radius)

    def bundle_step(self, steps: BundleSteps, demand: Demand) -> Status | None:
        """Evaluate the trial that has been placed, if any, and place the next."""
        if steps.trial is not steps.x:
            steps.learn(*self.evaluate(steps.trial))
            self.iterations += 1
        certified, seen = steps.plan(demand), self.seen
        if certified and self._stop.stationarity_tol != 0:
            seen.x, seen.f, seen.g = steps.x, steps.f, steps.g
            return self.certify(steps.stationarity)
        if steps.streak > 0 and seen.fall > FAR * FAR * seen.first_change:
            return Status.unbounded
        if certified or steps.is_stuck or not np.isfinite(steps.trial).all():
            return Status.stalled
        return None
