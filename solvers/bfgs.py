"""BFGS with a dense inverse Hessian approximation."""

from typing import Any, ClassVar, NamedTuple

from ..problems.interface.arithmetic import Matrix, Vector, dot, multiply, rescale, scale
from ..problems.interface.kernels import inline_kernel, kernel, lanewise, part
from ..problems.interface.options import Flag, option
from .descent import DescentSolver, DirectionRule
from .initial import Given, Initial, WithH0, initial
from .pairs import new_pair
from .run import Run
from .storage import Scalars, Storage
from .symmetric import SPECTRUM, spectrum
from .team import Team, for_rows


@kernel
def bfgs_update(H: Matrix, s: Vector, y: Vector, w: Vector) -> None:
    """H ← (I − sy'/s'y) H (I − ys'/s'y) + ss'/s'y, with `w` as scratch.

    This equals H + sw' + ws' for w = ((1 + y'Hy/s'y) s/2 − Hy)/s'y. In that form it takes O(n²)
    operations, and keeps H symmetric to the last bit.
    """
    multiply(H, y, w)
    correction(s, y, w)
    for i in range(s.size):
        correct_row(s[i], w[i], s, w, y, H[i])


@inline_kernel
def correction(s: Vector, y: Vector, w: Vector) -> None:
    """Turn Hy into the w of `bfgs_update`."""
    sy = dot(s, y)
    along_s = (1 + dot(y, w) / sy) / 2
    for i in range(s.size):
        w[i] = (along_s * s[i] - w[i]) / sy


@lanewise
def correct_row(s_i: float, w_i: float, s: Vector, w: Vector, g: Vector, row: Vector) -> float:
    """Add row i of sw' + ws' to `row`, and return its product with g."""
    product = 0.0
    for j in range(row.size):
        row[j] = entry = row[j] + (s_i * w[j] + w_i * s[j])
        product += entry * g[j]
    return product


@inline_kernel
def multiply_rows(stripe: int, first: int, last: int, H: Matrix, v: Vector, out: Vector) -> None:
    multiply(H[first:last], v, out[first:last])


@inline_kernel
def correct_rows(
    stripe: int, first: int, last: int, H: Matrix, s: Vector, w: Vector, g: Vector, Hg: Vector
) -> None:
    for i in range(first, last):
        Hg[i] = correct_row(s[i], w[i], s, w, g, H[i])


class Ahead(Scalars):
    known: bool
    """Whether the pass that updated H has already found Hg for the next direction."""


@part
class InverseHessian(NamedTuple):
    """d = −Hg. An iteration passes over H twice: to find Hy, and to update it."""

    scaling: bool
    H0: Initial
    H: Matrix
    s: Vector
    y: Vector
    w: Vector
    Hg: Vector
    ahead: Ahead
    team: Team

    def reset(self) -> None:
        self.H0.write(self.H)
        self.ahead.known = False

    def direction(self, run: Run, d: Vector) -> float:
        if not self.ahead.known:
            self.team.share(multiply_rows, (self.H, run.g, self.Hg))
        self.ahead.known = False
        scale(-1.0, self.Hg, d)
        return dot(run.g, d)

    def update(self, run: Run, t: float, d: Vector) -> None:
        self.ahead.known = self.learn(run, t, d, self.scaling and run.now.iterations == 0)

    def learn(self, run: Run, t: float, d: Vector, rescaling: bool) -> bool:
        """Update H if s'y > 0, which the Wolfe condition ensures but for rounding, and say so."""
        H, s, y, w = self.H, self.s, self.y, self.w
        sy = new_pair(t, d, run.g, run.trial_g, s, y)
        if sy > 0:
            if rescaling:
                multiply(H, y, w)
                gamma = sy / dot(y, w)
                for i in range(len(H)):
                    rescale(gamma, H[i])
            self.team.share(multiply_rows, (H, y, w))
            correction(s, y, w)
            self.team.share(correct_rows, (H, s, w, run.trial_g, self.Hg))
        return sy > 0


def inverse_hessian(h0: Given, scaling: bool, n: int, storage: Storage) -> InverseHessian:
    H0, H = initial(h0, n, storage), storage.reals(n, n)
    s, y, w, Hg = (storage.reals(n) for _ in range(4))
    return InverseHessian(scaling, H0, H, s, y, w, Hg, storage.scalars(Ahead), for_rows(n, storage))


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
