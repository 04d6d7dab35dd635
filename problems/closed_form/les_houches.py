"""Nesterov's ill-conditioned piecewise-linear function."""

import math

from ...base.arrays import Vector
from ...base.options import Whole, option
from ...kernels.arithmetic import Number
from ...kernels.marks import kernel
from ..instances import generator
from ..interface.problem import Problem
from ..maxima import MaxType, largest_magnitude


@kernel
def les_houches(x: Vector, g: Vector, data: Vector) -> Number:
    g[0] = x[0]
    for i in range(x.size - 1):
        g[i + 1] = x[i + 1] - 2 * x[i]
    f = largest_magnitude(g, data[0])
    for i in range(x.size - 1):
        g[i] -= 2 * g[i + 1]
    return f


class LesHouches(MaxType):
    """f(x) = max(|x₁|, |xᵢ − 2xᵢ₋₁| for i = 2 … n), with minimum 0 at the origin.

    Its level sets are about 2ⁿ times longer than they are wide. Every piece is active at
    (1, …, 1), so the standard start is a fixed point at distance 0.1 from there. The minimum
    is the same for every `mu`.

    Source: Asl (2.5.1), 4.1.2 and (4.1.4).
    """

    n: Whole = option(100, "Number of variables.", ge=1)

    def build(self) -> Problem:
        return self._formula(les_houches, self.n, (), self._start, f_min=0, for_every_mu=True)

    def _start(self) -> Vector:
        offset = generator(0).standard_normal(self.n)
        return 1 + 0.1 * offset / math.sqrt(math.fsum(offset * offset))
