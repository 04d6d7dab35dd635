"""The compact form of the L-BFGS matrix (Byrd, Lu, Nocedal and Zhu 1995, section 3).

With the latest k pairs (s, y) as the columns of W = [Y, S],

    B = θ(I − W J⁻¹W'),   J = [−θD  L'; L  S'S],

where D is the diagonal of S'Y and L holds its entries sᵢ'yⱼ with i newer than j. Minimising over
the free variables F alone needs K = J − W_F'W_F. Both are kept up to date from one iteration to the
next, without their θD, so that an iteration reads W only twice: in `project` and in `step`.
"""

from typing import NamedTuple

from ...base.arrays import Matrix, Vector
from ...kernels.arithmetic import accumulate, choose, rescale, scale, total
from ...kernels.cholesky import factor
from ...kernels.marks import component, lanewise, streaming
from ...kernels.storage import Scalars, Storage
from ...kernels.stripes import TILE, stripe_count
from ..loop.run import Run
from .pairs import accumulate_rows, eight_products, new_pair

_V, _S, _S_HELD, _Y_FREE = range(4)
_GLANCE = 128  # Few variables enter or leave F, so this many are checked for that at a time.


class Pairs(Scalars):
    kept: int
    newest: int
    fresh: bool
    """Whether the newest pair is still missing from J and K."""
    theta: float


@component
class Compact(NamedTuple):
    """The matrix B in compact form.

    A short vector has 2k elements, those for Y first. `row` gives each element's row of W.
    """

    scaling: bool
    W: Matrix
    """A ring of the vectors y, then a ring of the vectors s."""
    D: Vector
    J: Matrix
    K: Matrix
    free: Vector
    """Which variables are in the set F for which K was computed."""
    tiles: Matrix
    """Scratch for each stripe."""
    sums: Matrix
    """The products of each row of W on each stripe. A last row holds v'v and y'y."""
    pairs: Pairs

    def forget(self) -> None:
        pairs = self.pairs
        pairs.kept, pairs.newest, pairs.fresh, pairs.theta = 0, -1, False, 1.0

    def row(self, i: int) -> int:
        return i if i < self.pairs.kept else i - self.pairs.kept + self.D.size

    def remember(self, run: Run, d: Vector) -> None:
        """Keep the step to the trial point."""
        pairs, memory = self.pairs, self.D.size
        run.now.change = pairs.newest = (pairs.newest + 1) % memory
        pairs.kept, pairs.fresh = min(pairs.kept + 1, memory), True
        y, s = self.W[pairs.newest], self.W[memory + pairs.newest]
        run.stripes.sum(new_pair, (run.now.t, d, run.g, run.trial_g, s, y))

    def project(self, stripe: int, tile: slice, v: Vector) -> None:
        """Add one tile's share of W'v, and of the newest pair's products, to a stripe's sums."""
        pairs, sums = self.pairs, self.sums
        y, s = self.W[pairs.newest, tile], self.W[self.D.size + pairs.newest, tile]
        y_free, s_held = self.tiles[stripe, 1, : v.size], self.tiles[stripe, 2, : v.size]
        vv, yy = split(self.free[tile], v, y, s, y_free, s_held)
        sums[-1, 0, stripe] += vv
        sums[-1, 1, stripe] += yy
        for y_row in range(pairs.kept):
            s_row = self.D.size + y_row
            rows = self.W[y_row, tile], self.W[s_row, tile]
            products = eight_products(rows[0], rows[1], v, s, s_held, y_free)
            for which in range(4):
                sums[y_row, which, stripe] += products[which]
                sums[s_row, which, stripe] += products[4 + which]

    def collect(self, p: Vector) -> float:
        """After `project`, write p = W'v, bring a fresh pair into J and K, and return v'v."""
        pairs, sums, J, K = self.pairs, self.sums, self.J, self.K
        for i in range(p.size):
            p[i] = total(sums[self.row(i), _V])
        if pairs.fresh:
            y_row, s_row = pairs.newest, self.D.size + pairs.newest
            for r in range(len(J)):
                J[s_row, r], J[y_row, r] = total(sums[r, _S]), 0.0
                K[s_row, r], K[y_row, r] = total(sums[r, _S_HELD]), -total(sums[r, _Y_FREE])
            self.D[y_row], pairs.fresh = J[s_row, y_row], False
            pairs.theta = total(sums[-1, 1]) / self.D[y_row] if self.scaling else 1.0
            J[s_row, y_row], K[s_row, y_row] = 0.0, K[y_row, s_row]
            for r in range(len(J)):
                J[r, s_row], J[r, y_row] = J[s_row, r], J[y_row, r]
                K[r, s_row], K[r, y_row] = K[s_row, r], K[y_row, r]
        return total(sums[-1, 0])

    def step(self, v: Vector, g: Vector, tile: slice, out: Vector) -> None:
        """Write one tile of (Wv − g)/θ."""
        scale(-1.0, g[tile], out)
        accumulate_rows(v[: self.pairs.kept], self.W, tile, out)
        accumulate_rows(v[self.pairs.kept :], self.W[self.D.size :], tile, out)
        rescale(1 / self.pairs.theta, out)

    def gather(self, variable: int, w: Vector) -> None:
        """Write the elements of Y and S for one variable to `w`."""
        for i in range(w.size):
            w[i] = self.W[self.row(i), variable]

    def set_free(self, breakpoints: Vector, w: Vector) -> None:
        """Make F the variables whose breakpoints are still ahead, with `w` as scratch."""
        for first in range(0, breakpoints.size, _GLANCE):
            last = min(first + _GLANCE, breakpoints.size)
            if count_switches(self.free[first:last], breakpoints[first:last]):
                for i in range(first, last):
                    if self.free[i] != (breakpoints[i] > 0):
                        self.switch(i, w)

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
        """Factor A, which is J or K, into L. Return False if rounding has made that impossible."""
        k = self.pairs.kept
        for i in range(2 * k):
            for j in range(i + 1):
                L[i, j] = A[self.row(i), self.row(j)]
        for i in range(k):
            L[i, i] -= self.pairs.theta * self.D[i]
        return factor(L, 2 * k, k)


@streaming
def split(
    free: Vector, v: Vector, y: Vector, s: Vector, y_free: Vector, s_held: Vector
) -> tuple[float, float]:
    """Copy y on the free variables and s on the others, with zeros between. Returns v'v and y'y."""
    vv = yy = 0.0
    for i in range(s_held.size):
        y_free[i], s_held[i] = choose(free[i], y[i], 0.0), choose(free[i], 0.0, s[i])
        vv += v[i] * v[i]
        yy += y[i] * y[i]
    return vv, yy


@lanewise
def count_switches(free: Vector, breakpoints: Vector) -> float:
    count = 0.0
    for i in range(breakpoints.size):
        count += choose(free[i] ^ (breakpoints[i] > 0), 1.0, 0.0)
    return count


def compact(memory: int, n: int, scaling: bool, storage: Storage) -> Compact:
    return Compact(
        scaling,
        W=storage.reals(2 * memory, n),
        D=storage.reals(memory),
        J=storage.reals(2 * memory, 2 * memory),
        K=storage.reals(2 * memory, 2 * memory),
        free=storage.flags(n),
        tiles=storage.reals(stripe_count(n), 3, min(n, TILE)),
        sums=storage.reals(2 * memory + 1, 4, stripe_count(n)),
        pairs=storage.scalars(Pairs),
    )
