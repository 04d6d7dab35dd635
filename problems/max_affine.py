"""The maximum of random affine functions."""

import numpy as np

from .instances import generator
from .interface.arithmetic import INFINITY, Matrix, Number, Vector, copy, dot
from .interface.formula import Formula
from .interface.kernels import kernel
from .interface.options import Whole, option
from .interface.problem import Family, Problem


@kernel
def max_affine(x: Vector, g: Vector, data: Vector) -> Number:
    n = x.size
    f, top = -INFINITY, 0
    for row in range(0, data.size, n + 1):  # each row is b, then r
        piece = dot(data[row : row + n], x) - data[row + n]
        if not piece <= f:
            f, top = piece, row
    copy(data[top : top + n], g)
    return f


class MaxAffine(Family):
    """f(x) = maxᵢ (bᵢ'x − rᵢ), with the elements of b and r uniform on [−1, 1].

    The optimum comes from linear programming. With fewer than about 2n pieces there is usually
    none, because f is unbounded below.

    Source: Asl (4.1.1).
    """

    n: Whole = option(10, "Number of variables.", ge=1)
    pieces: Whole = option(50, "Number of affine functions.", ge=1)
    instance: Whole = option(0, "Which random instance.", ge=0)

    def build(self) -> Problem:
        rows = generator(self.instance).uniform(-1, 1, (self.pieces, self.n + 1))
        fun = Formula(max_affine, self.n, rows.ravel())
        return Problem(fun, n=self.n, f_min=lambda: _optimum(rows[:, :-1], rows[:, -1]))


def _optimum(B: Matrix, r: Vector) -> float | None:
    """The least t with Bx − t <= r."""
    from scipy.optimize import linprog

    A = np.column_stack([B, -np.ones(len(B))])
    solution = linprog(np.eye(A.shape[1])[-1], A_ub=A, b_ub=r, bounds=(None, None))
    if not solution.success:
        return None
    # The solver stops at a tolerance; solving for its vertex gives the last digits.
    active = solution.ineqlin.marginals != 0
    return float(np.linalg.lstsq(A[active], r[active])[0][-1])
