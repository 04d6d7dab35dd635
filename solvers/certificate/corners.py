"""A certificate at kinks that lie along the axes, however many they are.

There, each component of the gradient depends only on which side of its own kink that variable is.
Two opposite corners of a tiny box around x show both values, and so the share τᵢ of the upper one
that cancels the lower. The corners that move one variable after another to its upper side, in
order of τ, have weights that give just those shares (Kuhn 1960). Each is evaluated, so a function
that only seemed to be of this kind gets no certificate.
"""

import numpy as np

from ...base.arrays import Vector
from ...problems.interface.box import Box
from .evidence import Evidence
from .model import inward


class Corners:
    """Proposes one corner after another as `trial`, which is None once the search has ended."""

    def __init__(self, seen: Evidence, box: Box | None, negligible: float, radius: float) -> None:
        """Choose a box around the lowest point in which f changes by less than `negligible`."""
        self.x, self.f, self.g, self._box = seen.x, seen.f, seen.g, box
        n, steepest = seen.x.size, np.where(seen.steepest > 0, seen.steepest, np.inf)
        width = np.minimum(negligible / (n * steepest), radius / np.sqrt(n))
        self._sides = np.clip([seen.x - width, seen.x + width], *box or (None, None))
        self._unit = seen.shape() * seen.length(seen.shape())
        self._negligible, self._gradients = negligible, list[Vector]()
        self.trial: Vector | None = self._sides[0].copy()
        self.p = np.zeros(n)
        self._levels: Vector = np.zeros(0)

    def learn(self, f: float, g: Vector, flat: float, most: float) -> bool:
        """Take in the value and the gradient at `trial`, and say whether `p` is a certificate.

        It is one if it would gain at most `flat` over the length of the run. The search gives up if
        it would need more than `most` corners.
        """
        if not abs(f - self.f) <= 2 * self._negligible:
            self.trial = None
        elif not self._gradients:
            self._gradients, self.trial = [g], self._sides[1].copy()
        elif len(self._gradients) == 1:
            self._plan(self._gradients[0], g, flat, most)
        else:
            expected = np.where(self._upper(), *self._gradients[::-1])
            self.p += (self._levels[-1] - self._levels[-2]) * g
            if np.linalg.norm((g - expected)[self._kinks] * self._unit[self._kinks]) > 1e4 * flat:
                self.trial = None
            elif (levels := self._levels[:-1]).size > 1:
                self._levels = levels
                self.trial = self._corner()
            else:
                self.trial, self.p = None, inward(self.p, self.x, self._box)
                return bool(np.linalg.norm(self.p * self._unit) <= flat)
        return False

    def _plan(self, lower: Vector, upper: Vector, flat: float, most: float) -> None:
        """From the gradients at two opposite corners, find the kinks and the corners to visit."""
        self._gradients.append(upper)
        self._kinks = (upper - lower) * self._unit > 100 * flat
        jump = np.where(self._kinks, upper - lower, 1.0)
        self._shares = np.where(self._kinks, np.clip(-lower / jump, 0, 1), 0.0)
        self._levels = np.unique(np.append(self._shares, [0.0, 1.0]))
        left = np.where(self._kinks, lower + self._shares * jump, (lower + upper) / 2)
        hopeful = np.linalg.norm(inward(left, self.x, self._box) * self._unit) <= flat
        self.trial = self._corner() if hopeful and self._levels.size <= most else None

    def _upper(self) -> Vector:
        return np.asarray(self._shares >= self._levels[-1])

    def _corner(self) -> Vector:
        return np.where(self._kinks, np.where(self._upper(), *self._sides[::-1]), self.x)
