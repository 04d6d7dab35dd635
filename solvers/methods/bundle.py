"""The proximal bundle method."""

from typing import ClassVar

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.status import Status
from ...problems.interface import traits
from ...problems.interface.problem import Problem
from ..certificate.evidence import capacity
from ..loop.engine import Engine, Observers
from ..loop.search import ScaleFreeSolver, SearchEngine
from ..steps.bundle_steps import BundleSteps, Criteria
from ..steps.line_search import FAR


class Bundle(ScaleFreeSolver):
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
        """The bytes in the cuts, in the factors of those that have weight, and in scratch."""
        n, m = problem.n, capacity(problem.n)
        return 8 * (3 * m * n + 2 * min(m, n) * (n + min(m, n)) + 12 * n)

    def engine(self, problem: Problem, observers: Observers) -> Engine:
        return BundleEngine(self, problem, observers)


class BundleEngine(SearchEngine):
    _stop: Bundle
    support: tuple[Vector, Matrix] | None = None
    """The weights and the points of the certificate's gradients, if the bundle method found one."""

    def _initialise(self) -> None:
        self.state = BundleSteps(self.seen, self._box)

    def _step(self) -> Status | None:
        return self.bundle_step(self.state)

    def _criteria(self) -> Criteria:
        return Criteria.of(self._stop, traits.is_convex(self._problem))

    def bundle_step(self, steps: BundleSteps) -> Status | None:
        """Evaluate the trial that has been placed, if any, and place the next."""
        if steps.trial is not steps.x:
            steps.learn(*self.evaluate(steps.trial))
            self.iterations += 1
        certified, seen = steps.plan(self._criteria()), self.seen
        if certified and self._stop.stationarity_tol != 0:
            seen.x, seen.f, seen.g = steps.x, steps.f, steps.g
            self.support = steps.model.support()
            return self.certify(steps.stationarity)
        if steps.streak > 0 and seen.fall > FAR * FAR * seen.first_change and self._is_free():
            return Status.unbounded
        if certified or steps.is_stuck or not np.isfinite(steps.trial).all():
            return Status.stalled
        return None

    def _is_free(self) -> bool:
        """Whether some variable has moved towards a side of the box that has no bound."""
        if not (box := self._box):
            return True
        move = self.seen.x - self.seen.x0
        return bool(np.isinf(np.where(move > 0, box.upper, box.lower))[move != 0].any())
