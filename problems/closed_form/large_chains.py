"""The seven standard large-scale problems that are sums over neighbours a = xᵢ and b = xᵢ₊₁."""

import math

import numpy as np

from ...base.arrays import Vector
from ...base.options import Whole, option
from ...kernels.arithmetic import Number, exp, log, sign
from ...kernels.marks import inline_kernel, kernel
from ..interface.formula import Formula
from ..interface.problem import Family, Problem
from ..maxima import MaxType, larger, largest_of_three
from .chains import Link, alternating, chain


class _Chained(Family):
    n: Whole = option(1000, "Number of variables.", ge=2)


@inline_kernel
def lq(a: Number, b: Number, mu: Number) -> Link:
    excess, w = larger(0.0, a * a + b * b - 1, mu)
    return excess - a - b, 2 * (1 - w) * a - 1, 2 * (1 - w) * b - 1


chained_lq = chain(lq)


class ChainedLq(_Chained, MaxType):
    """f(x) = Σ max(−a − b, −a − b + a² + b² − 1) over a = xᵢ, b = xᵢ₊₁. Convex.

    The standard start is xᵢ = −0.5, and the minimum is −(n − 1)√2, at xᵢ = 1/√2.

    Source: Haarala, Miettinen and Mäkelä (2004).
    """

    def build(self) -> Problem:
        n, f_min = self.n, -(self.n - 1) * math.sqrt(2)
        return self._formula(chained_lq, n, (), lambda: np.full(n, -0.5), f_min=f_min)


@inline_kernel
def cb3_pieces(a: Number, b: Number) -> tuple[Number, Number, Number]:
    return (a * a) * (a * a) + b * b, (2 - a) * (2 - a) + (2 - b) * (2 - b), 2 * exp(b - a)


@inline_kernel
def cb3_slopes(a: Number, b: Number, u: Number, v: Number, wr: Number) -> tuple[Number, Number]:
    """The derivatives by a and b of the three pieces, summed with weights u, v and w.

    `wr` is w times the third piece, which saves computing its exponential again.
    """
    return 4 * u * a * a * a + 2 * v * (a - 2) - wr, 2 * u * b + 2 * v * (b - 2) + wr


@inline_kernel
def cb3_1(a: Number, b: Number, mu: Number) -> Link:
    p, q, r = cb3_pieces(a, b)
    term, u, v, w = largest_of_three(p, q, r, mu)
    by_a, by_b = cb3_slopes(a, b, u, v, w * r)
    return term, by_a, by_b


chained_cb3_1 = chain(cb3_1)


class ChainedCb3First(_Chained, MaxType):
    """f(x) = Σ max(a⁴ + b², (2 − a)² + (2 − b)², 2e^(b − a)) over a = xᵢ, b = xᵢ₊₁. Convex.

    The standard start is xᵢ = 2, and the minimum is 2(n − 1), at xᵢ = 1.

    Source: Haarala, Miettinen and Mäkelä (2004).
    """

    def build(self) -> Problem:
        n = self.n
        return self._formula(chained_cb3_1, n, (), lambda: np.full(n, 2.0), f_min=2 * (n - 1))


@kernel
def chained_cb3_2(x: Vector, g: Vector, data: Vector) -> Number:
    P = Q = R = carried = 0.0
    for i in range(x.size - 1):
        p, q, r = cb3_pieces(x[i], x[i + 1])
        P, Q, R = P + p, Q + q, R + r
        g[i] = r  # Keeping r in g saves a second exponential below.
    f, u, v, w = largest_of_three(P, Q, R, data[0])
    for i in range(x.size - 1):
        by_a, by_b = cb3_slopes(x[i], x[i + 1], u, v, w * g[i])
        g[i] = carried + by_a
        carried = by_b
    g[x.size - 1] = carried
    return f


class ChainedCb3Second(_Chained, MaxType):
    """f(x) = max(Σ a⁴ + b², Σ (2 − a)² + (2 − b)², Σ 2e^(b − a)) over a = xᵢ, b = xᵢ₊₁. Convex.

    The standard start is xᵢ = 2, and the minimum is 2(n − 1), at xᵢ = 1.

    Source: Haarala, Miettinen and Mäkelä (2004).
    """

    def build(self) -> Problem:
        n = self.n
        return self._formula(chained_cb3_2, n, (), lambda: np.full(n, 2.0), f_min=2 * (n - 1))


