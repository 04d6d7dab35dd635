"""The tests that keep a certificate from being small only because of the problem's units.

A tolerance and a radius have units, so a tiny f passes any tolerance, and a tiny x lies within any
radius. These tests compare the certificate with what the run itself has come through. They serve
the compiled solvers and the foreign ones. The solvers that are written in NumPy use ``sizes``.
"""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Vector
from ...kernels.arithmetic import INFINITY, Number, choose, norm
from ...kernels.marks import component, inline_kernel, kernel, lanewise
from ...kernels.storage import Scalars, Storage

LOOSEST = 1e-3
"""At most this share of the size of f is negligible, however large the tolerance is.

A larger tolerance is taken to mean that f has large units.
"""
_ROUNDING = 16 * float(np.finfo(float).eps)
_SAME_ORDER = 100.0
NOISE = 1e-13  # A component below this share of the steepest gradient counts as rounding.
_PROBE = 1e-2  # A probe moves each variable by this share of its value.


@kernel
def size_of_f(f: float, fall: float, most: float, near_zero: float) -> float:
    """The size against which a change in f is judged, given how far f has fallen in the run.

    It is |f| as a rule. Where f is near 0 it is the share `near_zero` of the fall, up to 1. It is
    never more than the share `most` of the fall, which a constant added to f does not change.
    """
    return min(most * fall, max(abs(f), min(near_zero * fall, 1.0)))


class RunSoFar(Scalars):
    """What a run has come through, which gives the scales of f, x and the gradient."""

    top: float
    """The value of f at the start."""
    steepest: float
    """The length of the longest gradient at an iterate no higher than the start."""
    path: float
    """The distance travelled."""


@component
class Scales(NamedTuple):
    """The tests of a certificate that do not depend on the units of f and x."""

    share: float
    """A change in f below this share of its size counts as no change."""
    radius: float
    first: Vector
    """The size of each component of the first gradient, or 0 once that has been far exceeded."""
    so_far: RunSoFar

    def allowed_error(self, f: float, moment: float) -> float:
        """By how much the tangent plane at another point may miss f here, given Σ|gᵢ|(|xᵢ| + r).

        A larger error shows that the gradient is from far away, or from across a jump.
        """
        if self.radius == INFINITY:
            return INFINITY
        size = size_of_f(f, self.so_far.top - f, 1.0, 1e-2)
        return max(self.share * max(size, 1e-3 * moment), _ROUNDING * abs(f))

    def is_flat(self, f: float, p: float) -> bool:
        """Whether a certificate of length p is short beside the gradients that came before.

        From a very steep start that is easy, so it must also promise little of what is left of f.
        """
        so_far = self.so_far
        is_spent = self.radius == INFINITY or abs(f) <= 1e-3 * self.share * (so_far.top - f)
        promises_little = is_spent or p * so_far.path <= 1e3 * self.share * abs(f)
        return p <= 10 * self.share * so_far.steepest and promises_little

    def noise(self) -> float:
        """The size below which a component of the certificate is put down to rounding."""
        return INFINITY if self.radius == INFINITY else NOISE * self.so_far.steepest

    def needs_probe(self, f: float) -> bool:
        """Whether f has fallen too little to give a scale, as from a start at the minimiser."""
        return self.so_far.top - f <= 1e-4 * abs(f)


def scales(tolerance: float, radius: float, n: int, storage: Storage) -> Scales:
    """Allocate the scales of a run.

    The negligible share is never below 1e-6, so a tighter tolerance bounds only the certificate's
    length.
    """
    share = min(max(tolerance, 1e-6), LOOSEST)
    return Scales(share, radius, storage.reals(n), storage.scalars(RunSoFar))


def is_exceeded(first: Number, g: Number) -> Number:
    return abs(g) > _SAME_ORDER * first


def is_untouched(first: Number, p: Number, noise: float) -> Number:
    """Whether a component of the certificate `p` is still about what it was in the first gradient.

    The run has then made no progress in that variable, as happens when its unit is far the largest.
    """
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
    """Σ|gᵢ|(|xᵢ| + radius), which is the size of the terms in a tangent plane near x."""
    total = 0.0
    for i in range(g.size):
        total += abs(g[i]) * (abs(x[i]) + radius)
    return total


@inline_kernel
def probe(x: Number, g: Number) -> Number:
    """A point a little way downhill, where the gradient is far longer if x is a minimiser."""
    return x + _PROBE * abs(x) * (1.0 * (g < 0) - 1.0 * (g > 0))


@kernel
def is_far_longer(there: Vector, g: Vector) -> bool:
    """Whether the gradient `there`, at the `probe`, is far longer than g and unlike it throughout.

    This overwrites `there`.
    """
    length = norm(there)
    note_first(there, there)
    return 1e3 * norm(g) <= length < INFINITY and count_untouched(NOISE * length, there, g) == 0
