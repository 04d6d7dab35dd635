"""Maxima, and their log-sum-exp smoothing.

The maximum of m pieces pᵢ is smoothed as mu·log((1/m) Σ exp(pᵢ/mu)), which lies at most mu·log m
below it (Asl (4.1.4)); mu = 0 is the maximum itself. Its derivatives by the pieces are called
weights. Every exponent is taken relative to the largest piece, so nothing overflows at any mu.

Where many pieces all lie within mu of the largest, the mean is near 1 and its logarithm would keep
so few digits that f could fall below its true minimum. There the mean's distance from 1 is summed.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..base.arrays import Vector
from ..base.options import Real, option
from ..kernels.arithmetic import Number, exp, fill, log, log1p, rescale, sign, total
from ..kernels.marks import inline_kernel, kernel
from .interface.formula import Formula, Kernel
from .interface.problem import Family, Objective, Problem


@kernel
def expm1(z: Number) -> Number:
    """exp(z) − 1 for |z| ≤ 1, in Kahan's way: the rounding of u cancels in the quotient."""
    u = exp(z)
    return z if u == 1 else (u - 1) * z / log(u)


@inline_kernel
def larger(p: Number, q: Number, mu: Number) -> tuple[Number, Number]:
    """The smoothed max(p, q), and the weight of p."""
    # This avoids a branch, which the processor could not predict near a kink.
    top, first = max(q, p), 1.0 * (p >= q)
    if mu == 0:
        return top, first
    e = exp(-abs(p - q) / mu)
    return top + mu * log((1 + e) / 2), (first + (1 - first) * e) / (1 + e)


@inline_kernel
def largest_of_three(
    p: Number, q: Number, r: Number, mu: Number
) -> tuple[Number, Number, Number, Number]:
    """The smoothed max(p, q, r), and the three weights."""
    top = max(p, q, r)
    if mu == 0:
        u = 1.0 * (p == top)
        v = (1 - u) * (q == top)
        return top, u, v, 1 - u - v
    u, v, w = exp((p - top) / mu), exp((q - top) / mu), exp((r - top) / mu)
    s = u + v + w
    return top + mu * log(s / 3), u / s, v / s, w / s


@kernel
def largest(p: Vector, mu: Number) -> Number:
    """The smoothed maximum of `p`, or NaN if any piece is. Overwrites `p` with the weights."""
    k, top = 0, p[0]
    for i in range(p.size):
        if not p[i] <= top:
            k, top = i, p[i]
            if top != top:
                break
    if mu == 0:
        fill(0.0, p)
        p[k] = 1.0
        return top
    close, excess = True, 0.0
    for i in range(p.size):
        z = (p[i] - top) / mu
        close = close and z >= -1
        if close:
            excess += expm1(z)
        p[i] = exp(z)
    s = total(p)
    rescale(1 / s, p)
    return top + mu * (log1p(excess / p.size) if close else log(s / p.size))


@kernel
def largest_magnitude(y: Vector, mu: Number) -> Number:
    """`largest` of the pieces yᵢ and −yᵢ. Overwrites `y` with the derivatives by yᵢ."""
    k, top = 0, abs(y[0])
    for i in range(y.size):
        if not abs(y[i]) <= top:
            k, top = i, abs(y[i])
            if top != top:
                break
    if mu == 0:
        side = sign(y[k])
        fill(0.0, y)
        y[k] = side
        return top
    if top <= mu:
        excess = 0.0
        for i in range(y.size):
            e = expm1(y[i] / mu)
            bend = e * e / (2 + 2 * e)  # cosh − 1
            excess += bend
            y[i] = e - bend  # sinh
        rescale(1 / (y.size + excess), y)
        return mu * log1p(excess / y.size)
    s = 0.0
    for i in range(y.size):
        up, down = exp((y[i] - top) / mu), exp((-y[i] - top) / mu)
        s += up + down
        y[i] = up - down
    rescale(1 / s, y)
    return top + mu * log(s / (2 * y.size))


class MaxType(Family):
    """A problem with a max in its formula, which `mu` smooths."""

    mu: Real = option(
        0.0, "Replace each max of m pieces by mu·log((1/m) Σ exp(piece/mu)); 0 keeps it.", ge=0
    )

    def _smoothable(
        self, objective: Callable[[float], Objective], kind: type[Problem] = Problem, **known: Any
    ) -> Problem:
        """Build the problem of the function ``objective(mu)``, with the `known` keywords."""

        def unsmoothed(x: Vector) -> Any:
            return objective(0.0)(x)[0]

        def smoothing(mu: float) -> Objective:
            # As mu falls, this tends to the problem's own function.
            return objective(max(mu, self.mu))

        problem = kind(objective(self.mu), smoothing=smoothing, **known)
        problem.record["unsmoothed"] = unsmoothed
        return problem

    def _formula(
        self,
        formula: Kernel,
        n: int,
        data: Sequence[float] | Vector = (),
        x0: Any = None,
        *,
        f_min: float | Callable[[], float | None] | None = None,
        for_every_mu: bool = False,
    ) -> Problem:
        """The problem of a kernel whose parameters are mu and then `data`.

        Smoothing changes the minimum, unless the pieces are equal at the minimiser and their mean
        is least there too. `for_every_mu` says that they are.
        """
        return self._smoothable(
            lambda mu: Formula(formula, n, np.concatenate([[mu], data])),
            x0=x0,
            n=n,
            f_min=f_min if self.mu == 0 or for_every_mu else None,
        )
