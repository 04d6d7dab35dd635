"""The direction of L-BFGS by the two-loop recursion: on the vectors, or on their products."""

from typing import NamedTuple

from ...base.arrays import Matrix, Vector
from ...kernels.arithmetic import dot, fill, scale, total
from ...kernels.marks import component, inline_kernel, lanewise
from ...kernels.storage import Scalars, Storage
from ...kernels.stripes import TILE, stripe_count
from ..loop.run import Run
from .pairs import accumulate_rows, eight_products, new_pair


class Ring(Scalars):
    newest: int
    kept: int
    gamma: float


@component
class RecentPairs(NamedTuple):
    """d = −Hg, where H is γI after BFGS updates with the latest pairs (s, y)."""

    scaling: bool
    S: Matrix
    Y: Matrix
    sy: Vector
    alpha: Vector
    ring: Ring

    def reset(self) -> None:
        self.ring.newest, self.ring.kept, self.ring.gamma = len(self.S) - 1, 0, 1.0

    def slot(self, age: int) -> int:
        slot = self.ring.newest - age
        return slot if slot >= 0 else slot + len(self.S)

    def direction(self, run: Run, d: Vector) -> float:
        """The two-loop recursion. Each change of d also finds the product that the next needs."""
        S, Y, sy, alpha, ring = self.S, self.Y, self.sy, self.alpha, self.ring
        if ring.kept == 0:
            return scale_then_dot(-ring.gamma, run.g, run.g, d)
        k = ring.newest
        if self.scaling:
            ring.gamma = sy[k] / dot(Y[k], Y[k])
        product = scale_then_dot(-1.0, run.g, S[k], d)
        for age in range(1, ring.kept):
            alpha[k], older = product / sy[k], self.slot(age)
            product, k = turn_then_dot(-alpha[k], Y[k], 1.0, S[older], d), older
        alpha[k] = product / sy[k]
        product = turn_then_dot(-alpha[k], Y[k], ring.gamma, Y[k], d)
        for age in range(ring.kept - 2, -1, -1):
            newer = self.slot(age)
            product, k = turn_then_dot(alpha[k] - product / sy[k], S[k], 1.0, Y[newer], d), newer
        return turn_then_dot(alpha[k] - product / sy[k], S[k], 1.0, run.g, d)

    def update(self, run: Run, t: float, d: Vector) -> None:
        ring, memory = self.ring, len(self.S)
        run.now.change = k = self.slot(memory - 1)
        self.sy[k] = run.stripes.sum(new_pair, (t, d, run.g, run.trial_g, self.S[k], self.Y[k]))
        if self.sy[k] > 0:  # The Wolfe condition ensures this, but for rounding.
            ring.newest, ring.kept = k, min(ring.kept + 1, memory)
        else:
            ring.kept = min(ring.kept, memory - 1)


@lanewise
def scale_then_dot(t: float, a: Vector, v: Vector, d: Vector) -> float:
    """d = t·a. Returns v'd."""
    product = 0.0
    for i in range(d.size):
        d[i] = d_i = t * a[i]
        product += v[i] * d_i
    return product


@lanewise
def turn_then_dot(t: float, a: Vector, gamma: float, v: Vector, d: Vector) -> float:
    """d ← γ(d + t·a). Returns v'd."""
    product = 0.0
    for i in range(d.size):
        d[i] = d_i = gamma * (d[i] + t * a[i])
        product += v[i] * d_i
    return product


def recent_pairs(m: int, n: int, scaling: bool, storage: Storage) -> RecentPairs:
    S, Y = storage.reals(m, n), storage.reals(m, n)
    return RecentPairs(scaling, S, Y, storage.reals(m), storage.reals(m), storage.scalars(Ring))


_SG, _YG, _SY, _YY = range(4)


