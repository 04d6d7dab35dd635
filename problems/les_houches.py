"""Nesterov's ill-conditioned piecewise-linear function."""

import math

from .instances import generator
from .interface.arithmetic import Number, Vector, fill, sign
from .interface.formula import Formula
from .interface.kernels import kernel
from .interface.options import Whole, option
from .interface.problem import Family, Problem


@kernel
def les_houches(x: Vector, g: Vector, data: Vector) -> Number:
    top, y_top = 0, x[0]
    for i in range(1, x.size):
        y = x[i] - 2 * x[i - 1]
        if abs(y) > abs(y_top):
            top, y_top = i, y
    fill(0.0, g)
    g[top] = sign(y_top)
    if top > 0:
        g[top - 1] = -2 * sign(y_top)
    return abs(y_top)


class LesHouches(Family):
    """f(x) = max(|x₁|, |xᵢ − 2xᵢ₋₁| for i = 2 … n), with minimum 0 at the origin.

    Its level sets are about 2ⁿ times longer than they are wide. Every piece is active at
    (1, …, 1), so the standard start is a fixed point at distance 0.1 from there.

    Source: Asl (2.5.1) and 4.1.2.
    """

    n: Whole = option(100, "Number of variables.", ge=1)

    def build(self) -> Problem:
        return Problem(Formula(les_houches, self.n), self._start, n=self.n, f_min=0)

    def _start(self) -> Vector:
        offset = generator(0).standard_normal(self.n)
        return 1 + 0.1 * offset / math.sqrt(math.fsum(offset * offset))
