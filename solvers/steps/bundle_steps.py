"""The steps of the proximal bundle method (Kiwiel 1990), and its way to a certificate.

When a step promises a negligible fall, the method turns to *probing*, after Wolfe (1975). Let p be
the shortest combination of the cuts whose errors are negligible. A little way along −p, either f
falls by more than that, and the steps go on, or there is another such cut, which shortens p.
"""

from typing import NamedTuple, Self

import numpy as np

from ...base.arrays import Vector, norm
from ...problems.interface.box import Box, confined
from ..certificate.evidence import Evidence
from ..certificate.model import Model
from ..certificate.scales import LOOSEST
from ..loop.solver import RADIUS, TOLERANCE, Stop

_SERIOUS = 0.1  # The centre moves if a step brings this share of the promised fall.
# The method is stuck after this many probes in a row, and n/4 more, that do not shorten p.
_FUTILE = 30
_AIM = 0.3  # The length of a probe is chosen to give this share of the error that is allowed.
_NEARLY_DONE = 1e3  # The method is nearly done if it promises fewer negligible falls than this.
_CANCELLED = 1e-13  # p is put down to rounding if it is below this share of the gradient.
_CANCELLED_TERMS = 1e-10  # For that, it must also be below this share of the terms that make it up.

# The next three are counted in negligible falls of f.
_ERROR = 4  # A cut in a certificate may have this much error.
_NEAR = 30  # At the point of such a cut, f may differ by this much from f at the centre.
_SLOPE = 0.1  # p may gain this much over the whole length of the run.


class Criteria(NamedTuple):
    """What a certificate must meet."""

    share: float
    """A change in f below this share of its size counts as no change."""
    convex: bool
    """Whether f is declared convex, so that cuts from any distance may be used."""
    tolerance: float = np.inf
    radius: float = np.inf

    @classmethod
    def of(cls, stop: Stop, convex: bool, least: float = 0.0) -> Self:
        """The criteria that the stop keys ask for.

        The negligible share of f is a tenth of the tolerance, or of `least` if that is larger.
        """
        tolerance, radius = stop.stationarity_tol, stop.stationarity_radius
        share = min(max(TOLERANCE if tolerance is None else tolerance, least), LOOSEST) / 10
        if radius is None:
            radius = RADIUS if tolerance else np.inf
        return cls(share, convex, tolerance or np.inf, radius)


