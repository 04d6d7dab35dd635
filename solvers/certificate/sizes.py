"""The sizes of f and x, as the solvers that are written in NumPy learn them from a run.

Every size here is in the problem's own units, so a test that is built on them gives the same answer
in any units. The compiled solvers use ``scales`` instead.
"""

import numpy as np

from ...base.arrays import Vector
from .scales import NOISE, size_of_f

_EPS = float(np.finfo(float).eps)
_ALIKE = 2.0**10  # Variables whose gradients differ by less than this factor have the same unit.
_COARSEST = 1e-7  # At most this share of f, or of its fall, is put down to the rounding of x.


class Sizes:
    """The sizes of a run that has come from `x0` to `x`, where it has value f and gradient g."""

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
        """The relative unit of each variable: 1, unless its gradient is far from the usual size."""
        seen = self.steepest[self.steepest > 0]
        if not seen.size or seen.max() < _ALIKE * seen.min():
            return np.ones(self.x.size)
        usual = np.partition(seen, seen.size // 2)[seen.size // 2]
        own = np.where(self.steepest > 0, np.maximum(self.steepest, NOISE * seen.max()), usual)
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
        """The size of f, which is at most a hundredth of its fall. See `size_of_f`."""
        return size_of_f(self.f, self.fall, 1e-2, near_zero)

    def rounding(self) -> float:
        """A change in f that may be due to the rounding of f, or of x.

        On a very steep wall, the rounding of x could account for all of f. That says nothing of
        the gentle side, so it counts only up to a small share of f or of its fall. The
        exception is a start at an exact fit, where f has never been anything but rounding.
        """
        g, x, largest = np.abs(self.g), np.abs(self.x), max(abs(self.f), self.fall)
        of_x, is_rounding = (1000 * g).dot(x), largest <= (50 * _EPS * g).dot(x)
        if not (is_rounding and np.abs(self.x - self.x0).max() <= 1e-12 * x.max()):
            of_x = min(of_x, _COARSEST / _EPS * largest)
        return float(_EPS * (16 * abs(self.f) + of_x))

    def hidden_gain(self, is_capped: bool = True) -> float:
        """What a gradient could gain over the run's length, and yet be hidden by rounding in f."""
        gain = float(100 * np.sqrt(self.rounding() * self.size()))
        return min(gain, 1e-4 * self.size()) if is_capped else gain

    def negligible(self, share: float, near_zero: float = 1e-5) -> float:
        """The largest change in f that counts as none: a `share` of its size, or its rounding."""
        return max(share * self.size(near_zero), self.rounding())
