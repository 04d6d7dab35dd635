"""The maximum of random affine functions."""

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.options import Whole, option
from ...kernels.arithmetic import Number, accumulate, dot, fill
from ...kernels.marks import allocating_kernel
from ..instances import check_size, generator
from ..interface.problem import Problem
from ..maxima import MaxType, largest


@allocating_kernel
def max_affine(x: Vector, g: Vector, data: Vector) -> Number:
    n, mu, rows = x.size, data[0], data[1:]  # each row is b, then r
    w = np.empty(rows.size // (n + 1), x.dtype)
    for i in range(w.size):
        row = rows[i * (n + 1) :]
        w[i] = dot(row[:n], x) - row[n]
    f = largest(w, mu)
    fill(0.0, g)
    for i in range(w.size):
        if w[i] != 0:
            accumulate(w[i], rows[i * (n + 1) :], g)
    return f


class MaxAffine(MaxType):
    """f(x) = maxᵢ (bᵢ'x − rᵢ), with the elements of b and r uniform on [−1, 1].

    The optimum comes from linear programming. With fewer than about 2n pieces there is usually
    none, because f is unbounded below.

    Source: Asl (4.1.1).
    """

    n: Whole = option(10, "Number of variables.", ge=1)
    pieces: Whole = option(50, "Number of affine functions.", ge=1)
    instance: Whole = option(0, "Which random instance.", ge=0)

    def build(self) -> Problem:
        check_size(self.pieces * (self.n + 1), "n or pieces")
        rows = generator(self.instance).uniform(-1, 1, (self.pieces, self.n + 1))
        B, r = rows[:, :-1], rows[:, -1]
        return self._formula(max_affine, self.n, rows.ravel(), f_min=lambda: _optimum(B, r))


def _optimum(B: Matrix, r: Vector) -> float | None:
    """The minimum of f, which is the least t with Bx − t <= r, or None if there is none."""
    from scipy.optimize import linprog

    if len(B) <= B.shape[1]:  # some direction lowers every piece
        return None
    A = np.column_stack([B, -np.ones(len(B))])
    solution = linprog(np.eye(A.shape[1])[-1], A_ub=A, b_ub=r, bounds=(None, None))
    if not solution.success:
        return None
    # The solver stops at a tolerance; solving for its vertex gives the last digits.
    active = solution.ineqlin.marginals != 0
    return float(np.linalg.lstsq(A[active], r[active])[0][-1])
