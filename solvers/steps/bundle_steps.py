"""The steps of the proximal bundle method (Kiwiel 1990), and its way to a certificate.

When a step promises a negligible fall, the method turns to *probing*, after Wolfe (1975). Let p be
the shortest combination of the cuts whose errors are negligible. A little way along −p, either f
falls by more than that, and the steps go on, or there is another such cut, which shortens p.
"""

from typing import NamedTuple, Self

import numpy as np

from ...base.arrays import Vector
from ...problems.interface.box import Box
from ..certificate.evidence import Evidence
from ..certificate.model import Model
from ..certificate.scales import LOOSEST
from ..loop.solver import RADIUS, TOLERANCE, Stop

_SERIOUS = 0.1  # of the promised fall, which a step must bring for the centre to move
_FUTILE = 30  # probes in a row that do not shorten p, and a few more for many variables
_AIM = 0.3  # of the error that is allowed: what the length of a probe is chosen to give
_CANCELLED = 1e-13  # of the gradient, below which p is rounding...
_CANCELLED_TERMS = 1e-10  # ...provided that it is also below this share of its own terms

# In negligible falls:
_ERROR = 4  # the largest error of a cut in a certificate
_NEAR = 30  # how far f at its point may be from f at the centre
_SLOPE = 0.1  # what p may gain over the whole length of the run


class Demand(NamedTuple):
    """What a certificate must meet."""

    share: float
    """Of the size of f, that is negligible."""
    convex: bool
    """Whether cuts from anywhere will do."""
    tolerance: float = np.inf
    radius: float = np.inf

    @classmethod
    def of(cls, stop: Stop, convex: bool, least: float = 0.0) -> Self:
        """A tenth of the tolerance, or of `least`, is the share of f that is negligible."""
        tolerance, radius = stop.stationarity_tol, stop.stationarity_radius
        share = min(max(TOLERANCE if tolerance is None else tolerance, least), LOOSEST) / 10
        if radius is None:
            radius = RADIUS if tolerance else np.inf
        return cls(share, convex, tolerance or np.inf, radius)


class BundleSteps:
    """`plan` places `trial`, or finds a certificate; `learn` takes in the value there."""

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
        """The length of a probe, and of the p that placed the trial, if any did."""
        self._shortest, self._futile = np.inf, 0
        """The shortest p of these probes, and how many have followed it."""

    @property
    def is_stuck(self) -> bool:
        """Whether the probes have stopped shortening p, as with a gradient that is not exact."""
        return self._futile > _FUTILE + self.x.size // 4 or np.array_equal(self.trial, self.x)

    def plan(self, demand: Demand) -> bool:
        """Say whether the centre has a certificate; if not, place the next trial."""
        seen, model = self._evidence, self.model
        self._demand, self.negligible = demand, seen.negligible(demand.share)
        model.centre(self.x, self.f, self.g, self.negligible)
        if not self.probing:
            p, e = model.step(self._t)
            self.promised = e + self._t * (p @ p)
            self.probing = bool(seen.fall) and self.promised <= self.negligible
        if not self.probing:
            self._slope, self.trial = float(np.linalg.norm(p)), self.x - self._t * p * model.shape
            for side, held in zip(self._box or (), model.faces(), strict=False):
                self.trial[held] = side[held]
        elif self._probe():
            return True
        model.make_room()
        self.trial = self.trial.clip(*self._box) if self._box else self.trial
        return False

    def _probe(self) -> bool:
        seen, model, demand = self._evidence, self.model, self._demand
        harmless = _SLOPE * self.negligible / seen.length(model.shape)
        flat = max(harmless, _CANCELLED * model.steepness)
        flat = min(flat, demand.tolerance * model.shape.min())
        p = model.shortest(_ERROR * self.negligible, flat)
        # On a steep wall, gradients from the gentle side are tiny beside the centre's, as they are.
        flat = min(flat, max(harmless, _CANCELLED_TERMS * model.terms()))
        self._slope, self.promised = float(np.linalg.norm(p)), self.negligible
        self._futile += 1
        if self._slope < 0.95 * self._shortest:
            self._shortest, self._futile = self._slope, 0
        if not self._slope <= flat:  # it is NaN if the model has overflowed
            self._reach = self._reach or self.negligible / model.steepness
            reach = min(self._reach, 0.9 * demand.radius / model.shape.max())
            self.trial = self.x - reach / self._slope * p * model.shape
            return False
        # Only for a convex f does a distant gradient say anything of the centre.
        excess = model.rises / (_NEAR * self.negligible or 1e-300) * (not demand.convex)
        if demand.radius < np.inf:
            distances = np.linalg.norm(seen.Y[: seen.count] - self.x, axis=1)
            excess = np.maximum(excess, distances / (demand.radius or 1e-300))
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
        """t follows the parabola through both values and the promised slope, tenfold at most."""
        gained = fall / self.promised if self.promised > 0 else 0.0
        fitted = self._t / (2 * max(1 - gained, 0.05))
        if gained >= _SERIOUS:
            if gained >= 0.5 or self.streak >= 3:
                self._t, self.streak = fitted if gained >= 0.5 else 2 * self._t, 0
            self.streak = max(self.streak, 0) + 1
            return True
        self.streak = min(self.streak, 0) - 1
        if error < -self.negligible:  # the cut lies above f, and may not rule this trial out
            self._t /= 2
        elif error > 10 * self.promised and self.streak < -3:
            self._t, self.streak = max(fitted, self._t / 10), -1
        return False

    def _judge_probe(self, fall: float, error: float) -> bool:
        """A probe goes as far as it can while its cut stays fit for a certificate."""
        if self._slope:
            rise = 0.0 if self._demand.convex else -fall
            excess = max(abs(error) / _ERROR, rise / _NEAR, 1e-300) / (self.negligible or 1e-300)
            if fall > self.negligible:
                self.probing, self._t = False, 3 * self._reach / self._slope
                self._shortest, self._futile = np.inf, 0
            self._reach *= np.clip(np.sqrt(_AIM / excess), 0.01, 4)
        return fall > 0
