"""Nesterov's Chebyshev-Rosenbrock functions, whose valleys oscillate about 2ⁿ times."""

import numpy as np

from ...base.arrays import Vector
from ...base.options import Extended, Real, Whole, option
from ...kernels.arithmetic import Number, sign
from ...kernels.marks import kernel
from ..interface.box import Box
from ..interface.formula import Formula
from ..interface.problem import Family, Problem
from .powers import absolute_power


@kernel
def chebyshev_rosenbrock(x: Vector, g: Vector, data: Vector) -> Number:
    p = data[0]
    f = (x[0] - 1) * (x[0] - 1) / 4
    g[0] = (x[0] - 1) / 2
    for i in range(x.size - 1):
        term, slope = absolute_power(x[i + 1] - 2 * x[i] * x[i] + 1, p)
        f += term
        g[i] -= 4 * x[i] * slope
        g[i + 1] = slope
    return f


class ChebyshevRosenbrock(Family):
    """f(x) = ¼(x₁ − 1)² + Σ|xᵢ₊₁ − 2xᵢ² + 1|^p, with minimum 0 at (1, …, 1).

    The standard start is (−1, 1, …, 1). For p = 1 it lies on every kink, so start at random.
    With a `box`, the standard start is Henao's: x₁ = −1 and xᵢ = 1 − 2^(1−i).

    Source: Overton; Henao 4.3, with box = 10.
    """

    n: Whole = option(5, "Number of variables.", ge=1)
    p: Real = option(2.0, "The power: 2 is smooth, 1 is not.", gt=0)
    box: Extended = option(np.inf, "Keep every variable between -box and box.", ge=1)

    def build(self) -> Problem:
        fun = Formula(chebyshev_rosenbrock, self.n, [self.p])
        if self.box == np.inf:
            return Problem(fun, lambda: _valley_mouth(self.n), n=self.n, f_min=0)
        return Problem(fun, self._start_in_box, bounds=self._bounds, n=self.n, f_min=0)

    def _start_in_box(self) -> Vector:
        return np.concatenate([[-1], 1 - 0.5 ** np.arange(1, self.n)])

    def _bounds(self) -> Box:
        return Box(np.array([-self.box]), np.array([self.box]))


@kernel
def chebyshev_rosenbrock_2(x: Vector, g: Vector, data: Vector) -> Number:
    f = abs(x[0] - 1) / 4
    g[0] = sign(x[0] - 1) / 4
    for i in range(x.size - 1):
        r = x[i + 1] - 2 * abs(x[i]) + 1
        f += abs(r)
        g[i] -= 2 * sign(x[i]) * sign(r)
        g[i + 1] = sign(r)
    return f


class ChebyshevRosenbrock2(Family):
    """f(x) = ¼|x₁ − 1| + Σ|xᵢ₊₁ − 2|xᵢ| + 1|, with minimum 0 at (1, …, 1).

    It has 2ⁿ⁻¹ Clarke stationary points, of which only that one is a local minimiser. There is no
    standard start, because Nesterov's, (−1, 1, …, 1), lies on every kink.

    Source: Overton.
    """

    n: Whole = option(5, "Number of variables.", ge=1)

    def build(self) -> Problem:
        return Problem(Formula(chebyshev_rosenbrock_2, self.n), n=self.n, f_min=0)


def _valley_mouth(n: int) -> Vector:
    return np.concatenate([[-1], np.ones(n - 1)])
