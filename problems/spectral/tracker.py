"""Follows an eigenvalue function and its smoothing along a run, with warm-started eigensolves."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...base.arrays import Vector
from ..instances import generator
from . import eigensolver, subspace
from .affine import Symmetric
from .eigenpairs import Eigenpairs
from .objective import Spectral

LEAST_ORDER = 300
"""A smaller matrix gets no tracker, since LAPACK is as fast on it without a warm start."""


class SpectralTracker:
    """A `Tracker` for a `Spectral` function of a sparse matrix.

    The smoothing takes in `top` eigenvalues, or else as many as an optimum is likely to make
    equal: √(2n) by Pataki's bound on the rank, and one for each diagonal block. Of those, only the
    ones with any weight are computed.
    """

    def __init__(self, fun: Spectral) -> None:
        order, n = fun.affine.order, fun.affine.n
        blocks = connected_components(fun.affine.apply(np.zeros(n)), return_labels=False)
        self._fun = replace(fun, top=fun.top or math.isqrt(2 * n) + blocks)
        self._most = min(subspace.block_size(self._fun.count), order // 2)
        self._vectors, self._counts = np.zeros((self._most, order)), np.zeros(2, np.int64)
        self.state: tuple[Vector, ...] = (self._vectors, self._counts)
        self.footprint = 8 * self._vectors.nbytes

    def reset(self) -> None:
        self._counts[:] = 0

    def __call__(self, x: Vector, mu: float) -> tuple[tuple[float, Vector], tuple[float, Vector]]:
        smoothed = replace(self._fun, mu=mu)
        if (W := smoothed.matrix(x)) is None:
            return self._fun(x), smoothed(x)
        pairs = self._eigenpairs(W, mu).leading(smoothed.count)
        return self._fun.from_eigenpairs(x, pairs), smoothed.from_eigenpairs(x, pairs)

    def _eigenpairs(self, W: Symmetric, mu: float) -> Eigenpairs:
        (size, calls), order = self._counts.tolist(), W.shape[0]
        if size:
            V = np.ascontiguousarray(self._vectors[:size].T)
        else:
            V = generator(0, order).standard_normal(
                (order, min(subspace.block_size(1), self._most))
            )
        pairs, accuracy = None, subspace.Accuracy(mu, self._fun.count)
        if self._fun.count < self._most:
            pairs = subspace.refine(W, V, self._most, seed=calls, accuracy=accuracy)
        if pairs is None:
            pairs = eigensolver.largest(W, max(self._most, self._fun.count))
        # The block shrinks slowly: at a poor trial point one eigenvalue stands alone.
        wanted = subspace.block_size(accuracy.count(pairs.values))
        size = min(max(wanted, size - 1), pairs.values.size, self._most)
        self._vectors[:size], self._counts[:] = pairs.vectors[:, :size].T, (size, calls + 1)
        return pairs
