"""`auto` under constraints on many variables: the interior-point method goes first.

If that cannot certify a point, as where kinks are curved, the penalty function takes over.
"""

from dataclasses import dataclass

import numpy as np

from ...base.arrays import Vector
from ...base.status import Status
from ...problems.interface.constraints import SMALL
from ...problems.interface.problem import Problem
from ..constrained.certificate import Verdict, judge_multipliers
from ..constrained.engine import Constrained, LimitReached
from ..constrained.interior.checks import Surroundings
from ..constrained.interior.kinks import Kinks
from ..constrained.interior.lifted import Lifted
from ..constrained.interior.pattern import Pattern
from ..constrained.interior.region import Region
from ..constrained.interior.steps import InteriorSteps
from ..constrained.sqp import slopes
from ..constrained.system import Point
from ..differences import Differenced
from ..loop.engine import Observers
from .penalty import PenaltyEngine

_WIDTH = 3.0  # The structure is looked for up to this many units from the point.
_ATTEMPTS = 4
_PATIENCE = 300  # The first attempt has this much, and each later one twice as much again.


def constrained_engine(solver: Constrained, problem: Problem, observers: Observers) -> PenaltyEngine:
    """A gradient from differences is too coarse and too dear to give a Hessian."""
    is_suited = problem.n > SMALL and not isinstance(problem.fun, Differenced)
    return (InteriorEngine if is_suited else PenaltyEngine)(solver, problem, observers)


@dataclass
class Attempt:
    """A run of the interior-point method from `start`. It has no `steps` until it has begun."""

    start: Point
    number: int = 0
    kinks: Kinks | None = None
    steps: InteriorSteps | None = None


class InteriorEngine(PenaltyEngine):
    """Its steps make many evaluations each, and a limit may end the run after any of them."""

    state: Attempt  # type: ignore[assignment]

    def _initialise(self) -> None:
        self.state = Attempt(self.seen.first)

    def _step(self) -> Status | None:
        if not isinstance(attempt := self.state, Attempt):
            return super()._step()
        try:
            if not (steps := attempt.steps):
                return self._survey(attempt)
            if not steps.step(self.probe, self.heed_the_clock):
                return self._certify(steps, is_last=True) or self._after_stall(attempt, steps)
            self.iterations, self.iterate = self.iterations + 1, steps.at.point
            self.seen.multipliers = steps.multipliers
            if self.has_run_away(steps.at.point):
                return Status.unbounded
            return self._certify(steps, is_last=False)
        except LimitReached:
            return None

    def _survey(self, attempt: Attempt) -> Status | None:
        """Learn the pattern and the kinks, and begin the steps."""
        region = Region(self.system, attempt.start, attempt.number)
        kinks = attempt.kinks = attempt.kinks or Kinks(region)
        kinks.region, known = region, kinks.b.size
        of_f, of_c = slopes(self.probe(region.sample(_WIDTH)[0]), region.unit.max())
        y = region.random.uniform(1, 2, of_c.size) * of_f / of_c

        def gradient(x: Vector) -> Vector:
            point = self.probe(x)
            return np.asarray(point.g + y @ point.J)

        pattern = Pattern(gradient, region, _WIDTH)
        for width in _WIDTH, _WIDTH / 10, _WIDTH / 100:
            kinks.search(self.probe, pattern, width)
            if not (kinks.b.size or attempt.number):
                break
        if attempt.number > 1 and kinks.b.size == known and not self.system.is_sparse:
            return self._hand_over()
        attempt.steps = InteriorSteps(Lifted(self.system, self.probe, kinks, pattern), _PATIENCE * 2**attempt.number)
        return None

    def _certify(self, steps: InteriorSteps, is_last: bool) -> Status | None:
        kinks, point = steps.lifted.kinks, steps.at.point
        if self._stop.stationarity_tol == 0 or not self._is_eligible(point, steps.multipliers):
            return None
        if not self._verdict(steps, np.ones(kinks.b.size, bool), is_last).holds:
            return None
        around = Surroundings(self.probe, kinks, point.x)
        if ended := self._objection(around):
            return ended
        verdict = self._verdict(steps, around.confirmed_kinks(), is_last)
        return self.accept(point, verdict) if verdict.holds else None

    def _verdict(self, steps: InteriorSteps, is_mixed: Vector, is_last: bool) -> Verdict:
        """Judge the iterate, with a mixture of the gradients on both sides of some of the kinks."""
        kinks, at, (y, shares) = steps.lifted.kinks, steps.at, steps.lifted.multipliers(steps.y)
        r = kinks.A @ at.point.x - kinks.b
        shares = np.where(is_mixed, shares.clip(-1, 1), np.sign(r))
        mixed, error = at.point._replace(g=at.smooth.g + shares @ kinks.A), np.abs(r).sum() - shares @ r
        return judge_multipliers(self.seen, self.system, mixed, y, self.criteria, error=error, is_last=is_last)

    def _objection(self, around: Surroundings) -> Status | None:
        """End the run if a derivative is wrong, since no certificate could then be trusted."""
        if (row := around.wrong_derivative()) is None:
            return None
        name = f"Row {row - 1} of the constraints' Jacobian" if row else "The gradient of f"
        self.advice = f"{name} disagrees with differences of the values. Check it."
        return Status.stalled

    def _after_stall(self, attempt: Attempt, steps: InteriorSteps) -> Status | None:
        point = steps.at.point if steps.at.point.is_finite else self.seen.best
        if ended := self._objection(Surroundings(self.probe, steps.lifted.kinks, point.x)):
            return ended
        if steps.is_infeasible and not self.seen.best.is_feasible and (attempt.number or self.system.is_linear):
            return Status.stalled
        if attempt.number + 1 == _ATTEMPTS:
            return self._hand_over()
        self.state = Attempt(point, attempt.number + 1, attempt.kinks)
        return None

    def _hand_over(self) -> None:
        super()._initialise()
