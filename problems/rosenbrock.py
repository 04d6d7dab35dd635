"""Rosenbrock's valley and its nonsmooth relatives."""

from .interface.arithmetic import Number, Vector, sign
from .interface.formula import Formula
from .interface.kernels import kernel
from .interface.options import Real, option
from .interface.problem import Family, Problem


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
