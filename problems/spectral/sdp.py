"""Any semidefinite program, by the exact penalty of its dual."""

import math
from pathlib import Path

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError
from ...base.options import File, Real, Whole, option
from ..files.cache import per_file
from ..files.sdpa import read_program
from ..instances import check_unused, symmetric_normal
from ..interface.problem import Problem
from .affine import AffineMap, DenseMap, SparseMap
from .family import EigenvalueType
from .objective import Spectral, scatter


class Sdp(EigenvalueType):
    """f(y) = c'y + penalty·max(λ₁(F₀ − Σ yᵢFᵢ), 0). Convex.

    Its minimum is that of c'y subject to Σ yᵢFᵢ − F₀ ⪰ 0, if the penalty is above the trace of a
    solution X of the primal: maximise ⟨F₀, X⟩ subject to ⟨Fᵢ, X⟩ = cᵢ and X ⪰ 0. Where those
    constraints fix the trace, the penalty is twice that; otherwise it must be given. If it is too
    small the answer is infeasible: `minimize` says so, and a sweep can record `infeasibility`.

    The random program has F₁ = I, the symmetric parts of standard normal matrices for the others,
    and the c that makes X = I/order feasible. The standard start is a fixed random point near 0.

    Source: Asl (4.2.5) to (4.2.8).
    """

    file: File | None = option(None, "A sparse SDPA file; a random program if unset.")
    penalty: Real | None = option(None, "Asl's α; twice the primal trace if unset.", gt=0)
    n: Whole = option(10, "Number of variables of the random program.", ge=1)
    order: Whole = option(10, "Number of rows of its matrices.", ge=1)
    instance: Whole = option(0, "Which random program.", ge=0)

    def build(self) -> Problem:
        check_unused(self, "file", "n", "order", "instance")
        affine, c, trace = self._random() if self.file is None else _dual_of_file(self.file)
        if trace is not None and trace < 0:
            raise InputError(
                f"{self.file}: the constraints fix the primal trace at {trace:g}, which no "
                "semidefinite matrix has. Check the signs of the costs."
            )
        if self.penalty is None and trace is None:
            raise InputError(
                f"{self.file}: the constraints do not fix the primal trace, so give a penalty "
                "above the trace of a primal solution. Try penalty = 100, and raise it if the "
                "answer is infeasible."
            )
        penalty = self.penalty or 2 * (trace or 0.5)
        exact = trace is not None and penalty > trace
        return self._spectral(Spectral(affine, c, penalty), scatter(c.size), exact)

    def _random(self) -> tuple[AffineMap, Vector, float | None]:
        F = symmetric_normal(self.instance, self.n + 1, self.order)
        F[1] = np.eye(self.order)
        return DenseMap(F[0], F[1:]), np.trace(F[1:], axis1=1, axis2=2) / self.order, 1.0


@per_file
def _dual_of_file(path: Path) -> tuple[AffineMap, Vector, float | None]:
    """Read a program's map, its costs, and its primal trace, which is None unless it is fixed.

    If Σ uᵢFᵢ = I for some u, the trace is fixed at c'u.
    """
    c, k, ((order, _), i, j, values, _) = read_program(path)
    affine = SparseMap(order, n=c.size, k=k, i=i, j=j, values=values)
    if (u := affine.identity_combination()) is None:
        return affine, c, None
    # Rounding away the error of u gives the same penalty on every processor.
    trace = math.fsum(c * u)
    return affine, c, float(f"{trace:.8g}") if abs(trace) > 1e-9 * math.fsum(abs(c * u)) else 0.0
