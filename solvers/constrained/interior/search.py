"""The filter line search of Wächter and Biegler 2006, whose constants these are.

A trial is accepted if it lowers the barrier function or the violation, and is not worse in both
than an earlier iterate that the filter holds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....base.arrays import Vector
from .lifted import Iterate, Lifted
from .newton import Direction
from .region import Probe

_EPS = float(np.finfo(float).eps)
HALVINGS = 20  # A search fails after this many trials.
_CORRECTIONS = 4  # A first trial gets up to this many corrections for the constraints' curvature.
_MARGIN = 1e-5  # A trial must improve on each entry of the filter by this share of its violation.


class Move(NamedTuple):
    """A step of length t along `direction`, which was halved so many times and led to `trial`."""

    trial: Iterate
    t: float
    direction: Direction
    halvings: int = 0
    is_level: bool = False
    """Whether the step is so short that rounding hides its effect."""


class FilterSearch:
    """Searches on the barrier function whose weight is `mu`."""

    def __init__(self, lifted: Lifted, mu: float) -> None:
        self._lifted, self.mu = lifted, mu
        self._usual = max(1.0, lifted.start.violation)
        self._filter: list[tuple[float, float]] = []

    def longest(self, positive: Vector, change: Vector) -> float:
        """The longest step, up to 1, that leaves some of each of the `positive` numbers."""
        share = 1 - np.clip(self.mu, 1e-8, 0.01)
        return float(share / np.max(-change / positive, initial=share))

    def trial(
        self, probe: Probe, at: Iterate, d: Vector, halvings: int = 0
    ) -> tuple[float, Iterate]:
        """The length of a step along d that stays within the bounds, and where it leads."""
        change = self._lifted.B @ d
        t = self.longest(at.gaps, change) / 2**halvings
        return t, self._lifted.at(probe, at.v + t * d, at.gaps + t * change)

    def forbid(self, at: Iterate) -> None:
        """From now on, refuse any trial that is no better than `at`."""
        self._filter.append((at.violation, at.barrier(self.mu)))

    def allows(self, trial: Iterate) -> bool:
        is_better = all(self._improves(trial, *entry) for entry in self._filter)
        return is_better and trial.point.is_finite and trial.violation < 10 * self._usual

    def along(
        self,
        probe: Probe,
        at: Iterate,
        y: Vector,
        slope: float,
        direction: Direction,
        corrected: Callable[[Vector], Direction],
    ) -> Move | None:
        """Search from `at`, where the multipliers are y and the barrier function has `slope`.

        `corrected` gives the direction that would remove other residuals than those of `at`.
        """
        # A step that is taken mostly for the sake of the cost may not raise it.
        must_fall = -slope > 100 * (1 + np.abs(y)) @ np.abs(at.residuals)
        for halvings in range(HALVINGS):
            t, trial = self.trial(probe, at, direction[0], halvings)
            is_level = not halvings and self._is_level(at, y, trial, slope)
            if is_level or self._accepts(at, trial, t, slope, must_fall):
                return Move(trial, t, direction, halvings, is_level)
            if halvings or trial.violation < at.violation:
                continue
            residuals, length, before = at.residuals, t, np.inf
            for _ in range(_CORRECTIONS):
                if not trial.violation < 0.99 * before:
                    break
                before, residuals = trial.violation, length * residuals + trial.residuals
                bent = corrected(residuals)
                length, trial = self.trial(probe, at, bent[0])
                if self._accepts(at, trial, t, slope, must_fall):
                    return Move(trial, length, bent)
        return None

    def _improves(self, trial: Iterate, violation: float, barrier: float) -> bool:
        is_lower = trial.barrier(self.mu) < barrier - 1e-8 * violation
        return is_lower or trial.violation < (1 - _MARGIN) * violation

    def _accepts(
        self, at: Iterate, trial: Iterate, t: float, slope: float, must_fall: bool
    ) -> bool:
        """Test a trial, and add `at` to the filter unless the barrier function alone decided."""
        violation, barrier = at.violation, at.barrier(self.mu)
        if not self.allows(trial) or (must_fall and trial.barrier(self.mu) > barrier):
            return False
        if violation <= 1e-4 * self._usual and slope < 0 and t * (-slope) ** 2.3 > violation**1.1:
            return trial.barrier(self.mu) <= barrier + 1e-8 * t * slope
        if is_accepted := self._improves(trial, violation, barrier):
            self.forbid(at)
        return is_accepted

    def _is_level(self, at: Iterate, y: Vector, trial: Iterate, slope: float) -> bool:
        # The nudges that keep x off the kinks are coarser than rounding.
        share = 1e-11 if self._lifted.kinks.b.size else 100 * _EPS
        blur = share * (1 + np.abs(at.v).sum() + at.v.size)
        change = np.maximum(abs(slope), trial.barrier(self.mu) - at.barrier(self.mu))
        is_near = np.maximum(at.violation, trial.violation) <= blur
        is_flat = change <= blur + 16 * _EPS * abs(at.cost) + np.abs(y) @ np.abs(at.residuals)
        return bool(is_near and is_flat and trial.point.is_finite)