@inline_kernel
def brown_power(a: Number, b: Number) -> Link:
    """|a|^(b² + 1), and its derivatives by a and by b."""
    reduced = abs(a) ** (b * b)
    term = abs(a) * reduced
    return term, (b * b + 1) * reduced * sign(a), 2 * b * term * log(abs(a)) if a != 0 else term


@inline_kernel
def brown_2(a: Number, b: Number, unused: Number) -> Link:
    p, p_by_a, p_by_b = brown_power(a, b)
    q, q_by_b, q_by_a = brown_power(b, a)
    return p + q, p_by_a + q_by_a, p_by_b + q_by_b


chained_brown_2 = chain(brown_2)


class Brown2(_Chained):
    """f(x) = Σ |a|^(b² + 1) + |b|^(a² + 1) over a = xᵢ, b = xᵢ₊₁. Not convex.

    The standard start is (−1, 1, −1, …), and the minimum is 0, at the origin.

    Source: Haarala, Miettinen and Mäkelä (2004).
    """

    def build(self) -> Problem:
        n = self.n
        return Problem(Formula(chained_brown_2, n), lambda: alternating(-1, 1, n), n=n, f_min=0)


@inline_kernel
def mifflin_2(a: Number, b: Number, unused: Number) -> Link:
    q = a * a + b * b - 1
    slope = 2 + 1.75 * sign(q)
    return slope * q - a, 2 * slope * a - 1, 2 * slope * b


chained_mifflin_2 = chain(mifflin_2)


class ChainedMifflin2(_Chained):
    """f(x) = Σ −a + 2q + 1.75|q|, where q = a² + b² − 1, over a = xᵢ, b = xᵢ₊₁.

    The standard start is xᵢ = −1. The minimum has no closed form; at n = 1000 it is about
    −706.55.

    Source: Haarala, Miettinen and Mäkelä (2004).
    """

    def build(self) -> Problem:
        n = self.n
        return Problem(Formula(chained_mifflin_2, n), lambda: np.full(n, -1.0), n=n)


@inline_kernel
def crescent_excess(a: Number, b: Number) -> Number:
    """r − 1, in a form that keeps its digits near the minimiser. The pieces are b ± (r − 1)."""
    return a * a + b * (b - 2)


@kernel
def chained_crescent_1(x: Vector, g: Vector, data: Vector) -> Number:
    excess = linear = 0.0
    for i in range(x.size - 1):
        excess += crescent_excess(x[i], x[i + 1])
        linear += x[i + 1]
    kink, w = larger(excess, -excess, data[0])
    side, last = 2 * w - 1, x.size - 1
    for i in range(x.size):
        g[i] = side * (4 * x[i] - 2) + 1
    g[0] = side * 2 * x[0]
    g[last] = side * (2 * x[last] - 2) + 1
    return linear + kink


class ChainedCrescentFirst(_Chained, MaxType):
    """f(x) = max(Σ r + b − 1, Σ −r + b + 1), where r = a² + (b − 1)², over a = xᵢ, b = xᵢ₊₁.

    Not convex. The standard start is (−1.5, 2, −1.5, …), and the minimum is 0, at the origin.

    Source: Haarala, Miettinen and Mäkelä (2004).
    """

    def build(self) -> Problem:
        n = self.n
        return self._formula(chained_crescent_1, n, (), lambda: alternating(-1.5, 2, n), f_min=0)


@inline_kernel
def crescent_2(a: Number, b: Number, mu: Number) -> Link:
    excess = crescent_excess(a, b)
    kink, w = larger(excess, -excess, mu)
    side = 2 * w - 1
    return b + kink, side * 2 * a, side * (2 * b - 2) + 1


chained_crescent_2 = chain(crescent_2)


class ChainedCrescentSecond(_Chained, MaxType):
    """f(x) = Σ max(r + b − 1, −r + b + 1), where r = a² + (b − 1)², over a = xᵢ, b = xᵢ₊₁.

    Not convex. The standard start is (−1.5, 2, −1.5, …), and the minimum is 0, at the origin.

    Source: Haarala, Miettinen and Mäkelä (2004).
    """

    def build(self) -> Problem:
        n = self.n
        return self._formula(chained_crescent_2, n, (), lambda: alternating(-1.5, 2, n), f_min=0)
