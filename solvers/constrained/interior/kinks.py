"""The terms |a′x − b| of an objective that is a black box, as its gradients show them.

Across such a kink the gradient jumps by 2a, and the place of the jump gives b. Hinges and convex
piecewise linear costs are sums of these terms and a linear one. What remains of f is smooth.
"""

from functools import partial

import numpy as np
from scipy import sparse

from ....base.arrays import Sparse, Vector
from ..system import Point
from .pattern import Pattern
from .region import Gradient, Probe, Region

_PIECES, _BISECTIONS = 16, 52
_STRAY = 20  # So many jumps that are not such terms never end a sweep.
_FADED = 1e-3  # A rise in slope is smooth if bisection shrinks it to this share.
# The next three are in units of x. Within the first, rounding hides which side of a kink x is on.
_BLUR = 1e-13
_NUDGE = 2e-12
_ACROSS = 1e-10  # A jump is measured from this far on either side.


class Kinks:
    """The terms |Ax − b| that have been found in f."""

    def __init__(self, region: Region) -> None:
        self.region, self.A, self.b = region, sparse.csr_array((0, region.x.size)), np.zeros(0)

    def smooth_part(self, probe: Probe, x: Vector) -> Point:
        """Evaluate f without its kinks, at x or so near to it that no kink's side is in doubt."""
        return self.without(probe(self.beside(x)))

    def beside(self, x: Vector) -> Vector:
        region, sizes = self.region, abs(self.A)
        blur, moved = sizes @ (_BLUR * (region.unit + np.abs(x))), x
        for _ in range(20):
            if not (is_on := np.abs(self.A @ moved - self.b) < blur).any():
                break
            nudged = region.inside(x + region.move(_NUDGE), 0.0)
            moved = np.where(is_on @ sizes > 0, nudged, moved)
        return region.inside(moved, 0.0)

    def without(self, point: Point) -> Point:
        r = self.A @ point.x - self.b
        return point._replace(f=point.f - np.abs(r).sum(), g=point.g - np.sign(r) @ self.A)

    def sweep(self, probe: Probe, pattern: Pattern, width: float) -> bool:
        """Add up to one kink on each axis, within `width` units. Return whether to sweep again.

        That is not worth while if most of the jumps that were met belong to no such term.
        """

        def gradient(x: Vector) -> Vector:
            return self.smooth_part(probe, x).g

        before, met, is_coupled = self.b.size, 0, bool(pattern.coupled.any())
        for colour in range(pattern.colours.max() + 1):
            is_moved = (pattern.colours == colour) & (self.region.unit > 0)
            x, is_kink = _bisect(gradient, self.region, width, is_moved, is_coupled)
            if is_kink.any():
                met += is_kink.sum()
                self._measure(gradient, pattern, x, np.flatnonzero(is_kink))
            if met > 4 * (self.b.size - before) + _STRAY:
                return False
        return bool(self.b.size > before)

    def _measure(self, gradient: Gradient, pattern: Pattern, x: Vector, axes: Vector) -> None:
        """Add the kinks that cross the `axes` at x, if they are the same a short way off."""
        region, is_moved = self.region, np.isin(np.arange(x.size), axes)
        jumps = partial(
            _jumps, gradient, pattern.known[:, axes].T, _ACROSS * region.unit * is_moved
        )
        A = jumps(x)
        own, b = A[np.arange(axes.size), axes], A @ x
        aside = region.inside(x, 2e-4) + region.move(1e-4)
        aside[axes] -= np.where(own > 0, (A @ aside - b) / own, 0.0)
        change = abs(jumps(region.inside(aside, 2 * _ACROSS)) - A) @ region.unit
        kept = np.flatnonzero((own > 0) & (change < 1e-7 * abs(A) @ region.unit))
        self.A, self.b = sparse.vstack([self.A, A[kept]], format="csr"), np.append(self.b, b[kept])


def _bisect(
    gradient: Gradient, region: Region, width: float, is_moved: Vector, is_coupled: bool
) -> tuple[Vector, Vector]:
    """Close in on the steepest rise in slope along many axes at once, and say which are jumps."""
    centre, *corners = region.sample(width)
    low, high = np.where(is_moved, corners, centre)
    places = np.linspace(low, high, _PIECES + 1)
    slopes = np.array([gradient(x) for x in places])
    rises = np.diff(slopes, axis=0)
    # A kink makes the rise over its piece stand out from those beside it, however f curves.
    excess = 1e-3 * rises - np.pad(np.diff(rises, 2, axis=0), [(1, 1), (0, 0)])
    pieces = np.nan_to_num(excess, nan=-np.inf).argmax(axis=0) + np.array([[0], [1]])
    low, high = np.take_along_axis(places, pieces, 0)
    g_low, g_high = gradient(low), gradient(high)
    least = np.maximum(_FADED * np.abs(g_high - g_low), 1e-9 * np.abs(g_high))
    least = np.maximum(least, 1e-12 * np.abs(g_high * region.unit).max() / region.unit)
    for _ in range(_BISECTIONS):
        if not (is_kink := is_moved & (g_high - g_low > least)).any():
            break
        g = gradient(middle := (low + high) / 2)
        is_below = g - g_low > g_high - g
        low, high = np.where(is_below, low, middle), np.where(is_below, middle, high)
        g_low, g_high = np.where(is_below, g_low, g), np.where(is_below, g, g_high)
        if is_coupled:  # Each slope has changed with the other variables too.
            g_low, g_high = gradient(low), gradient(high)
    return np.where(is_kink, (low + high) / 2, centre), is_kink


def _jumps(gradient: Gradient, rows: Sparse, step: Vector, x: Vector) -> Sparse:
    """Half the jump in the gradient across x, shared out among the `rows` of a pattern."""
    near, far = (gradient(x + k * step) - gradient(x - k * step) for k in (1, 2))
    # The smooth part doubles with the step, and so cancels.
    jump = np.where(np.abs(far - near) < 1e-3 * np.abs(near), near - far / 2, 0.0)
    A = sparse.csr_array(rows.multiply(jump))
    A.eliminate_zeros()
    return A
