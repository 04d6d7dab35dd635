"""The certificate of stationarity (Henao 3.3).

It is the smallest norm in the convex hull of recent gradients taken within a radius of the
iterate. Distance is measured along the path travelled, which is never less than the true distance
and needs no copies of old iterates. With bounds, each gradient loses the components that push
outward at a bound which is active at the iterate.

A certificate that is small enough must then be *confirmed*, by the tests in ``scales``.
"""

from typing import NamedTuple, Protocol

from ...base.arrays import Matrix, Vector
from ...kernels.arithmetic import Number, accumulate, choose, copy, dot, fill, scale
from ...kernels.marks import component, kernel, lanewise
from ...kernels.storage import Scalars, Storage
from .min_norm import TILE, MinNorm, min_norm
from .scales import Scales, count_untouched, moment

_MOST_NUMBERS = 4_000_000  # The copies of gradients take at most this many numbers, or 32 MB.

# The *origin* of a gradient is ITERATE if it was taken at an earlier iterate, and ASIDE if at any
# other point. If the method keeps the change y from that iterate to the next, the origin is the
# number of y's row instead.
ITERATE, ASIDE = -1, -2


class Window(Scalars):
    """Which slots of the hull's ring are in use: `kept` of them, counting back from `newest`."""

    newest: int
    kept: int
    travelled: float
    """The length of the steps that have yet to be added to every `Hull.distance`."""
    farthest: float
    """An upper bound on the entries of `Hull.distance` that are in use."""
    sifting: bool
    """Whether gradients with a positive `Hull.excess` are being left out."""


class Gradients(Protocol):
    """Where a hull keeps its earlier gradients."""

    @property
    def G(self) -> Matrix:
        """The rows that hold copies of gradients."""

    def put(self, hull: "Hull", g: Vector, origin: int) -> None:
        """Keep g as the hull's newest."""

    def load(self, hull: "Hull", earlier: int, first: int, last: int, tile: Matrix) -> None:
        """Write ``[first:last]`` of `earlier` gradients to `tile`, from row 1 on.

        Row 0 already holds those elements of the iterate's gradient.
        """

    def error(self, Q: Matrix, earlier: int) -> float:
        """A bound on the rounding error in the loaded gradients, whose Gram matrix is Q."""


@component
class Copies(NamedTuple):
    """Keeps the hull's gradients as plain copies, with a row for each slot."""

    G: Matrix

    def put(self, hull: "Hull", g: Vector, origin: int) -> None:
        copy(g, self.G[hull.window.newest])

    def load(self, hull: "Hull", earlier: int, first: int, last: int, tile: Matrix) -> None:
        for age in range(earlier):
            copy(self.G[hull.slot(age), first:last], tile[age + 1, : last - first])

    def error(self, Q: Matrix, earlier: int) -> float:
        return 0.0


@component
class Hull(NamedTuple):
    """The gradient at the iterate, and a ring of earlier ones from nearby."""

    x: Vector
    g: Vector
    lower: Vector
    """The lower bounds. This and `upper` are empty if the problem has no bounds."""
    upper: Vector
    radius: float
    store: Gradients
    distance: Vector
    intercept: Vector
    """For each slot, the value at 0 of its tangent plane."""
    excess: Vector
    """Scratch for how far each tangent plane misses f at the iterate, beyond what is allowed."""
    window: Window
    room: MinNorm

    def forget(self) -> None:
        window = self.window
        window.kept = window.newest = 0
        window.travelled = window.farthest = 0.0

    def slot(self, age: int) -> int:
        slot = self.window.newest - age
        return slot if slot >= 0 else slot + self.distance.size

    def remember(self, g: Vector, distance: float, intercept: float) -> None:
        """Keep a gradient that was taken at `distance` from the iterate."""
        self.keep(g, distance, intercept, ASIDE)

    def leave(self, step: float, intercept: float, origin: int) -> None:
        """Keep the iterate's gradient before a move of length `step`, and drop distant ones.

        `origin` is ITERATE, or the row in which the method keeps this step's y.
        """
        window, distance = self.window, self.distance
        window.travelled += step
        if not window.farthest + window.travelled <= self.radius:
            slot, farthest = window.newest, 0.0
            for age in range(window.kept):
                distance[slot] = away = distance[slot] + window.travelled
                if not away <= self.radius:
                    window.kept = age
                    break
                slot, farthest = (slot or distance.size) - 1, max(farthest, away)
            window.travelled, window.farthest = 0.0, farthest
        self.keep(self.g, step, intercept, origin)

    def keep(self, g: Vector, distance: float, intercept: float, origin: int) -> None:
        if distance <= self.radius:
            window, slots = self.window, self.distance.size
            window.newest, window.kept = self.slot(slots - 1), min(window.kept + 1, slots)
            self.distance[window.newest] = before = distance - window.travelled
            window.farthest = max(window.farthest, before)
            self.intercept[window.newest] = intercept
            self.store.put(self, g, origin)

    def load(self, earlier: int, first: int, last: int, tile: Matrix) -> None:
        """Write ``[first:last]`` of g and of `earlier` gradients before it to rows of `tile`."""
        copy(self.g[first:last], tile[0, : last - first])
        self.store.load(self, earlier, first, last, tile)

    def measure(self, earlier: int) -> tuple[float, float]:
        """The certificate from g and `earlier` gradients before it, and the flops it took."""
        return _measure(self, earlier)

    def aggregate(self, v: Vector) -> float:
        """Write the shortest combination of the gradients to `v`, and return its length."""
        earlier = self.window.kept
        certificate = self.measure(earlier)[0]
        for first in range(0, v.size, TILE):
            out = v[first : first + TILE]
            self.load(earlier, first, first + out.size, self.room.tile)
            self.weigh(earlier, out)
        return certificate

    def weigh(self, earlier: int, out: Vector) -> None:
        """Combine the rows that have been loaded, by the weights of the last `measure`."""
        u, tile = self.room.u, self.room.tile
        scale(u[0], tile[0, : out.size], out)
        for k in range(1, earlier + 1):
            if u[k] > 0:
                accumulate(u[k], tile[k, : out.size], out)


