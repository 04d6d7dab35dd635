"""Shor's r-algorithm, which dilates space along the difference of successive gradients."""

from typing import Any, ClassVar, NamedTuple

from ..problems.interface.arithmetic import (
    Matrix,
    Vector,
    accumulate,
    combine,
    dot,
    fill,
    multiply,
    norm,
    rescale,
    sqrt,
)
from ..problems.interface.kernels import part
from ..problems.interface.options import Real, option
from .descent import DescentSolver, DirectionRule
from .run import Run
from .storage import Storage
from .symmetric import SPECTRUM, identity, spectrum

_MARGIN = 2.0**-20


@part
class Transformation(NamedTuple):
    """A matrix V, with H = V'V, and two vectors of scratch."""

    V: Matrix
    h: Vector
    w: Vector

    def transposed(self, t: float, a: Vector, out: Vector) -> None:
        """out = t·V'a."""
        fill(0.0, out)
        for i in range(a.size):
            accumulate(t * a[i], self.V[i], out)

    def descend(self, g: Vector, d: Vector) -> None:
        """d = −V'Vg."""
        multiply(self.V, g, self.h)
        self.transposed(-1.0, self.h, d)

    def magnify(self, t: float) -> None:
        for i in range(len(self.V)):
            rescale(t, self.V[i])

    def shear(self, t: float, a: Vector, b: Vector) -> None:
        """V ← (I + t·ab')V."""
        self.transposed(t, b, self.w)
        for i in range(a.size):
            accumulate(a[i], self.w, self.V[i])

    def dilate(self, dilation: float, g: Vector, next_g: Vector) -> None:
        """V ← (I − dilation·ee'/e'e)V, where e = V(next_g − g)."""
        combine(next_g, -1.0, g, self.w)
        e = self.h
        multiply(self.V, self.w, e)
        if dot(e, e) > 0:
            self.shear(-dilation / dot(e, e), e, e)


def transformation(n: int, storage: Storage) -> Transformation:
    return Transformation(storage.reals(n, n), storage.reals(n), storage.reals(n))


@part
class Dilated(NamedTuple):
    """d = −V'Vg."""

    dilation: float
    space: Transformation

    def reset(self) -> None:
        identity(self.space.V)

    def direction(self, run: Run, d: Vector) -> float:
        self.space.descend(run.g, d)
        return dot(run.g, d)

    def update(self, run: Run, t: float, d: Vector) -> None:
        self.space.dilate(self.dilation, run.g, run.trial_g)
        # V only shrinks, so t only grows, until rounding would hide the first trial's effect.
        f, size = abs(run.now.f), norm(run.x)
        if t > 1 and (f - _MARGIN * dot(run.g, d) == f or size + _MARGIN * norm(d) == size):
            self.space.magnify(sqrt(t))


class Shor(DescentSolver):
    """Shor's r-algorithm: d = −V'Vg, and after each step V ← (I − dilation·ee'/e'e)V.

    Here e = Vy, and y is the change in the gradient. H = V'V does not meet the secant equation, so
    the method is slower than `bfgs` on smooth functions. It takes O(n²) time a step. When V has
    shrunk so far that rounding would soon hide the step d, it is scaled up.

    Source: Guo, Algorithm 4.6.2.
    """

    records: ClassVar[dict[str, str]] = SPECTRUM

    dilation: Real = option(2 / 3, "The share of V that a step removes along e.", ge=0, lt=1)

    def rule(self, n: int, storage: Storage) -> DirectionRule:
        return Dilated(self.dilation, transformation(n, storage))

    def reals(self, n: int) -> int:
        return n * (n + 3)

    def recorded(self, name: str, method: Any) -> Vector:
        V = method.rule.space.V
        return spectrum(V.T @ V)
