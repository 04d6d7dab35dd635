"""What a run has seen of its objective."""

import math

import numpy as np

from ...base.arrays import Vector, norm
from .sizes import Sizes

# The kept gradients hold about this many numbers at most, and so do their points.
_NUMBERS = 5_000_000


def capacity(n: int) -> int:
    """How many evaluations are kept. A certificate at n kinks takes about 2n to choose from."""
    return min(3 * n + 20, max(_NUMBERS // n, 4))


class Evidence(Sizes):
    """The lowest point so far, and some recent evaluations, which are called *cuts*.

    Cut j has the point ``Y[j]``, the value ``F[j]`` and the gradient ``G[j]``.
    """

    def __init__(self, x0: Vector) -> None:
        super().__init__(x0)
        n, m = x0.size, capacity(x0.size)
        self.evaluations, self.first_f = 0, np.nan
        self.first_change = 0.0
        """The first fall in f. A vastly larger one later shows that f is unbounded."""
        self.Y, self.F, self.G = np.zeros((m, n)), np.zeros(m), np.zeros((m, n))
        self.intercepts, self.norms = np.zeros(m), np.zeros(m)
        """Each cut's prediction at x = 0, and the length of its gradient."""
        self.blur = np.zeros(m)
        """For a cut that was merged from others, how far their values of f lay from its own."""
        self.used = np.zeros(m)
        """When each cut was last of use: 0 for an empty row, and ∞ while it must be kept."""
        self.count = 0
        """How many rows have ever been written."""

    def add(self, x: Vector, f: float, g: Vector) -> None:
        self.evaluations += 1
        if self.evaluations == 1:
            self.first_f = f
        finite = math.isfinite(f) and np.isfinite(g).all()
        if self.evaluations == 1 or (finite and (f <= self.f or not self.count)):
            self.x, self.f, self.g = x, f, g
        if not finite:
            return
        # A start at the minimiser has no fall, so a higher point nearby gives the scale.
        if self.count < 2 or self.top == self.f:
            self.top = max(self.top, f)
        self.first_change = self.first_change or self.fall
        if f <= self.top:
            np.maximum(self.steepest, np.abs(g), out=self.steepest)
        row = int(self.used.argmin())
        self._write(row, x, f, g)
        self.blur[row], self.used[row], self.count = 0.0, self.evaluations, max(self.count, row + 1)

    def spare_latest(self) -> None:
        """Let the latest cut be overwritten first, since another from the same line will follow."""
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
        self.intercepts[row], self.norms[row] = f - g.dot(y), norm(g)
