"""The certificate of stationarity (Henao 3.3).

It is the smallest norm in the convex hull of recent gradients taken within a radius of the
iterate. Distance is measured along the path travelled, which is never less than the true distance
and needs no copies of old iterates. With bounds, each gradient loses the components that push
outward at a bound which is active at the iterate.
"""

from typing import NamedTuple

from ..problems.interface.arithmetic import Matrix, Vector, accumulate, copy, scale
from ..problems.interface.kernels import kernel, part
from .min_norm import MinNorm, min_norm, min_norm_reals
from .storage import Scalars, Storage

_MOST_NUMBERS = 300_000_000  # 2.4 GB, beyond which the hull keeps fewer gradients


class Window(Scalars):
    newest: int
    kept: int


@part
class Hull(NamedTuple):
    """The gradient at the iterate, and a ring of earlier ones from nearby."""

    x: Vector
    g: Vector
    lower: Vector
    """Empty, like `upper`, where there are no bounds."""
    upper: Vector
    radius: float
    G: Matrix
    distance: Vector
    window: Window
    room: MinNorm

    def forget(self) -> None:
        self.window.kept = 0
        self.window.newest = 0

    def slot(self, age: int) -> int:
        slot = self.window.newest - age
        return slot if slot >= 0 else slot + len(self.G)

    def remember(self, g: Vector, distance: float) -> None:
        """Keep a gradient that was taken at `distance` from the iterate."""
        if distance <= self.radius:
            window = self.window
            window.newest = self.slot(len(self.G) - 1)
            window.kept = min(window.kept + 1, len(self.G))
            self.distance[window.newest] = distance
            copy(g, self.G[window.newest])

    def leave(self, step: float) -> None:
        """The iterate is about to move by a distance `step`."""
        for age in range(self.window.kept):
            self.distance[self.slot(age)] += step
            if not self.distance[self.slot(age)] <= self.radius:
                self.window.kept = age
                break
        self.remember(self.g, step)

    def measure(self, earlier: int) -> tuple[float, float]:
        """The certificate from g and `earlier` gradients before it, and the flops it took."""
        return _measure(self, earlier)

    def aggregate(self, v: Vector) -> float:
        """Write the combination of gradients that gives the certificate, and return that."""
        certificate, u = self.measure(self.window.kept)[0], self.room.u
        scale(u[0], self.g, v)
        for age in range(self.window.kept):
            if u[age + 1] > 0:
                accumulate(u[age + 1], self.G[self.slot(age)], v)
        return certificate


@kernel
def _measure(hull: Hull, earlier: int) -> tuple[float, float]:
    """Not inlined, so that the largest piece of every solver is compiled only once."""
    return hull.room.solve(Recent(hull, earlier), earlier + 1, hull.x.size)


@part
class Recent(NamedTuple):
    """The hull's gradients, newest first, as `MinNorm` reads them."""

    hull: Hull
    earlier: int

    def load(self, first: int, width: int, tile: Matrix) -> None:
        hull, last = self.hull, first + width
        for k in range(self.earlier + 1):
            source = hull.G[hull.slot(k - 1)] if k else hull.g
            copy(source[first:last], tile[k, :width])
        if hull.lower.size:
            for i in range(width):
                at_lower = hull.x[first + i] <= hull.lower[first + i]
                at_upper = hull.x[first + i] >= hull.upper[first + i]
                if at_lower or at_upper:
                    for k in range(self.earlier + 1):
                        if at_lower if tile[k, i] > 0 else at_upper:
                            tile[k, i] = 0.0


def earlier_gradients(n: int) -> int:
    """How many gradients the hull keeps beside the iterate's own."""
    return min(100, 2 * n, n + 10) if n <= 5000 else min(20, max(2, _MOST_NUMBERS // n))


def hull_reals(k: int, n: int) -> int:
    """About how many numbers a hull of `k` earlier gradients keeps."""
    return k * n + min_norm_reals(k + 1, n)


def hull(
    x: Vector, g: Vector, lower: Vector, upper: Vector, radius: float, k: int, storage: Storage
) -> Hull:
    n = x.size
    ring, distance, window = storage.reals(k, n), storage.reals(k), storage.scalars(Window)
    return Hull(x, g, lower, upper, radius, ring, distance, window, min_norm(k + 1, n, storage))