@kernel
def _measure(hull: Hull, earlier: int) -> tuple[float, float]:
    """`Hull.measure`, as a kernel that is not inlined, so that it is compiled only once."""
    shortest, flops = hull.room.solve(Recent(hull, earlier), earlier + 1, hull.x.size)
    return shortest + hull.store.error(hull.room.Q, earlier), flops


@kernel
def confirms(hull: Hull, earlier: int, f: float, scales: Scales, tolerance: float) -> bool:
    """Whether the gradients whose planes pass close to f give a certificate in any units."""
    x, excess, tile = hull.x, hull.excess[:earlier], hull.room.tile
    fill(0.0, excess)
    for first in range(0, x.size if earlier else 0, TILE):
        here = x[first : first + TILE]
        hull.load(earlier, first, first + here.size, tile)
        for age in range(earlier):
            excess[age] += dot(tile[age + 1, : here.size], here)
    allowed = scales.allowed_error(f, moment(scales.radius, x, hull.g))
    for age in range(earlier):
        excess[age] = abs(f - hull.intercept[hull.slot(age)] - excess[age]) - allowed

    hull.window.sifting = True
    certificate = hull.measure(earlier)[0]
    confirmed = certificate <= tolerance and scales.is_flat(f, certificate)
    for first in range(0, x.size if confirmed else 0, TILE):
        p = hull.room.v[: min(TILE, x.size - first)]
        Recent(hull, earlier).load(first, p.size, tile)
        hull.weigh(earlier, p)
        confirmed &= count_untouched(scales.noise(), scales.first[first : first + p.size], p) == 0
    hull.window.sifting = False
    return confirmed


@component
class Recent(NamedTuple):
    """The hull's gradients, newest first, as `MinNorm` reads them."""

    hull: Hull
    earlier: int

    def load(self, first: int, width: int, tile: Matrix) -> None:
        hull, last = self.hull, first + width
        hull.load(self.earlier, first, last, tile)
        for age in range(self.earlier if hull.window.sifting else 0):
            if not hull.excess[age] <= 0:
                copy(tile[0, :width], tile[age + 1, :width])
        if hull.lower.size:
            x, lower, upper = hull.x[first:last], hull.lower[first:last], hull.upper[first:last]
            for k in range(self.earlier + 1):
                drop_outward(x, lower, upper, tile[k, :width])


def _inward(x: Number, lower: Number, upper: Number, g: Number) -> Number:
    return choose(((g > 0) & (x <= lower)) | ((g < 0) & (x >= upper)), 0.0, g)


@lanewise
def drop_outward(x: Vector, lower: Vector, upper: Vector, g: Vector) -> None:
    """Zero the components of g against which x could step only by leaving the box."""
    for i in range(g.size):
        g[i] = _inward(x[i], lower[i], upper[i], g[i])


@lanewise
def inward_square(x: Vector, lower: Vector, upper: Vector, g: Vector) -> float:
    """The squared norm of what `drop_outward` would leave of g."""
    square = 0.0
    for i in range(g.size):
        component = _inward(x[i], lower[i], upper[i], g[i])
        square += component * component
    return square


def earlier_gradients(n: int) -> int:
    """How many gradients the hull copies, beside the iterate's own."""
    return min(100, 2 * n, n + 10) if n <= 5000 else min(20, max(2, _MOST_NUMBERS // n))


def hull_reals(k: int, n: int) -> int:
    """About how many numbers a hull of `k` earlier gradients keeps."""
    return k * n + (k + 1) * (2 * (k + 1) + min(n, TILE))


def hull(
    x: Vector,
    g: Vector,
    lower: Vector,
    upper: Vector,
    radius: float,
    k: int,
    storage: Storage,
    store: Gradients | None = None,
) -> Hull:
    """Allocate a hull of up to `k` earlier gradients, which reads the iterate from `x` and `g`."""
    n = x.size
    store = store or Copies(storage.reals(k, n))
    distance, intercept, excess = storage.reals(k), storage.reals(k), storage.reals(k)
    window, room = storage.scalars(Window), min_norm(k + 1, n, storage)
    return Hull(x, g, lower, upper, radius, store, distance, intercept, excess, window, room)
