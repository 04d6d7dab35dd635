"""What a run has seen of its objective, and the sizes of f and x that follow from it.

Every size here is in the problem's own units, so nothing built on them has units of its own.
"""

import numpy as np

from ...kernels.arithmetic import Vector

_EPS = float(np.finfo(float).eps)
_NUMBERS = 5_000_000  # in the gradients that are kept, and as many in their points
_ALIKE = 2.0**10  # variables whose gradients differ by less than this factor have the same unit
_NOISE = 1e-13  # of the steepest variable's gradient


def capacity(n: int) -> int:
    """How many evaluations are kept. A certificate at n kinks takes about 2n to choose from."""
    return min(3 * n + 20, max(_NUMBERS // n, 4))


class Evidence:
    """The lowest point so far, and recent evaluations, each a *cut*: a point, f and a gradient."""

    def __init__(self, x0: Vector) -> None:
        n, m = x0.size, capacity(x0.size)
        self.x0, self.x, self.g, self.f = x0, x0, np.full(n, np.nan), np.nan
        self.evaluations, self.first_f = 0, np.nan
        self.top = -np.inf
        """The value from which f counts as having fallen."""
        self.first_change = 0.0
        """The first fall, against which a later one can be called boundless."""
        self.steepest = np.zeros(n)
        """For each variable, its largest gradient at or below `top`."""
        self.Y, self.F, self.G = np.zeros((m, n)), np.zeros(m), np.zeros((m, n))
        self.intercepts, self.norms = np.zeros(m), np.zeros(m)
        """Each cut's prediction at x = 0, and the length of its gradient."""
        self.blur = np.zeros(m)
        """For a cut that was merged from others, how far their values of f lay from its own."""
        self.used = np.zeros(m)
        """When each cut was last of use: 0 for an empty row, and ∞ while it must be kept."""
        self.count = 0
        """No row from here on has been written."""

    def add(self, x: Vector, f: float, g: Vector) -> None:
        self.evaluations += 1
        if self.evaluations == 1:
            self.first_f = f
        finite = np.isfinite(f) and np.isfinite(g).all()
        if self.evaluations == 1 or (finite and f <= self.f):
            self.x, self.f, self.g = x, f, g
        if not finite:
            return
        if self.count < 2 or self.top == self.f:  # a start at the minimiser has no fall to go by
            self.top = max(self.top, f)
        self.first_change = self.first_change or self.fall
        if f <= self.top:
            np.maximum(self.steepest, np.abs(g), out=self.steepest)
        row = int(self.used.argmin())
        self._write(row, x, f, g)
        self.blur[row], self.used[row], self.count = 0.0, self.evaluations, max(self.count, row + 1)

    def spare_latest(self) -> None:
        """Let the latest cut be the first to go, since one from the same line is to follow."""
        self.used[self.used == self.evaluations] = 0.5

    def merge(self, rows: Vector, weights: Vector) -> None:
        """Replace some cuts by their weighted mean, which takes the row of the first."""
        w, Y, G = weights / weights.sum(), self.Y[rows], self.G[rows]
        y = w @ Y
        f = w @ (self.F[rows] + np.einsum("ij,ij->i", G, y - Y))
        self.blur[rows[0]] = (self.blur[rows] + np.abs(self.F[rows] - f)).max()
        self._write(rows[0], y, f, w @ G)
        self.used[rows[1:]] = 0

    def _write(self, row: int, y: Vector, f: float, g: Vector) -> None:
        self.Y[row], self.F[row], self.G[row] = y, f, g
        self.intercepts[row], self.norms[row] = f - g @ y, np.linalg.norm(g)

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
        """A change in f that may be due to the rounding of f, or of x."""
        return float(_EPS * (16 * abs(self.f) + 1000 * np.abs(self.g) @ np.abs(self.x)))

    def negligible(self, share: float, near_zero: float = 1e-5) -> float:
        return max(share * self.size(near_zero), self.rounding())
