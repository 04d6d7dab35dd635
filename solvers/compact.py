"""The compact form of the L-BFGS matrix (Byrd, Lu, Nocedal and Zhu 1995, section 3).

With the latest k pairs (s, y) as the columns of W = [Y, S],

    B = θ(I − W J⁻¹W'),   J = [−θD  L'; L  S'S],

where D is the diagonal of S'Y and L holds its entries sᵢ'yⱼ with i newer than j. Minimising over
the free variables F alone needs K = J − W_F'W_F. Both are kept up to date from one iteration to the
next, without their θD, so that an iteration reads W only twice: in `project` and in `expand`.
"""

from typing import NamedTuple

from ..problems.interface.arithmetic import Matrix, Vector, accumulate, combine, dot, fill, scale
from ..problems.interface.kernels import part
from .cholesky import factor
from .storage import Scalars, Storage

TILE = 1024
"""Coordinates handled at a time, so that each piece of W is used while it is in the cache."""


class Pairs(Scalars):
    kept: int
    newest: int
    fresh: bool
    """Whether the newest pair is still missing from J and K."""
    theta: float


@part
class Compact(NamedTuple):
    """Short vectors have 2k elements, those for Y first; `row` finds each one's place in W."""

    scaling: bool
    W: Matrix
    """A ring of the vectors y, then a ring of the vectors s."""
    D: Vector
    J: Matrix
    K: Matrix
    free: Vector
    """The set F for which K holds."""
    tile: Matrix
    pairs: Pairs

    def forget(self) -> None:
        pairs = self.pairs
        pairs.kept, pairs.newest, pairs.fresh, pairs.theta = 0, -1, False, 1.0

    def row(self, i: int) -> int:
        return i if i < self.pairs.kept else i - self.pairs.kept + self.D.size

    def remember(self, t: float, d: Vector, g: Vector, next_g: Vector) -> None:
        pairs, memory = self.pairs, self.D.size
        pairs.newest = (pairs.newest + 1) % memory
        pairs.kept, pairs.fresh = min(pairs.kept + 1, memory), True
        combine(next_g, -1.0, g, self.W[pairs.newest])
        scale(t, d, self.W[memory + pairs.newest])

    def project(self, v: Vector, p: Vector) -> None:
        """p = W'v. The same pass over W brings a fresh pair into J and K."""
        pairs, J, K = self.pairs, self.J, self.K
        y_row, s_row = pairs.newest, self.D.size + pairs.newest
        fill(0.0, p)
        if pairs.fresh:
            for r in range(len(J)):
                J[s_row, r] = J[y_row, r] = K[s_row, r] = K[y_row, r] = 0.0
        yy = 0.0
        for first in range(0, v.size, TILE):
            last = min(first + TILE, v.size)
            y, s = self.W[y_row, first:last], self.W[s_row, first:last]
            y_free, s_held = self.tile[0, : y.size], self.tile[1, : y.size]
            if pairs.fresh:
                yy += dot(y, y)
                free = self.free[first:last]
                for i in range(y.size):
                    y_i, s_i = y[i], s[i]
                    y_free[i], s_held[i] = (y_i, 0.0) if free[i] else (0.0, s_i)
            for i in range(p.size):
                r = self.row(i)
                w = self.W[r, first:last]
                p[i] += dot(w, v[first:last])
                if pairs.fresh:
                    J[s_row, r] += dot(w, s)
                    K[s_row, r] += dot(w, s_held)
                    K[y_row, r] -= dot(w, y_free)
        if pairs.fresh:
            self.D[y_row] = J[s_row, y_row]
            pairs.theta, pairs.fresh = yy / self.D[y_row] if self.scaling else 1.0, False
            J[s_row, y_row], K[s_row, y_row] = 0.0, K[y_row, s_row]
            for r in range(len(J)):
                J[r, s_row], J[r, y_row] = J[s_row, r], J[y_row, r]
                K[r, s_row], K[r, y_row] = K[s_row, r], K[y_row, r]

    def expand(self, v: Vector, first: int, out: Vector) -> None:
        """out += Wv, on the coordinates from `first` on."""
        for i in range(v.size):
            accumulate(v[i], self.W[self.row(i), first : first + out.size], out)

    def gather(self, variable: int, w: Vector) -> None:
        """w = the elements of Y and S for one variable."""
        for i in range(w.size):
            w[i] = self.W[self.row(i), variable]

    def switch(self, variable: int, w: Vector) -> None:
        """Move a variable into or out of F, with `w` as scratch."""
        self.free[variable] = not self.free[variable]
        self.gather(variable, w)
        k, memory = self.pairs.kept, self.D.size
        for i in range(w.size):
            weight, row = -w[i] if self.free[variable] else w[i], self.K[self.row(i)]
            accumulate(weight, w[:k], row[:k])
            accumulate(weight, w[k:], row[memory : memory + k])

    def factor(self, A: Matrix, L: Matrix) -> bool:
        """Write the factor of J or K to L, and say whether rounding has left it one."""
        k = self.pairs.kept
        for i in range(2 * k):
            for j in range(i + 1):
                L[i, j] = A[self.row(i), self.row(j)]
        for i in range(k):
            L[i, i] -= self.pairs.theta * self.D[i]
        return factor(L, 2 * k, k)


def compact(memory: int, n: int, scaling: bool, storage: Storage) -> Compact:
    return Compact(
        scaling,
        W=storage.reals(2 * memory, n),
        D=storage.reals(memory),
        J=storage.reals(2 * memory, 2 * memory),
        K=storage.reals(2 * memory, 2 * memory),
        free=storage.flags(n),
        tile=storage.reals(2, min(n, TILE)),
        pairs=storage.scalars(Pairs),
    )
