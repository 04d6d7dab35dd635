"""Rosenbrock's valley and its nonsmooth relatives."""

import math

import numpy as np

from ...base.arrays import Vector
from ...base.options import Flag, Real, Whole, option
from ...kernels.arithmetic import Number, sign
from ...kernels.marks import inline_kernel, kernel
from ..interface.box import Box
from ..interface.formula import Formula
from ..interface.problem import Family, Problem
from .chains import Link, alternating, chain
from .powers import absolute_power


@inline_kernel
def valley(a: Number, b: Number, p: Number) -> Link:
    term, slope = absolute_power(b - a * a, p)
    return term, -2 * a * slope, slope


chained_valley = chain(valley)


@kernel
def rosenbrock(x: Vector, g: Vector, data: Vector) -> Number:
    weight, miss = data[1], x[0] - 1
    f = chained_valley(x, g, data)
    g[0] += 2 * weight * miss
    return weight * miss * miss + f


class Rosenbrock(Family):
    """f(x) = ¼(x₁ − 1)² + Σ(xᵢ₊₁ − xᵢ²)², which is smooth, with minimum 0 at (1, …, 1).

    There is no standard start: Guo draws normal ones with standard deviation 10.

    Source: Guo 4.6.2.
    """

    n: Whole = option(2, "Number of variables.", ge=2)

    def build(self) -> Problem:
        return Problem(Formula(rosenbrock, self.n, [2, 1 / 4]), n=self.n, f_min=0)


@kernel
def nonsmooth_rosenbrock(x: Vector, g: Vector, data: Vector) -> Number:
    weight = data[0]
    valley, miss = x[1] - x[0] * x[0], 1 - x[0]
    g[1] = weight * sign(valley)
    g[0] = -2 * x[0] * g[1] - 2 * miss
    return weight * abs(valley) + miss * miss


class NonsmoothRosenbrock(Family):
    """f(x) = weight·|x₂ − x₁²| + (1 − x₁)², with minimum 0 at (1, 1).

    The standard start is Rosenbrock's, (−1.2, 1).

    Source: Overton.
    """

    weight: Real = option(10.0, "Steepness of the valley's sides.", ge=0)

    def build(self) -> Problem:
        return Problem(Formula(nonsmooth_rosenbrock, 2, [self.weight]), [-1.2, 1], f_min=0)


class ModifiedRosenbrock(Family):
    """f(x) = (x₁ − 1)² + Σ|xᵢ − xᵢ₋₁²|^p, with odd xᵢ in [10, 100] and even xᵢ in [−100, 100].

    The standard start is (3, …, 3) moved into the box, as in Henao's recorded runs. The minimum
    is known for every p ≥ 1. For p = 1 and even n it is 81 + (n/2 − 1)(100 − √10), and there are
    local minima above it, 2√10 apart.

    Source: Henao (4.1) to (4.3).
    """

    n: Whole = option(100, "Number of variables.", ge=2)
    p: Real = option(2.0, "The power: 2 is smooth, 1 is not.", gt=0, le=50)
    midpoint: Flag = option(False, "Start 1 - 2^(1-i) below the middle of the box instead.")

    def build(self) -> Problem:
        fun = Formula(rosenbrock, self.n, [self.p, 1])
        return Problem(fun, self._start, bounds=self._bounds, f_min=self._minimum, n=self.n)

    def _bounds(self) -> Box:
        return Box(alternating(10, -100, self.n), np.full(self.n, 100.0))

    def _start(self) -> Vector:
        if not self.midpoint:
            return alternating(10, 3, self.n)
        x = alternating(54, -1, self.n)
        x[:64] += 0.5 ** np.arange(min(self.n, 64))  # later powers are lost in rounding
        return x

    def _minimum(self) -> float | None:
        """The minimum, or None for p < 1.

        Each odd variable but the last rests at its bound of 10, which splits f into independent
        pairs.
        """
        if self.p < 1:
            return None
        pairs = (self.n - 1) // 2
        if pairs == 0:
            return 81
        last = _least_pair(self.p, 100 if self.n % 2 else None)
        return 81 + (pairs - 1) * _least_pair(self.p, 10) + last


def _least_pair(p: float, bound: float | None) -> float:
    """The least (100 − a)^p + r^p + s^p, where r = a² − b.

    Either b is at its `bound` and s = 0, or b is free and s = b² − 100. The loop is a contraction
    whose fixed point makes the derivatives zero.
    """
    power = -1 / (p - 1) if p > 1 else -math.inf
    a, b, r, s = 10.0, bound or 10.0, 0.0, 0.0
    for _ in range(100):
        r = (100 - a) * (2 * a) ** power
        if bound is None:
            s = r * (2 * b) ** power
            b = math.sqrt(100 + s)
        a = math.sqrt(b + r)
    return float((100 - a) ** p + r**p + s**p)
