"""The shortest vector in the convex hull of some vectors g₁ … gₖ.

With v = Σ uᵢgᵢ, the weights u/Σu are optimal when u >= 0 minimises ‖v‖² + c(Σu − 1)², for any
c > 0. That is a nonnegative least-squares problem with the Gram matrix M = [gᵢ'gⱼ + c], which the
active-set method of Lawson and Hanson solves.

A Gram matrix knows ‖v‖ only to half the digits. So each step is a correction driven by the
residual c(1 − Σu) − gᵢ'v, and when ‖v‖ is small the last residuals come from the vectors
themselves: iterative refinement, which restores the other half.
"""

from typing import NamedTuple, Protocol

from ...base.arrays import Matrix, Vector
from ...kernels.arithmetic import INFINITY, accumulate, dot, fill, multiply, sqrt, total
from ...kernels.cholesky import solve
from ...kernels.marks import component, inline_kernel, kernel
from ...kernels.storage import Storage

TILE = 512
"""This many coordinates are handled at a time, so that all k vectors stay in the cache."""
_ROUNDING = 1e-15
# v is refined if it is shorter than this share of the vectors that it combines.
_NEEDS_REFINING = 1e-2
_REFINEMENTS = 30


class Vectors(Protocol):
    """The vectors g₁ … gₖ, which need never be whole in memory."""

    def load(self, first: int, width: int, tile: Matrix) -> None:
        """Write `width` coordinates of each, from `first` on, to the rows of `tile`."""


@component
class MinNorm(NamedTuple):
    """The arrays in which the problem is solved, for up to a given number of vectors."""

    u: Vector
    """The weights, which sum to 1 after `solve`."""
    Q: Matrix
    L: Matrix
    """The Cholesky factor of M on the active set."""
    active: Vector
    residual: Vector
    correction: Vector
    tile: Matrix
    v: Vector

    def solve(self, vectors: Vectors, k: int, n: int) -> tuple[float, float]:
        """Return the norm of the shortest vector, and roughly the flops spent finding it."""
        u, Q, r = self.u[:k], self.Q, self.residual[:k]
        # Vectors that fit one tile stay at hand, so only the rows of Q that get used are computed.
        at_hand = n <= TILE
        gram(vectors, k, n, self.tile, Q, at_hand)
        flops = (2.0 if at_hand else 2.0 + k) * k * n
        shortest = 0
        for i in range(k):
            if Q[i, i] < Q[shortest, shortest]:
                shortest = i
        c = Q[shortest, shortest]
        best = sqrt(c)
        fill(0.0, u)
        if k == 1 or not 0 < c < INFINITY:
            u[shortest] = 1.0
            return best, flops

        size, refinements, objective = 0, 0, INFINITY
        while refinements < _REFINEMENTS:
            if refinements == 0:
                fill(0.0, r)
                for i in self.active[:size]:
                    accumulate(u[i], Q[i], r)
                square = dot(u, r)
            else:
                square = products(vectors, n, self.tile, self.v, u, r)
            weight = total(u)
            shortfall = c * (1 - weight)
            reach = 0.0
            for i in range(k):
                r[i] = shortfall - r[i]
            for i in self.active[:size]:
                reach += u[i] * sqrt(Q[i, i])
            flops += k * (4.0 * n if refinements else 2.0 * size) + 4.0 * size * size

            entering = most_violated(Q, c, u, r, _ROUNDING * reach)
            previous, objective = objective, square + shortfall * (1 - weight)
            if refinements > 0:
                best = min(best, sqrt(square) / weight)
                if not objective < 0.999 * previous and (entering < 0 or objective >= previous):
                    break
                refinements += 1
            elif entering < 0 or not objective < previous:
                if square > (_NEEDS_REFINING * reach) ** 2:
                    best = min(best, sqrt(square) / weight)
                    break
                refinements, objective = 1, INFINITY
                continue
            if at_hand and entering >= 0:
                multiply(self.tile, self.tile[entering], Q[entering, :k])
                flops += 2.0 * k * n
            size = improve(Q, c, self.L, self.active, size, entering, u, r, self.correction)
        weight = total(u)
        for i in range(k):
            u[i] /= weight
        return best, flops


