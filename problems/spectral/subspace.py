"""The leading eigenpairs of a sparse matrix that changes a little at a time.

This is subspace iteration with a Chebyshev filter (Zhou, Saad, Tiago and Chelikowsky 2006), started
from the last call's vectors. A block method does not mind that the eigenvalues of interest are
nearly equal, which near an optimum they are.

A warm start alone can miss an eigenvalue that rises from below, if its vector is orthogonal to the
block. So every pass also filters fresh random probes, strongly enough to bring out any such vector.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...base.arrays import Matrix, Vector
from ..instances import generator
from .affine import Symmetric
from .eigenpairs import Eigenpairs, Ritz, rayleigh_ritz

PROBES = 4
# A filter must amplify the top by this times √order. A probe then shows a missed vector, unless it
# has 30 times less along that vector than is usual.
_PROBE_GAIN = 30.0
# The error should fall to this share of the warm start's error, which shows how far f moves from
# point to point.
_IMPROVEMENT = 0.01
# A filter may use single precision if the allowed error exceeds this share of the spectrum's width.
_SINGLE = 1e-10
_ROUNDING = 1e-16
_COLUMNS = 32  # This many columns are filtered at a time, so that they stay in the cache.
_MOST_DEGREE = 300
_PASSES = 30
_POWER_STEPS = 6


class Accuracy(NamedTuple):
    """How many eigenvalues are needed, and how accurately, to evaluate a smoothed maximum.

    That maximum is mu·log Σ exp(λᵢ/mu), over the `top` largest eigenvalues.
    """

    mu: float
    top: int

    @property
    def tight(self) -> float:
        """An error that no line search on this function notices."""
        return 2e-4 * self.mu

    @property
    def loose(self) -> float:
        """An error that is allowed at a point far from the last."""
        return 2e-2 * self.mu

    def count(self, values: Vector) -> int:
        """How many of the values have any weight: 5e-5 of the largest one's, or more."""
        return min(int((values >= values[0] - 10 * self.mu).sum()), self.top)

    def errors(self, ritz: Ritz) -> Vector:
        """Each value's error, times the weight that it would have without that error."""
        errors = ritz.errors()[: self.top]
        hoped = ritz.pairs.values[: self.top] + errors
        weights = np.exp(np.maximum(hoped - hoped.max(), -700 * self.mu) / self.mu)
        weighted: Vector = errors * weights / weights.sum()
        return weighted


def block_size(wanted: int) -> int:
    """How many vectors to keep in order to find `wanted` eigenpairs.

    Spare vectors widen the gap below the wanted ones, and so shorten the filter.
    """
    return wanted + max(12, wanted // 3)


def refine(W: Symmetric, V: Matrix, most: int, seed: int, accuracy: Accuracy) -> Eigenpairs | None:
    """Improve the columns of V, and grow them to at most `most`, until they reach `accuracy`.

    The result is None if they do not converge.
    """
    order, random, floor = W.shape[0], generator(0, seed), lower_bound(W)
    ritz, probed, crowd = rayleigh_ritz(W, V), False, -math.inf
    errors = accuracy.errors(ritz)
    allowed = min(max(_IMPROVEMENT * errors.sum(), accuracy.tight), accuracy.loose)
    allowed = max(allowed, _ROUNDING * abs(floor))
    for _ in range(_PASSES):
        (values, V), error, wanted = ritz.pairs, errors.sum(), accuracy.count(ritz.pairs.values)
        size, missing = V.shape[1], min(block_size(wanted), most) - V.shape[1]
        if probed and error <= allowed and (missing <= 0 or size >= wanted + PROBES):
            return ritz.pairs
        if not floor < (ceiling := max(values[-1], crowd)) < values[0]:
            return None
        polynomial = _Filter(W, floor, ceiling, allowed > _SINGLE * (values[0] - floor))
        fresh = random.standard_normal((order, max(PROBES, min(missing, size))))
        needed = polynomial.degree(values[0], _PROBE_GAIN * math.sqrt(order))
        fresh = polynomial.apply(fresh, min(needed, _MOST_DEGREE))
        probed, level = needed <= _MOST_DEGREE, _crowd_level(W, V, fresh)
        if polynomial.degree(level, _PROBE_GAIN) < needed and probed:
            probed, crowd = False, level  # The next filter will damp the crowd.
        elif error > allowed and level < crowd:
            # Everything above the crowd is in the block by now, and the errors lie below it.
            crowd = -math.inf
        if error > allowed:
            faulty = float(errors @ values[: errors.size] / error)
            degree = polynomial.degree(faulty, 2 * math.sqrt(error / allowed))
            V = polynomial.apply(V, min(degree, needed, _MOST_DEGREE))
        # A filter that must be so long has a cluster at the end of the block, so the block grows.
        keep = min(most, size + max(missing, PROBES if needed > _MOST_DEGREE else 0))
        ritz = rayleigh_ritz(W, np.hstack([V, fresh]), keep)
        errors = accuracy.errors(ritz)
    return None


def _crowd_level(W: Symmetric, V: Matrix, probes: Matrix) -> float:
    """A level above which the probes found a *crowd*: one direction outside V for each probe.

    If the filter lifts that level too, there may be more such directions, and a higher one hidden
    among them. That happens when the block ends in a stray vector from far down the spectrum.
    """
    outside = np.linalg.qr(probes - V @ (V.T @ probes))[0]  # scipy's QR would wake a second BLAS.
    return float(np.linalg.eigvalsh(outside.T @ (W @ outside))[0])


def lower_bound(W: Symmetric) -> float:
    """A number below every eigenvalue: Gershgorin's bound, after a nearly optimal scaling."""
    diagonal, magnitudes = W.diagonal(), abs(W)
    shift = diagonal.max() + 0.1 * magnitudes.data.max(initial=0) + np.finfo(float).tiny
    added, v = shift - diagonal - abs(diagonal), np.ones(W.shape[0])
    for _ in range(_POWER_STEPS):
        product = magnitudes @ v + added * v
        ratio, v = (product / v).max(), product / product.max()
    return float(shift - ratio)


class _Filter:
    """Chebyshev polynomials of W that stay within ±1 on [low, high], and soar above it."""

    def __init__(self, W: Symmetric, low: float, high: float, single: bool) -> None:
        self._centre, self._radius = (high + low) / 2, (high - low) / 2
        shifted = W - self._centre * sparse.eye_array(W.shape[0], format="csr")
        self._doubled = (shifted * (2 / self._radius)).astype(np.float32 if single else float)

    def degree(self, value: float, gain: float) -> int:
        """The least degree that multiplies an eigenvector of `value` by `gain`."""
        rate = math.acosh(max((value - self._centre) / self._radius, 1 + 1e-15))
        return math.ceil(math.acosh(gain) / rate)

    def apply(self, V: Matrix, degree: int) -> Matrix:
        firsts = range(0, V.shape[1], _COLUMNS)
        blocks = [self._apply(V[:, k : k + _COLUMNS], degree) for k in firsts]
        return np.asarray(np.hstack(blocks), float)

    def _apply(self, V: Matrix, degree: int) -> Matrix:
        V = np.ascontiguousarray(V, self._doubled.dtype)
        previous, latest = V, np.asarray(self._doubled @ V / 2)
        for _ in range(degree - 1):
            following = self._doubled @ latest
            following -= previous
            previous, latest = latest, following
        return latest
