"""The tests that keep a certificate from being small only because of the problem's units.

A tolerance and a radius have units, so a tiny f passes any tolerance, and a tiny x lies within any
radius. These tests compare the certificate with what the run itself has come through. They are
for the solvers that keep no points; ``evidence`` has the sizes for those that do.
"""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Vector
from ...kernels.arithmetic import INFINITY, Number, choose, norm
from ...kernels.marks import inline_kernel, kernel, lanewise, part
from ...kernels.storage import Scalars, Storage

LOOSEST = 1e-3
"""A larger tolerance is taken to show that f has large units, and counts as this share of it."""
_ROUNDING = 16 * float(np.finfo(float).eps)
_SAME_ORDER = 100.0
_NOISE = 1e-13  # of the steepest gradient
_PROBE = 1e-2  # of each variable: how far a probe moves it


class Course(Scalars):
    top: float
    """f at the start."""
    steepest: float
    """The longest gradient at a point no higher than that."""
    path: float
    """The distance travelled."""


@part
class Scales(NamedTuple):
    share: float
    """Of the size of f, that is negligible."""
    radius: float
    first: Vector
    """The size of each component of the first gradient, or 0 once that has been far exceeded."""
    course: Course

    def allowed_error(self, f: float, moment: float) -> float:
        """By how much the tangent plane at another point may miss f here, given Σ|gᵢ|(|xᵢ| + r).

        A larger error shows that the gradient is from far away, or from across a jump.
        """
        if self.radius == INFINITY:
            return INFINITY
        fall = self.course.top - f
        size = min(fall, max(abs(f), min(1e-2 * fall, 1.0)))
        return max(self.share * max(size, 1e-3 * moment), _ROUNDING * abs(f))

    def is_flat(self, f: float, p: float) -> bool:
        """Whether a certificate of length p is short beside the gradients that came before.

        From a very steep start that is easy, so it must also promise little of what is left of f.
        """
        course = self.course
        is_spent = self.radius == INFINITY or abs(f) <= 1e-3 * self.share * (course.top - f)
        promises_little = is_spent or p * course.path <= 1e3 * self.share * abs(f)
        return p <= 10 * self.share * course.steepest and promises_little

    def noise(self) -> float:
        return INFINITY if self.radius == INFINITY else _NOISE * self.course.steepest

    def needs_probe(self, f: float) -> bool:
        """Whether f has fallen too little to give a scale, as from a start at the minimiser."""
        return self.course.top - f <= 1e-4 * abs(f)


def scales(tolerance: float, radius: float, n: int, storage: Storage) -> Scales:
    """A tolerance that is tighter than usual is left to the test that has units."""
    share = min(max(tolerance, 1e-6), LOOSEST)
    return Scales(share, radius, storage.reals(n), storage.scalars(Course))


def is_exceeded(first: Number, g: Number) -> Number:
    return abs(g) > _SAME_ORDER * first


def is_untouched(first: Number, p: Number, noise: float) -> Number:
    """Whether a variable's gradient is still what it was, as when its unit is far the largest."""
    return (abs(p) > noise) & (abs(p) * _SAME_ORDER > first) & (abs(p) <= _SAME_ORDER * first)


@lanewise
def note_first(g: Vector, first: Vector) -> None:
    for i in range(first.size):
        first[i] = abs(g[i])


@lanewise
def note_exceeded(g: Vector, first: Vector) -> None:
    for i in range(first.size):
        first[i] = choose(is_exceeded(first[i], g[i]), 0.0, first[i])


@lanewise
def count_untouched(noise: float, first: Vector, p: Vector) -> float:
    count = 0.0
    for i in range(p.size):
        count += choose(is_untouched(first[i], p[i], noise), 1.0, 0.0)
    return count


@lanewise
def moment(radius: float, x: Vector, g: Vector) -> float:
    total = 0.0
    for i in range(g.size):
        total += abs(g[i]) * (abs(x[i]) + radius)
    return total


@inline_kernel
def probe(x: Number, g: Number) -> Number:
    """A point a little way downhill, where the gradient is far longer if x is a minimiser."""
    return x + _PROBE * abs(x) * (1.0 * (g < 0) - 1.0 * (g > 0))


@kernel
def dwarfs(there: Vector, g: Vector) -> bool:
    """Whether the gradient at the `probe` is far longer than g, in each variable. It is spoilt."""
    length = norm(there)
    note_first(there, there)
    return 1e3 * norm(g) <= length < INFINITY and count_untouched(_NOISE * length, there, g) == 0