@component
class LongPairs(NamedTuple):
    """The direction of `RecentPairs` for long vectors, in two passes that each read S and Y once.

    d is a combination of g and the pairs, and the recursion needs only their inner products to find
    its weights. The first pass finds the products that are new, and the second adds up d.
    """

    pairs: RecentPairs
    SY: Matrix
    """The products sᵢ'yⱼ, which are kept only where pair j is no older than pair i."""
    YY: Matrix
    weights: Matrix
    """The weight in d of each row of S, and then of each row of Y."""
    sums: Matrix
    """For each pair and stripe, the products of s and of y with g, and then with the newest y."""
    slopes: Vector
    """Each stripe's share of the slope g'd."""

    def reset(self) -> None:
        self.pairs.reset()

    def update(self, run: Run, t: float, d: Vector) -> None:
        self.pairs.update(run, t, d)

    def direction(self, run: Run, d: Vector) -> float:
        pairs, sums, ring = self.pairs, self.sums, self.pairs.ring
        run.stripes.share(find_products, (pairs, run.g, sums))
        for age in range(ring.kept):
            k = pairs.slot(age)
            self.SY[k, ring.newest] = total(sums[k, _SY])
            self.YY[k, ring.newest] = self.YY[ring.newest, k] = total(sums[k, _YY])
        if pairs.scaling and ring.kept > 0:
            ring.gamma = pairs.sy[ring.newest] / self.YY[ring.newest, ring.newest]
        rows = self.find_weights()
        of_s, of_y = self.weights[0, :rows], self.weights[1, :rows]
        run.stripes.share(add_up, (pairs, of_s, of_y, run.g, d, self.slopes))
        return total(self.slopes)

    def find_weights(self) -> int:
        """Find the weights by the two loops, and return how many rows of S and Y are in use."""
        pairs, alpha, kept = self.pairs, self.pairs.alpha, self.pairs.ring.kept
        of_s, of_y, rows = self.weights[0], self.weights[1], 0
        fill(0.0, of_s)
        fill(0.0, of_y)
        for age in range(kept):
            k = pairs.slot(age)
            sd = -total(self.sums[k, _SG])
            for newer in range(age):
                sd -= alpha[pairs.slot(newer)] * self.SY[k, pairs.slot(newer)]
            alpha[k] = sd / pairs.sy[k]
            of_y[k], rows = -pairs.ring.gamma * alpha[k], max(rows, k + 1)
        for age in range(kept - 1, -1, -1):
            k = pairs.slot(age)
            yd = -total(self.sums[k, _YG])
            for other in range(kept):
                yd -= alpha[pairs.slot(other)] * self.YY[k, pairs.slot(other)]
            yd *= pairs.ring.gamma
            for older in range(age + 1, kept):
                yd += of_s[pairs.slot(older)] * self.SY[pairs.slot(older), k]
            of_s[k] = alpha[k] - yd / pairs.sy[k]
        return rows


@inline_kernel
def find_products(
    stripe: int, first: int, last: int, pairs: RecentPairs, g: Vector, sums: Matrix
) -> None:
    """The first pass, which fills a stripe's `LongPairs.sums`. It reads two pairs at a time."""
    S, Y, ring = pairs.S, pairs.Y, pairs.ring
    sums[:, :, stripe] = 0.0
    for start in range(first, last, TILE):
        tile = slice(start, min(start + TILE, last))
        for age in range(0, ring.kept, 2):
            j, k = pairs.slot(age), pairs.slot(min(age + 1, ring.kept - 1))
            products = eight_products(
                g[tile], Y[ring.newest, tile], S[j, tile], Y[j, tile], S[k, tile], Y[k, tile]
            )
            for which, place in enumerate((0, 1, 4, 5)):
                sums[j, which, stripe] += products[place]
                if k != j:
                    sums[k, which, stripe] += products[place + 2]


@inline_kernel
def add_up(
    stripe: int,
    first: int,
    last: int,
    pairs: RecentPairs,
    of_s: Vector,
    of_y: Vector,
    g: Vector,
    d: Vector,
    slopes: Vector,
) -> None:
    """The second pass: d = −γg + Y'·of_y + S'·of_s."""
    slope = 0.0
    for start in range(first, last, TILE):
        tile = slice(start, min(start + TILE, last))
        scale(-pairs.ring.gamma, g[tile], d[tile])
        accumulate_rows(of_y, pairs.Y, tile, d[tile])
        accumulate_rows(of_s, pairs.S, tile, d[tile])
        slope += dot(g[tile], d[tile])
    slopes[stripe] = slope


def long_pairs(pairs: RecentPairs, storage: Storage) -> LongPairs:
    m, n = pairs.S.shape
    SY, YY, weights = storage.reals(m, m), storage.reals(m, m), storage.reals(2, m)
    sums, slopes = storage.reals(m, 4, stripe_count(n)), storage.reals(stripe_count(n))
    return LongPairs(pairs, SY, YY, weights, sums, slopes)
