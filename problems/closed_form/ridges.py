"""Functions with a single kink, on which the papers prove what line-search methods do."""

import numpy as np

from ...base.arrays import Vector
from ...base.options import Flag, Real, Whole, option
from ...kernels.arithmetic import Number, combine, dot, fill, sign, total
from ...kernels.marks import kernel
from ..instances import check_size, generator
from ..interface.formula import Formula
from ..interface.problem import Family, Problem
from ..maxima import MaxType, larger


@kernel
def ridge(x: Vector, g: Vector, data: Vector) -> Number:
    a, slope = data[0], data[1]
    fill(slope, g)
    g[0] = a * sign(x[0])
    return a * abs(x[0]) + slope * total(x[1:])


@kernel
def rotated_ridge(x: Vector, g: Vector, data: Vector) -> Number:
    n = x.size
    a, b1, b2 = data[0], data[1 : n + 1], data[n + 1 :]
    across = dot(b1, x)
    combine(b2, a * sign(across), b1, g)
    return a * abs(across) + dot(b2, x)


class Ridge(Family):
    """f(x) = a|x₁| + slope·(x₂ + … + xₙ), which is unbounded below.

    A method succeeds by following the ridge to -∞, and fails by converging to a point on it.
    With `rotate`, f(x) = a|b₁'x| + slope·b₂'x for random unit vectors b₁ and b₂.

    Source: Asl (1.0.2) and Fig. 3.8; Lewis and Zhang 4.2.
    """

    n: Whole = option(2, "Number of variables.", ge=2)
    a: Real = option(3.0, "Steepness of the ridge's sides.", ge=0)
    slope: Real = option(1.0, "Slope along the ridge.")
    rotate: Flag = option(False, "Use random directions in place of the axes.")
    instance: Whole = option(0, "Which random directions.", ge=0)

    def build(self) -> Problem:
        if not self.rotate:
            return Problem(Formula(ridge, self.n, [self.a, self.slope]), n=self.n)
        check_size(2 * self.n, "n")
        b = generator(self.instance).standard_normal((2, self.n))
        b1, b2 = b / np.sqrt((b * b).sum(axis=1, keepdims=True))
        data = np.concatenate([[self.a], b1, self.slope * b2])
        return Problem(Formula(rotated_ridge, self.n, data), n=self.n)


@kernel
def parabolic_ridge(x: Vector, g: Vector, data: Vector) -> Number:
    mu, a, curvature, slope = data[0], data[1], data[2], data[3]
    u, v = x[0], x[1]
    kink, w = larger(v, -a * v, mu)
    g[0] = 2 * curvature * u
    g[1] = slope * (w - a * (1 - w))
    return curvature * u * u + slope * kink


class ParabolicRidge(MaxType):
    """f(u, v) = curvature·u² + slope·max(v, −a·v), with minimum 0 at the origin.

    The standard start, (1, 2/(a² + 3a + 1)), is the one from which BFGS with an exact line search
    has closed-form iterates.

    Source: Lewis and Zhang (3) and Proposition 3.2; Guo 2.2 and 4.3.6, with u and v swapped.
    """

    a: Real = option(1.0, "Steepness of the side v < 0, relative to the side v > 0.", ge=0)
    curvature: Real = option(1.0, "Weight of the parabola.", ge=0)
    slope: Real = option(1.0, "Weight of the kink.", ge=0)

    def build(self) -> Problem:
        a = self.a
        start = [1, 2 / (a * a + 3 * a + 1)]
        return self._formula(parabolic_ridge, 2, [a, self.curvature, self.slope], start, f_min=0)
