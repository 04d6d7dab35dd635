"""SR1 with a damped step in place of a line search."""

from typing import NamedTuple

from ...base.arrays import Matrix, Vector
from ...base.options import Real, option
from ...kernels.arithmetic import accumulate, dot, scale
from ...kernels.marks import component, kernel
from ...kernels.storage import Storage
from ...kernels.symmetric import shifted
from ..steps.trust_region import Model, TrustRegionSolver
from ..steps.updates import sr1_update


@component
class Damped(NamedTuple):
    """The SR1 model, with ρI added to B in place of a bound on the step."""

    rho: float
    A: Matrix
    w: Vector

    def step(self, B: Matrix, g: Vector, growth: float, s: Vector) -> float:
        shifted(B, self.rho / growth, self.A)
        scale(-1.0, g, s)
        eliminate(self.A, s)
        return -dot(g, s) / 2

    def rate(self, ratio: float, length: float, growth: float) -> tuple[bool, float]:
        return ratio >= 0.5, 2.0 if ratio >= 0.5 else 0.5

    def update(self, B: Matrix, s: Vector, y: Vector) -> None:
        sr1_update(B, s, y, self.w)


@kernel
def eliminate(A: Matrix, b: Vector) -> None:
    """b ← A⁻¹b by Gaussian elimination with pivoting, since A may be indefinite. A is lost."""
    n = b.size
    for k in range(n):
        p = k
        for i in range(k, n):
            if abs(A[i, k]) > abs(A[p, k]):
                p = i
        b[k], b[p] = b[p], b[k]
        for j in range(k, n):
            A[k, j], A[p, j] = A[p, j], A[k, j]
        for i in range(k + 1, n):
            multiple = A[i, k] / A[k, k]
            accumulate(-multiple, A[k, k:], A[i, k:])
            b[i] -= multiple * b[k]
    for k in range(n - 1, -1, -1):
        b[k] = (b[k] - dot(A[k, k + 1 :], b[k + 1 :])) / A[k, k]


class Sr1TrustRegion(TrustRegionSolver):
    """Trust-region SR1: s = −(B + ρI)⁻¹g.

    If f falls by at least half of the predicted −½g's, the step is taken and ρ halves; otherwise ρ
    doubles. Taken or not, B ← B + vv'/v's, where v = y − Bs. Each trial is an iteration, and takes
    O(n³) time. It stalls at kinks.

    Source: Guo, Algorithm 4.3.4.
    """

    rho: Real = option(1.0, "The first ρ.", gt=0)

    def model(self, n: int, storage: Storage) -> Model:
        return Damped(self.rho, storage.reals(n, n), storage.reals(n))
