"""The sizes of f and x that follow from a run's course.

Every size here is in the problem's own units, so nothing built on them has units of its own.
"""

import numpy as np

from ...base.arrays import Vector

_EPS = float(np.finfo(float).eps)
_ALIKE = 2.0**10  # variables whose gradients differ by less than this factor have the same unit
_NOISE = 1e-13  # of the steepest variable's gradient
_COARSEST = 1e-7  # of f or its fall: the most that is put down to the rounding of x


class Sizes:
    """Of a run that has come from `x0` to `x`, where it has `f` and `g`."""

    def __init__(self, x0: Vector) -> None:
        self.x0, self.x, self.g, self.f = x0, x0, np.full(x0.size, np.nan), np.nan
        self.top = -np.inf
        """The value from which f counts as having fallen."""
        self.steepest = np.zeros(x0.size)
        """For each variable, its largest gradient at or below `top`."""

    @property
    def fall(self) -> float:
        return self.top - self.f

    def shape(self) -> Vector:
        """The variables' units relative to each other: 1, but where a gradient is far off."""
        seen = self.steepest[self.steepest > 0]
        if not seen.size or seen.max() < _ALIKE * seen.min():
            return np.ones(self.x.size)
        usual = np.partition(seen, seen.size // 2)[seen.size // 2]
        own = np.where(self.steepest > 0, np.maximum(self.steepest, _NOISE * seen.max()), usual)
        shape: Vector = _ALIKE ** np.trunc(np.log(usual / own) / np.log(_ALIKE))
        return shape

    def length(self, shape: Vector) -> float:
        """In units of `shape`, how far the run has come, and at least how far its fall takes.

        Before there is any fall, it is a length that is short beside the start, or beside f.
        """
        steepness = np.linalg.norm(self.steepest * shape)
        if self.fall > 0:
            return float(max(np.linalg.norm((self.x - self.x0) / shape), self.fall / steepness))
        return float(
            1e-2 * np.linalg.norm(self.x / shape) or 1e-6 * abs(self.f) / steepness or 1e-6
        )

    def size(self, near_zero: float = 1e-5) -> float:
        """|f|; or where that is near 0, the share `near_zero` of the fall, but no more than 1.

        It is never more than a hundredth of the fall, which a constant added to f does not change.
        """
        return min(1e-2 * self.fall, max(abs(self.f), min(near_zero * self.fall, 1.0)))

    def rounding(self) -> float:
        """A change in f that may be due to the rounding of f, or of x.

        On a very steep wall, the rounding of x could account for all of f. That says nothing of
        the gentle side, so it counts only up to a small share of f or of its fall.
        """
        of_x = 1000 * np.abs(self.g) @ np.abs(self.x)
        of_x = min(of_x, _COARSEST / _EPS * max(abs(self.f), self.fall))
        return float(_EPS * (16 * abs(self.f) + of_x))

    def hidden(self, is_capped: bool = True) -> float:
        """Where f is smooth, its rounding hides a gradient that would gain this much."""
        gain = float(100 * np.sqrt(self.rounding() * self.size()))
        return min(gain, 1e-4 * self.size()) if is_capped else gain

    def negligible(self, share: float, near_zero: float = 1e-5) -> float:
        return max(share * self.size(near_zero), self.rounding())
