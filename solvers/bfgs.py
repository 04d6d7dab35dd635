"""BFGS with a dense inverse Hessian approximation."""

from typing import Any, ClassVar, NamedTuple

from ..problems.interface.arithmetic import (
    Matrix,
    Vector,
    combine,
    dot,
    multiply,
    rescale,
    scale,
)
from ..problems.interface.kernels import kernel, part
from ..problems.interface.options import Flag, option
from .descent import DescentSolver, DirectionRule
from .initial import Given, Initial, WithH0, initial
from .run import Run
from .storage import Storage
from .symmetric import SPECTRUM, spectrum


@kernel
def bfgs_update(H: Matrix, s: Vector, y: Vector, w: Vector) -> None:
    """H ← (I − sy'/s'y) H (I − ys'/s'y) + ss'/s'y, with `w` as scratch.

    This equals H + sw' + ws' for w = ((1 + y'Hy/s'y) s/2 − Hy)/s'y. In that form it takes O(n²)
    operations, and keeps H symmetric to the last bit.
    """
    sy = dot(s, y)
    multiply(H, y, w)
    along_s = (1 + dot(y, w) / sy) / 2
    for i in range(s.size):
        w[i] = (along_s * s[i] - w[i]) / sy
    for i in range(s.size):
        row, s_i, w_i = H[i], s[i], w[i]
        for j in range(s.size):
            row[j] += s_i * w[j] + w_i * s[j]


@part
class InverseHessian(NamedTuple):
    """d = −Hg."""

    scaling: bool
    H0: Initial
    H: Matrix
    s: Vector
    y: Vector
    w: Vector

    def reset(self) -> None:
        self.H0.write(self.H)

    def direction(self, run: Run, d: Vector) -> None:
        multiply(self.H, run.g, d)
        rescale(-1.0, d)

    def update(self, run: Run, t: float, d: Vector) -> None:
        self.learn(run.g, run.trial_g, t, d, self.scaling and run.now.iterations == 0)

    def learn(self, g: Vector, next_g: Vector, t: float, d: Vector, rescaling: bool) -> bool:
        """Update H if s'y > 0, which the Wolfe condition ensures but for rounding, and say so."""
        H, s, y = self.H, self.s, self.y
        scale(t, d, s)
        combine(next_g, -1.0, g, y)
        sy = dot(s, y)
        if sy > 0:
            if rescaling:
                multiply(H, y, self.w)
                gamma = sy / dot(y, self.w)
                for i in range(len(H)):
                    rescale(gamma, H[i])
            bfgs_update(H, s, y, self.w)
        return sy > 0


def inverse_hessian(h0: Given, scaling: bool, n: int, storage: Storage) -> InverseHessian:
    s, y, w = (storage.reals(n) for _ in range(3))
    return InverseHessian(scaling, initial(h0, n, storage), storage.reals(n, n), s, y, w)


class Bfgs(WithH0, DescentSolver):
    """BFGS: d = −Hg, and after each step H ← (I − sy'/s'y) H (I − ys'/s'y) + ss'/s'y.

    Here s is the step and y the change in the gradient. It is the most accurate of these solvers on
    nonsmooth functions, and takes O(n²) time a step and O(n²) memory.

    Source: Lewis and Zhang 2.
    """

    records: ClassVar[dict[str, str]] = SPECTRUM

    scaling: Flag = option(False, "Multiply H by s'y/y'Hy once, after the first step.")

    def rule(self, n: int, storage: Storage) -> DirectionRule:
        return inverse_hessian(self.h0, self.scaling, n, storage)

    def reals(self, n: int) -> int:
        return n * (n + 5)

    def recorded(self, name: str, method: Any) -> Vector:
        return spectrum(method.rule.H)
