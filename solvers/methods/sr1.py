"""The symmetric rank-one method with a line search."""

from typing import Any, ClassVar, Literal, NamedTuple

from ...base.arrays import Matrix, Vector
from ...base.options import option
from ...kernels.arithmetic import accumulate, combine, dot, fill, multiply, rescale, scale, sign
from ...kernels.cholesky import factor
from ...kernels.marks import component
from ...kernels.storage import Scalars, Storage
from ...kernels.symmetric import diagonalise, shifted, spectrum
from ..loop.run import Run
from ..steps.descent import DescentSolver, DirectionRule
from ..steps.initial import Initial, WithH0, initial
from ..steps.updates import SPECTRUM, sr1_update

_DESCENTS = ("absolute", "bidirectional", "negative_curvature")
_ABSOLUTE, _BIDIRECTIONAL, _NEGATIVE_CURVATURE = range(3)


class Eigenstep(Scalars):
    """The length of the last step along an eigenvector, and whether this step is one."""

    length: float
    active: bool


@component
class RankOne(NamedTuple):
    """d = −Hg, mended where an indefinite H could lead uphill."""

    descent: int
    H0: Initial
    H: Matrix
    A: Matrix
    Q: Matrix
    s: Vector
    y: Vector
    v: Vector
    eigenstep: Eigenstep

    def reset(self) -> None:
        self.H0.write(self.H)
        self.eigenstep.length = 1.0

    def direction(self, run: Run, d: Vector) -> float:
        A, Q, g = self.A, self.Q, run.g
        multiply(self.H, g, d)
        rescale(-1.0, d)
        self.eigenstep.active = False
        if self.descent == _ABSOLUTE:
            shifted(self.H, 0.0, A)
            if not factor(A, d.size, 0):  # If H has a Cholesky factor, then |H| = H already.
                self.decompose()
                fill(0.0, d)
                for i in range(d.size):
                    accumulate(-abs(A[i, i]) * dot(Q[i], g), Q[i], d)
        elif dot(g, d) < 0:
            pass
        elif self.descent == _BIDIRECTIONAL:
            rescale(-1.0, d)
        else:
            self.decompose()
            least = 0
            for i in range(d.size):
                if A[i, i] < A[least, least]:
                    least = i
            scale(-sign(dot(Q[least], g)) * self.eigenstep.length, Q[least], d)
            self.eigenstep.active = True
        return dot(g, d)

    def decompose(self) -> None:
        """Find Q and a diagonal A with H = Q'AQ."""
        shifted(self.H, 0.0, self.A)
        diagonalise(self.A, self.Q)

    def update(self, run: Run, t: float, d: Vector) -> None:
        if self.eigenstep.active:
            self.eigenstep.length *= t
        scale(t, d, self.s)
        combine(run.trial_g, -1.0, run.g, self.y)
        sr1_update(self.H, self.y, self.s, self.v)


class Sr1(WithH0, DescentSolver):
    """SR1: after each step H ← H + vv'/v'y, where v = s − Hy, unless |v'y| <= 1e-8·‖v‖‖y‖.

    H may become indefinite, so that −Hg leads uphill. With `descent` = "absolute", d = −|H|g,
    where |H| has the absolute values of H's eigenvalues. With "bidirectional", d is whichever of
    ∓Hg leads downhill. With "negative_curvature", an uphill −Hg is replaced by the eigenvector of
    H's least eigenvalue, as long as the last step along one. The first and last take O(n³) time a
    step, and suit small n.

    Source: Guo, Algorithm 4.4.1 and section 4.5.1.
    """

    records: ClassVar[dict[str, str]] = SPECTRUM

    descent: Literal["absolute", "bidirectional", "negative_curvature"] = option(
        "absolute", "How a downhill direction is found."
    )

    def rule(self, n: int, storage: Storage) -> DirectionRule:
        H, A, Q = (storage.reals(n, n) for _ in range(3))
        s, y, v = (storage.reals(n) for _ in range(3))
        descent, H0 = _DESCENTS.index(self.descent), initial(self.h0, n, storage)
        return RankOne(descent, H0, H, A, Q, s, y, v, storage.scalars(Eigenstep))

    def reals(self, n: int) -> int:
        return n * (3 * n + 5)

    def recorded(self, name: str, method: Any) -> Vector:
        return spectrum(method.rule.H)
