"""The BFGS and SR1 updates of a dense matrix."""

from typing import Any, ClassVar, NamedTuple

from ...base.arrays import Matrix, Vector
from ...kernels.arithmetic import dot, multiply, norm, rescale, scale
from ...kernels.marks import component, inline_kernel, kernel, lanewise
from ...kernels.storage import Scalars, Storage
from ...kernels.stripes import Stripes, for_rows
from ...kernels.symmetric import add_square, spectrum
from ..loop.loop_solver import LoopSolver
from ..loop.run import Run
from .initial import Given, Initial, WithH0, initial
from .pairs import new_pair

SPECTRUM = {"spectrum": "The eigenvalues of H at the end of the run, largest first."}
_SAFEGUARD = 1e-8  # This is r in Guo 4.3.4, and in Lewis and Zhang 6.


@kernel
def secant_error(A: Matrix, a: Vector, b: Vector, v: Vector) -> bool:
    """Write v = b − Aa, and say whether it is far enough from 0, and from a right angle with a."""
    multiply(A, a, v)
    for i in range(v.size):
        v[i] = b[i] - v[i]
    return abs(dot(v, a)) > _SAFEGUARD * norm(a) * norm(v)


@kernel
def sr1_update(A: Matrix, a: Vector, b: Vector, v: Vector) -> None:
    """Make Aa = b by a symmetric change of rank one, if that is safe, with `v` as scratch."""
    if secant_error(A, a, b, v):
        add_square(v, dot(v, a), A)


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


class NextProduct(Scalars):
    known: bool
    """Whether the pass that updated H has already found Hg for the next direction."""


@component
class InverseHessian(NamedTuple):
    """The direction rule d = −Hg. An iteration passes over H twice, to find Hy and to update H."""

    scaling: bool
    H0: Initial
    H: Matrix
    s: Vector
    y: Vector
    w: Vector
    Hg: Vector
    next_product: NextProduct
    stripes: Stripes

    def reset(self) -> None:
        self.H0.write(self.H)
        self.next_product.known = False

    def direction(self, run: Run, d: Vector) -> float:
        if not self.next_product.known:
            self.stripes.share(multiply_rows, (self.H, run.g, self.Hg))
        self.next_product.known = False
        scale(-1.0, self.Hg, d)
        return dot(run.g, d)

    def update(self, run: Run, t: float, d: Vector) -> None:
        self.next_product.known = self.learn(run, t, d, self.scaling and run.now.iterations == 0)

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
            self.stripes.share(multiply_rows, (H, y, w))
            correction(s, y, w)
            self.stripes.share(correct_rows, (H, s, w, run.trial_g, self.Hg))
        return sy > 0


def inverse_hessian(h0: Given, scaling: bool, n: int, storage: Storage) -> InverseHessian:
    H0, H = initial(h0, n, storage), storage.reals(n, n)
    s, y, w, Hg = (storage.reals(n) for _ in range(4))
    return InverseHessian(
        scaling, H0, H, s, y, w, Hg, storage.scalars(NextProduct), for_rows(n, storage)
    )


class DenseBfgsSolver(WithH0, LoopSolver):
    """A solver whose method keeps an `InverseHessian` as its `rule`, and can report that H."""

    records: ClassVar[dict[str, str]] = SPECTRUM

    def reals(self, n: int) -> int:
        return n * (n + 5)

    def recorded(self, name: str, method: Any) -> Vector:
        return spectrum(method.rule.H)

    def inverse_hessian(self, method: Any) -> Any:
        return method.rule.H
