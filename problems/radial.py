"""Functions that grow linearly along every ray from the origin."""

from .interface.arithmetic import Number, Vector, fill
from .interface.arithmetic import norm as length
from .interface.formula import Formula
from .interface.kernels import kernel
from .interface.options import Whole, option
from .interface.problem import Family, Problem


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

    Source: Lewis and Zhang 5; Guo 4.6.3.
    """

    n: Whole = option(2, "Number of variables.", ge=1)

    def build(self) -> Problem:
        return Problem(Formula(norm, self.n), n=self.n, f_min=0)
