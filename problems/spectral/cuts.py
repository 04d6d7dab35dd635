"""Turns any point of Max-Cut's dual into a cut, and into bounds on the relaxation's value.

With C = L/4, the relaxation maximises ⟨C, X⟩ over X ⪰ 0 with a unit diagonal. A cut is a vector s
of signs, and its weight is s'Cs.
"""

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Matrix, Vector
from ..instances import generator
from .affine import Symmetric
from .eigenpairs import Eigenpairs
from .subspace import lower_bound

_ROUNDING = 1e-12  # This share of the matrix's norm exceeds the eigensolvers' error.
_ASCENT_STEPS = 300
_HYPERPLANES, _IMPROVED = 200, 10


class Bounds(NamedTuple):
    """A cut, and bounds on the relaxation's value.

    cut_value <= primal_value <= the relaxation's value <= upper_bound.
    """

    upper_bound: float
    primal_value: float
    certified_gap: float
    cut_value: float
    cut: Vector


def bounds(C: Symmetric, y: Vector, pairs: Eigenpairs) -> Bounds:
    """Compute the bounds and a cut at y, where `pairs` are the leading eigenpairs of C − Diag(y).

    Adding λ₁ to every yᵢ makes y feasible, so Σyᵢ + nλ₁ is an upper bound whatever the penalty. At
    an optimum the leading eigenvectors span X, so they start an ascent over X = VV'.
    """
    (values, Q), n = pairs, y.size
    error = _ROUNDING * (abs(C).sum(axis=1).max() + abs(y).max())
    upper = math.fsum(y) + n * float(values[0] + error)
    random, depths = generator(0, n), values[0] - values
    weights = np.exp(-3 * depths / (depths[-1] or 1.0))
    # A vertex that no leading eigenvector touches still needs a direction.
    V = _ascend(C, Q * weights + 1e-3 / math.sqrt(n) * random.standard_normal(Q.shape))
    primal = float(np.vdot(V, C @ V))
    cut = _round(C, V @ random.standard_normal((V.shape[1], _HYPERPLANES)))
    weight = float(cut @ (C @ cut))
    primal = max(primal, weight)  # ss' is feasible too
    return Bounds(upper, primal, certified_gap=upper - primal, cut_value=weight, cut=cut)


def rank(n: int) -> int:
    """How many eigenvectors to give `bounds`, for a graph of n vertices.

    Some optimal X has a rank of at most √(2n) (Pataki 1998). More than 32 seldom help.
    """
    return min(math.isqrt(2 * n), 32)


def _ascend(C: Symmetric, V: Matrix) -> Matrix:
    """Raise ⟨C, VV'⟩ over V with unit rows (Burer and Monteiro 2003), by Nesterov's method."""
    V = previous = _unit_rows(V)
    width = -lower_bound(-C) - lower_bound(C)
    for k in range(_ASCENT_STEPS if width > 1e-300 else 0):
        ahead = _unit_rows(V + k / (k + 3) * (V - previous))
        slope = C @ ahead
        slope -= np.einsum("ik,ik->i", slope, ahead)[:, None] * ahead
        previous, V = V, _unit_rows(ahead + slope / width)
    return V


def _unit_rows(V: Matrix) -> Matrix:
    rows: Matrix = V / np.sqrt(np.einsum("ik,ik->i", V, V))[:, None]
    return rows


def _round(C: Symmetric, sides: Matrix) -> Vector:
    """Round to cuts by Goemans and Williamson's hyperplanes, improve a few, and give the best."""
    S = np.where(sides >= 0, 1.0, -1.0)
    leading = np.argsort(-np.einsum("ik,ik->k", S, C @ S), kind="stable")[:_IMPROVED]
    cut = max((_improve(C, S[:, k].copy()) for k in leading), key=lambda s: float(s @ (C @ s)))
    signed: Vector = cut * cut[0]
    return signed


def _improve(C: Symmetric, s: Vector) -> Vector:
    """Move one vertex at a time to the other side, for as long as that gains anything."""
    diagonal, Cs, least = C.diagonal(), C @ s, _ROUNDING * abs(C.data).max(initial=0)
    while (gains := diagonal - s * Cs).max() > least:
        i = gains.argmax()
        row = slice(C.indptr[i], C.indptr[i + 1])
        Cs[C.indices[row]] -= 2 * s[i] * C.data[row]
        s[i] = -s[i]
    return s
