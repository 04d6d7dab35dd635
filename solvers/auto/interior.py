"""`auto` under constraints. With many variables, the interior-point method goes first.

If that cannot certify a point, as where kinks are curved, the penalty function takes over.
"""

from dataclasses import dataclass

import numpy as np

from ...base.arrays import Vector
from ...base.status import Status
from ...problems.interface.constraints import SMALL
from ..constrained.certificate import Verdict, judge_multipliers
from ..constrained.engine import LimitReached
from ..constrained.interior.checks import Surroundings
from ..constrained.interior.kinks import Kinks
from ..constrained.interior.lifted import Lifted
from ..constrained.interior.pattern import Pattern
from ..constrained.interior.region import Region
from ..constrained.interior.steps import InteriorSteps
from ..constrained.sqp import slopes
from ..differences import Differenced
from .penalty import PenaltyEngine

_MANY = 250  # Beyond this many variables, the steps of `bfgs_sqp` are slow whatever the Jacobian.
# Kinks are looked for within each of these many units of the point. If the first width shows none,
# the first attempt takes f to be smooth.
_WIDTHS = (3.0, 0.3, 0.03, 100.0)
_SWEEPS = 40  # An attempt makes at most this many sweeps for kinks.
_ATTEMPTS = 4
_PATIENCE = 300  # The first attempt has this much, and each later one twice as much as the last.


@dataclass
class Attempt:
    """A run of the interior-point method. It learns `pattern`, then `kinks`, then takes `steps`."""

    kinks: Kinks
    number: int = 0
    pattern: Pattern | None = None
    widths: tuple[float, ...] = _WIDTHS
    """The widths within which there may be more kinks to find."""
    sweeps: int = 0
    steps: InteriorSteps | None = None


class InteriorEngine(PenaltyEngine):
    """Its steps make many evaluations each, and a limit may end the run after any of them."""

    state: Attempt  # type: ignore[assignment]

    def _initialise(self) -> None:
        if self._is_suited():
            self.state = Attempt(Kinks(Region(self.system, self.seen.first, seed=0)))
        else:
            super()._initialise()

    def _is_suited(self) -> bool:
        """Derivatives from differences are too coarse and too dear to give a Hessian."""
        if isinstance(self._problem.fun, Differenced) or self.system.is_differenced:
            return False
        J, n = self.seen.first.J, self._problem.n
        if self.system.is_sparse or n > _MANY:
            return True
        return bool(n > SMALL and np.count_nonzero(J) < J.size / 10)

    def _step(self) -> Status | None:
        if not isinstance(attempt := self.state, Attempt):
            return super()._step()
        try:
            if not (steps := attempt.steps):
                self._survey(attempt)
                self.iterations += 1  # So a callback is heard during a long survey too.
                return None
            if not steps.step(self.probe, self.heed_the_clock):
                return self._certify(steps, is_last=True) or self._after_stall(attempt, steps)
            self.iterations, self.iterate = self.iterations + 1, steps.at.point
            self.seen.multipliers = steps.multipliers
            if self.has_run_away(steps.at.point):
                return Status.unbounded
            return self._certify(steps, is_last=False)
        except LimitReached:
            return self._limit() or Status.time_limit

    def _survey(self, attempt: Attempt) -> None:
        """Learn the pattern, or make one sweep for kinks, or begin the steps."""
        kinks = attempt.kinks
        if not attempt.pattern:
            attempt.pattern = self._pattern(kinks.region)
        elif attempt.widths and attempt.sweeps < _SWEEPS:
            if not kinks.sweep(self.probe, attempt.pattern, attempt.widths[0]):
                seems_smooth = not (kinks.b.size or attempt.number)
                attempt.widths = () if seems_smooth else attempt.widths[1:]
            attempt.sweeps += 1
        else:
            lifted = Lifted(self.system, self.probe, kinks, attempt.pattern)
            attempt.steps = InteriorSteps(lifted, _PATIENCE * 2**attempt.number)

    def _pattern(self, region: Region) -> Pattern:
        """The pattern of a Lagrangian in which f and each constraint weigh about the same."""
        nearby = self.probe(region.sample(_WIDTHS[0])[0])
        of_f, of_c = slopes(nearby if nearby.is_finite else self.seen.first, region.unit.max())
        y = region.random.uniform(1, 2, of_c.size) * of_f / of_c

        def gradient(x: Vector) -> Vector:
            point = self.probe(x)
            return np.asarray(point.g + y @ point.J)

        return Pattern(gradient, region, _WIDTHS[0])

    def _certify(self, steps: InteriorSteps, is_last: bool) -> Status | None:
        """Accept the iterate if it has a certificate, and evaluations around it bear that out."""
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
        mixed = at.point._replace(g=at.smooth.g + shares @ kinks.A)
        error = np.abs(r).sum() - shares @ r
        return judge_multipliers(
            self.seen, self.system, mixed, y, self.criteria, error=error, is_last=is_last
        )

    def _objection(self, around: Surroundings) -> Status | None:
        """End the run if a derivative is wrong, since no certificate could then be trusted."""
        if (row := around.wrong_derivative()) is None:
            return None
        name = f"Row {row - 1} of the constraints' Jacobian" if row else "The gradient of f"
        self.advice = f"{name} disagrees with differences of the values. Check it."
        return Status.stalled

    def _after_stall(self, attempt: Attempt, steps: InteriorSteps) -> Status | None:
        """End the run, or make another attempt, or hand over to the penalty function."""
        point = steps.at.point if steps.at.point.is_finite else self.seen.best
        number = attempt.number + 1
        attempt.kinks.region = Region(self.system, point, seed=number)
        if ended := self._objection(Surroundings(self.probe, attempt.kinks, point.x)):
            return ended
        # Only linear constraints are sure to have no other minimum of the violation.
        is_sure = attempt.number or self.system.is_linear
        if steps.is_infeasible and is_sure and not self.seen.best.is_feasible:
            return Status.stalled
        if number < (_ATTEMPTS if self.system.is_sparse else _ATTEMPTS / 2):
            self.state = Attempt(attempt.kinks, number)
        else:
            super()._initialise()
        return None
