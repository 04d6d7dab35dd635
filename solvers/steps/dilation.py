"""A change of variables that Shor's algorithms shrink along one direction at a time."""

from typing import NamedTuple

from ...base.arrays import Matrix, Vector
from ...kernels.arithmetic import accumulate, combine, dot, fill, multiply, norm, rescale
from ...kernels.marks import component, inline_kernel
from ...kernels.storage import Storage


@component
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


_TINY = 2.0**-100


@inline_kernel
def avert_underflow(space: Transformation) -> None:
    """Scale the matrix up once it has become tiny, which leaves the normals' directions alone."""
    largest = 0.0
    for i in range(len(space.V)):
        largest = max(largest, norm(space.V[i]))
    if largest < _TINY:
        space.magnify(1 / _TINY)
