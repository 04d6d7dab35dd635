"""The largest eigenvalue of a random affine matrix."""

from ...base.options import Whole, option
from ..instances import symmetric_normal
from ..interface.problem import Problem
from .affine import DenseMap
from .family import EigenvalueType
from .objective import Spectral, scatter


class MaxEigenvalue(EigenvalueType):
    """f(y) = λ₁(C − Σ yᵢAᵢ), the largest eigenvalue. Convex.

    Each matrix is the symmetric part of a standard normal one. The standard start is a fixed
    random point near 0. With more than about order²/4 variables, f is usually unbounded below.

    Source: Asl (4.2.3) and (4.2.4).
    """

    n: Whole = option(49, "Number of variables.", ge=1)
    order: Whole = option(50, "Number of rows of the matrices.", ge=1)
    instance: Whole = option(0, "Which random instance.", ge=0)

    def build(self) -> Problem:
        matrices = symmetric_normal(self.instance, self.n + 1, self.order)
        return self._spectral(Spectral(DenseMap(matrices[0], matrices[1:])), scatter(self.n))