def min_norm(capacity: int, n: int, storage: Storage) -> MinNorm:
    width = min(n, TILE)
    return MinNorm(
        u=storage.reals(capacity),
        Q=storage.reals(capacity, capacity),
        L=storage.reals(capacity, capacity),
        active=storage.integers(capacity),
        residual=storage.reals(capacity),
        correction=storage.reals(capacity),
        tile=storage.reals(capacity, width),
        v=storage.reals(width),
    )


@inline_kernel
def gram(vectors: Vectors, k: int, n: int, tile: Matrix, Q: Matrix, diagonal: bool) -> None:
    """Q = [gᵢ'gⱼ], or only its `diagonal`, in one pass over the vectors."""
    for first in range(0, n, TILE):
        width = min(TILE, n - first)
        vectors.load(first, width, tile)
        for i in range(k):
            for j in range(i if diagonal else 0, i + 1):
                so_far = Q[i, j] if first else 0.0
                Q[i, j] = Q[j, i] = so_far + dot(tile[i, :width], tile[j, :width])


@inline_kernel
def products(vectors: Vectors, n: int, tile: Matrix, room: Vector, u: Vector, out: Vector) -> float:
    """With v = Σ uᵢgᵢ, write each gᵢ'v to `out` and return v'v."""
    fill(0.0, out)
    square = 0.0
    for first in range(0, n, TILE):
        width = min(TILE, n - first)
        vectors.load(first, width, tile)
        v = room[:width]
        fill(0.0, v)
        for i in range(u.size):
            accumulate(u[i], tile[i, :width], v)
        for i in range(u.size):
            out[i] += dot(tile[i, :width], v)
        square += dot(v, v)
    return square


@kernel
def most_violated(Q: Matrix, c: float, u: Vector, r: Vector, noise: float) -> int:
    """The unused vector that would help most, or -1 if none would help beyond `noise`."""
    entering, most = -1, noise
    for i in range(u.size):
        if u[i] == 0 and r[i] > 0:
            violation = r[i] / sqrt(Q[i, i] + c)
            if violation > most:
                entering, most = i, violation
    return entering


@kernel
def improve(
    Q: Matrix,
    c: float,
    L: Matrix,
    active: Vector,
    size: int,
    entering: int,
    u: Vector,
    r: Vector,
    z: Vector,
) -> int:
    """Minimise over the active set and `entering`, dropping weights that reach 0 on the way.

    Returns the new size of the active set.
    """
    factored = size
    if entering >= 0:
        active[size] = entering
        size += 1
    while size > 0:
        extend_factor(Q, c, L, active, factored, size)
        for p in range(size):
            z[p] = r[active[p]]
        solve(L, 0, z[:size])

        t, blocking = 1.0, -1
        for p in range(size):
            if u[active[p]] + t * z[p] <= 0:
                t, blocking = (-u[active[p]] / z[p] if z[p] < 0 else 0.0), p
        for p in range(size):
            u[active[p]] = max(u[active[p]] + t * z[p], 0.0)
            r[active[p]] *= 1 - t
        if blocking < 0:
            break
        u[active[blocking]] = 0.0
        size -= 1
        for p in range(blocking, size):
            active[p] = active[p + 1]
        factored = blocking
    return size


@kernel
def extend_factor(Q: Matrix, c: float, L: Matrix, active: Vector, first: int, size: int) -> None:
    """Compute the rows of the Cholesky factor from `first` on."""
    for p in range(first, size):
        i = active[p]
        for q in range(p):
            L[p, q] = (Q[i, active[q]] + c - dot(L[p, :q], L[q, :q])) / L[q, q]
        # A dependent vector gets a tiny pivot, and so a long step that pushes another one out.
        L[p, p] = sqrt(max(Q[i, i] + c - dot(L[p, :p], L[p, :p]), _ROUNDING * (Q[i, i] + c)))
