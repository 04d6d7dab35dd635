"""The few largest eigenpairs of a sparse matrix, by inverse iteration on a block of vectors.

Near an optimum they lie in a tight cluster, which Lanczos's method takes thousands of steps to
resolve. But a hundred steps find where the cluster is. With a shift σ just above it, (σI − W)⁻¹
sets it far apart from the rest, and a Cholesky factor of σI − W shows that nothing lies above.

Each pass solves for a correction from the residuals, so single precision is enough for the factor.
"""

import numpy as np
from scipy import linalg, sparse

from ...base.arrays import Vector
from ..instances import generator
from . import elimination
from .affine import Symmetric
from .eigenpairs import Eigenpairs, rayleigh_ritz

LEAST_ORDER = 500
_MOST_ORDER, _MOST_CORE = 20_000, 3000
_STEPS = 120
_BLOCK, _MOST_BLOCKS = 24, 4
_PASSES = 40
_SLOW = 0.25  # The block grows if a pass leaves more than this share of the error.

# These are relative to the matrix's norm.
_MOST_REACH = 1e-4
_LEAST_MARGIN = 3e-6  # Single precision needs the shift to be at least this far above λ₁.
_TOLERANCE = 3e-13


def near_largest(W: Symmetric, most: int, reach: float, floor: float) -> Eigenpairs | None:
    """Do as `eigensolver.near_largest`, or return None where another method is better."""
    if not _suits(W):
        return None
    norm = float(abs(W).sum(axis=1).max())
    if norm < np.finfo(float).tiny or reach > _MOST_REACH * norm:
        return None
    rows, rounds = elimination.ordering(W)
    W = (W[rows][:, rows] if rounds else W) / norm
    pairs = _iterate(W, rounds, most, reach=reach / norm, floor=floor / norm)
    return pairs and Eigenpairs(pairs.values * norm, pairs.vectors[np.argsort(rows)])


def footprint(W: Symmetric) -> int:
    """About the most bytes that `near_largest` takes."""
    vectors = 8 * 7 * _MOST_BLOCKS * _BLOCK * W.shape[0]
    return int(4 * elimination.ordering(W).core ** 2 + vectors) if _suits(W) else 0


def _suits(W: Symmetric) -> bool:
    if not (sparse.issparse(W) and LEAST_ORDER <= W.shape[0] <= _MOST_ORDER):
        return False
    return elimination.ordering(W).core <= _MOST_CORE


def _iterate(
    W: Symmetric, rounds: tuple[int, ...], most: int, reach: float, floor: float
) -> Eigenpairs | None:
    order = W.shape[0]
    random, identity = generator(0, order), sparse.eye_array(order, format="csr")
    estimate, margin = _estimate(W, random.standard_normal(order))
    while not (factors := elimination.Factors.of((estimate + margin) * identity - W, rounds)):
        margin *= 5
    shift = estimate + margin
    if shift + _LEAST_MARGIN < floor - reach:
        return Eigenpairs(np.empty(0), np.empty((order, 0)))
    V = factors.solve(random.standard_normal((order, _BLOCK))).astype(float)
    for passes in range(_PASSES):
        (values, V), R, squares = rayleigh_ritz(W, V)
        errors, least = np.sqrt(squares), max(values[0], floor) - reach
        wanted = int(np.clip((values >= least).sum(), 1, most))
        # The next value may not have risen into reach yet.
        complete = wanted == most or (values + errors)[wanted:][:1].max(initial=-np.inf) < least
        if complete and wanted < values.size and errors[:wanted].max() < _TOLERANCE:
            return Eigenpairs(values[:wanted], V[:, :wanted])
        V += factors.solve(R)
        slow = passes > 1 and shift - values[wanted - 1] > _SLOW * (shift - values[-1])
        if slow and values.size < _MOST_BLOCKS * _BLOCK:
            fresh = factors.solve(random.standard_normal((order, _BLOCK)))
            V = np.hstack([V, factors.solve(fresh - V @ (V.T @ fresh))])
    return None


def _estimate(W: Symmetric, v: Vector) -> tuple[float, float]:
    """A number just below λ₁, by Lanczos's method, and about how far below it can be."""
    diagonal: list[float] = []
    v, previous, beside = v / np.linalg.norm(v), 0 * v, [0.0]
    while len(diagonal) < _STEPS:
        w = W @ v - beside[-1] * previous
        diagonal.append(w @ v)
        w -= diagonal[-1] * v
        beside.append((w @ w) ** 0.5)
        if beside[-1] < _TOLERANCE:
            break
        previous, v = v, w / beside[-1]
    early, late = (
        linalg.eigvalsh_tridiagonal(diagonal[:steps], beside[1:steps])[-1]
        for steps in (min(len(diagonal), _STEPS // 2), len(diagonal))
    )
    return late, max(late - early, _LEAST_MARGIN)
