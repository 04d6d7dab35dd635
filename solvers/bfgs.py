"""BFGS with a dense inverse Hessian approximation."""

from typing import NamedTuple

from ..problems.interface.arithmetic import (
    Matrix,
    Vector,
    combine,
    dot,
    fill,
    multiply,
    rescale,
    scale,
)
from ..problems.interface.kernels import kernel, part
from ..problems.interface.options import Flag, option
from .descent import DescentSolver, DirectionRule
from .run import Run
from .storage import Storage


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
    H: Matrix
    s: Vector
    y: Vector
    w: Vector

    def reset(self) -> None:
        for i in range(len(self.H)):
            fill(0.0, self.H[i])
            self.H[i, i] = 1.0

    def direction(self, run: Run, d: Vector) -> None:
        multiply(self.H, run.g, d)
        rescale(-1.0, d)

    def update(self, run: Run, t: float, d: Vector) -> None:
        H, s, y = self.H, self.s, self.y
        scale(t, d, s)
        combine(run.trial_g, -1.0, run.g, y)
        sy = dot(s, y)
        if sy > 0:  # the Wolfe condition ensures it, but for rounding
            if self.scaling and run.now.iterations == 0:
                gamma = sy / dot(y, y)
                for i in range(len(H)):
                    rescale(gamma, H[i])
            bfgs_update(H, s, y, self.w)


class Bfgs(DescentSolver):
    """BFGS: d = −Hg, and after each step H ← (I − sy'/s'y) H (I − ys'/s'y) + ss'/s'y.

    Here s is the step and y the change in the gradient. It is the most accurate of these solvers on
    nonsmooth functions, and takes O(n²) time a step and O(n²) memory.

    Source: Lewis and Zhang 2.
    """

    scaling: Flag = option(False, "Multiply H by s'y/y'y once, after the first step.")

    def rule(self, n: int, storage: Storage) -> DirectionRule:
        s, y, w = (storage.reals(n) for _ in range(3))
        return InverseHessian(self.scaling, storage.reals(n, n), s, y, w)

    def reals(self, n: int) -> int:
        return n * (n + 4)
