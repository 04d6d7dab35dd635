"""Functions that are linear along every ray from the origin."""

from ...base.arrays import Vector
from ...base.options import Whole, option
from ...kernels.arithmetic import Number, fill
from ...kernels.arithmetic import norm as length
from ...kernels.marks import kernel
from ..interface.formula import Formula
from ..interface.problem import Family, Problem


@kernel
def norm(x: Vector, g: Vector, data: Vector) -> Number:
    r = length(x)
    if r == 0:
        fill(0.0, g)
    else:
        for i in range(x.size):
            g[i] = x[i] / r
    return r


class Norm(Family):
    """f(x) = ‖x‖, the Euclidean norm, with minimum 0 at the origin.

    It is the support function of the unit ball.

    Source: Lewis and Zhang 5; Guo 4.6.3.
    """

    n: Whole = option(2, "Number of variables.", ge=1)

    def build(self) -> Problem:
        problem = Problem(Formula(norm, self.n), n=self.n, f_min=0)
        problem._sublinear = True
        return problem


@kernel
def rose(x: Vector, g: Vector, data: Vector) -> Number:
    r = length(x)
    if r == 0:
        fill(0.0, g)
        return r
    u, v = x[0] / r, x[1] / r
    cos2, sin2 = u * u - v * v, 2 * u * v
    cos, sin = cos2, sin2
    for _ in range(3):
        cos, sin = cos * cos - sin * sin, 2 * cos * sin
    cos, sin = cos * cos2 - sin * sin2, cos * sin2 + sin * cos2  # 18θ = 16θ + 2θ
    g[0] = cos * u + 18 * sin * v
    g[1] = cos * v - 18 * sin * u
    return r * cos


class Rose(Family):
    """f = r·cos 18θ in polar coordinates, which is unbounded below.

    From the standard start, (1, 0), and one particular H₀, BFGS sees only points where f agrees
    with ‖x‖. It converges to the origin, although f falls along 18 rays from there.

    Source: Lewis and Zhang, Proposition 5.3.
    """

    def build(self) -> Problem:
        return Problem(Formula(rose, 2), [1, 0])