class BundleSteps:
    """The state of the bundle method, whose centre is `x`.

    `plan` either places `trial` or finds a certificate, and `learn` takes in the value at `trial`.
    """

    def __init__(self, evidence: Evidence, box: Box | None) -> None:
        self._evidence, self._box, self.model = evidence, box, Model(evidence, box)
        self.promised = self.negligible = self.stationarity = np.nan
        self.recentre(probing=False)

    def recentre(self, probing: bool) -> None:
        """Go on from the lowest point, with a step that is short for the distance come."""
        seen, shape = self._evidence, self._evidence.shape()
        self.x, self.f, self.g, self.trial = seen.x, seen.f, seen.g, seen.x
        self.probing, self.streak = probing, 0
        """How many steps in a row have moved the centre; or, if negative, have not."""
        steepness = np.linalg.norm(self.g * shape) or np.linalg.norm(seen.steepest * shape)
        self._t = seen.length(shape) * (1e-3 if seen.fall > 0 else 1) / steepness
        self._reach = self._slope = 0.0
        """The length of a probe, and that of the p which placed the trial. Each is 0 if unset."""
        self._shortest, self._futile = np.inf, 0
        """The length of the shortest p of these probes, and how many probes have followed it."""

    @property
    def is_stuck(self) -> bool:
        """Whether the probes have stopped shortening p, as with a gradient that is not exact."""
        return self._futile > _FUTILE + self.x.size // 4 or bool((self.trial == self.x).all())

    @property
    def is_nearly_done(self) -> bool:
        return bool(self.promised < _NEARLY_DONE * self.negligible)

    def plan(self, criteria: Criteria) -> bool:
        """Say whether the centre has a certificate; if not, place the next trial."""
        seen, model = self._evidence, self.model
        self._criteria, self.negligible = criteria, seen.negligible(criteria.share)
        model.centre(self.x, self.f, self.g, self.negligible)
        if not self.probing:
            p, e = model.step(self._t)
            self.promised = e + self._t * (p @ p)
            self.probing = bool(seen.fall) and self.promised <= self.negligible
        if not self.probing:
            self._slope, self.trial = norm(p), self.x - self._t * p * model.shape
            for side, held in zip(self._box or (), model.faces(), strict=False):
                self.trial[held] = side[held]
        elif self._probe():
            return True
        model.make_room()
        self.trial = confined(self.trial, self._box)
        return False

    def _probe(self) -> bool:
        """Say whether the nearby cuts give a certificate, and if they do not, place a probe."""
        seen, model, criteria = self._evidence, self.model, self._criteria
        harmless = _SLOPE * self.negligible / seen.length(model.shape)
        flat = max(harmless, _CANCELLED * model.steepness)
        flat = min(flat, criteria.tolerance * model.shape.min())
        p = model.shortest(_ERROR * self.negligible, flat)
        # On a steep wall, gradients from the gentle side are tiny beside the centre's even though
        # nothing has cancelled. So p is also compared with its own terms.
        flat = min(flat, max(harmless, _CANCELLED_TERMS * model.terms()))
        self._slope, self.promised = norm(p), self.negligible
        self._futile += 1
        if self._slope < 0.95 * self._shortest:
            self._shortest, self._futile = self._slope, 0
        if not self._slope <= flat:  # The slope is NaN if the model has overflowed.
            self._reach = self._reach or self.negligible / model.steepness
            reach = min(self._reach, 0.9 * criteria.radius / model.shape.max())
            self.trial = self.x - reach / self._slope * p * model.shape
            return False
        # Only for a convex f does a distant gradient say anything of the centre.
        excess = model.rises / (_NEAR * self.negligible or 1e-300) * (not criteria.convex)
        if criteria.radius < np.inf:
            distances = np.linalg.norm(seen.Y[: seen.count] - self.x, axis=1)
            excess = np.maximum(excess, distances / (criteria.radius or 1e-300))
        if (distant := model.cuts[excess[model.cuts] > 1]).size:
            self._slope, self._shortest = 0.0, np.inf
            self.trial = self.x + (seen.Y[distant[0]] - self.x) / (2 * excess[distant[0]])
            model.forget(np.setdiff1d(np.flatnonzero(excess > 1), distant[1:]))
        self.stationarity = float(np.linalg.norm(p / model.shape))
        return not distant.size

    def learn(self, f: float, g: Vector) -> None:
        if not (np.isfinite(f) and np.isfinite(g).all()):
            self._t, self._reach, self.streak = self._t / 10, self._reach / 10, -1
            return
        error = self.f - f + g @ (self.trial - self.x)
        if (self._judge_probe if self.probing else self._judge_step)(self.f - f, error):
            self.x, self.f, self.g = self.trial, f, g

    def _judge_step(self, fall: float, error: float) -> bool:
        """Adapt t after a step, and say whether the centre should move there.

        t follows the parabola through both values and the promised slope, and changes tenfold at
        most.
        """
        gained = fall / self.promised if self.promised > 0 else 0.0
        fitted = self._t / (2 * max(1 - gained, 0.05))
        if gained >= _SERIOUS:
            if gained >= 0.5 or self.streak >= 3:
                self._t, self.streak = fitted if gained >= 0.5 else 2 * self._t, 0
            self.streak = max(self.streak, 0) + 1
            return True
        self.streak = min(self.streak, 0) - 1
        if error < -self.negligible:  # The cut lies above f, and may not rule this trial out.
            self._t /= 2
        elif error > 10 * self.promised and self.streak < -3:
            self._t, self.streak = max(fitted, self._t / 10), -1
        return False

    def _judge_probe(self, fall: float, error: float) -> bool:
        """Adapt the length of the probes, and say whether the centre should move to this one.

        A probe should go as far as it can while its cut stays fit for a certificate.
        """
        if self._slope:
            rise = 0.0 if self._criteria.convex else -fall
            excess = max(abs(error) / _ERROR, rise / _NEAR, 1e-300) / (self.negligible or 1e-300)
            if fall > self.negligible:
                self.probing, self._t = False, 3 * self._reach / self._slope
                self._shortest, self._futile = np.inf, 0
            self._reach *= np.clip(np.sqrt(_AIM / excess), 0.01, 4)
        return fall > 0
