"""Cholesky's factorisation of a sparse matrix: rounds of sparse pivots, then a dense core.

The pivots of a round are rows with few entries that share none with each other, so a round is a
few products of sparse matrices. What is left of a random graph soon fills in, and goes to LAPACK.
SuperLU, which is the only sparse factorisation in scipy, is many times slower on such a core.
"""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ...base.arrays import Matrix, Vector
from .affine import Symmetric

_FULLEST_PIVOT = 1 / 25  # A pivot's row may have entries in at most this share of the rows left.
_LEAST_ROUND = 1 / 40  # A round must eliminate more than this share of the rows left.


class Ordering(NamedTuple):
    """The rows in the order of their elimination, and how many of them each round takes."""

    rows: Vector
    rounds: tuple[int, ...]

    @property
    def core(self) -> int:
        return self.rows.size - sum(self.rounds)


def ordering(W: Symmetric) -> Ordering:
    """Choose the order of elimination.

    It depends only on where W has entries, which never changes along a run, so it is cached.
    """
    return _ordering(W.indptr.tobytes(), W.indices.tobytes(), W.indices.dtype)


@lru_cache(maxsize=4)
def _ordering(indptr: bytes, indices: bytes, dtype: np.dtype) -> Ordering:
    starts, columns = np.frombuffer(indptr, dtype), np.frombuffer(indices, dtype)
    left = np.arange(starts.size - 1)
    pattern = sparse.csr_array((np.ones(columns.size, bool), columns, starts), (left.size,) * 2)
    rounds = []
    while (pivots := _pivots(pattern)).sum() > _LEAST_ROUND * left.size:
        rounds.append(left[pivots])
        left, rest = left[~pivots], pattern[~pivots]
        pattern = rest[:, ~pivots] + rest[:, pivots] @ rest[:, pivots].T
    return Ordering(np.concatenate([*rounds, left]), tuple(map(len, rounds)))


def _pivots(pattern: Symmetric) -> Vector:
    """Choose one round's pivots, sparsest first, so that no entry joins two of them."""
    entries = np.diff(pattern.indptr)
    free = entries <= min(_FULLEST_PIVOT * entries.size, np.median(entries))
    chosen = np.zeros(entries.size, bool)
    for row in np.argsort(entries, kind="stable")[: free.sum()]:
        if free[row]:
            chosen[row] = True
            free[pattern.indices[pattern.indptr[row] : pattern.indptr[row + 1]]] = False
    chosen[-1] = False  # LAPACK takes no empty core
    return chosen


class Factors(NamedTuple):
    """A positive definite matrix as L·D·L', in single precision."""

    rounds: list[tuple[Vector, Symmetric]]
    """For each round, its pivots and the columns of L below them."""
    core: Matrix

    @classmethod
    def of(cls, A: Symmetric, sizes: tuple[int, ...]) -> Self | None:
        """Factorise A, or return None if it is not positive definite.

        A's rows must be in the order of elimination, and `sizes` counts the pivots of each round.
        """
        rounds, A = [], A.astype(np.float32)
        for size in sizes:
            pivots, beside = A.diagonal()[:size], A[:size, size:]
            if not (pivots > 0).all():
                return None
            below = (sparse.diags_array(1 / pivots) @ beside).T.tocsr()
            rounds.append((pivots[:, None], below))
            A = A[size:, size:] - below @ beside
        core, failed = lapack.spotrf(A.toarray().T, lower=True, clean=False, overwrite_a=True)
        return None if failed else cls(rounds, core)

    def solve(self, V: Matrix) -> Matrix:
        """A⁻¹V."""
        rest = solved = np.array(V, np.float32, order="C")
        blocks = []
        for pivots, below in self.rounds:
            block, rest = rest[: pivots.size], rest[pivots.size :]
            rest -= below @ block
            block /= pivots
            blocks.append((block, below, rest))
        rest[:] = lapack.spotrs(self.core, rest, lower=True)[0]
        for block, below, rest in reversed(blocks):
            block -= below.T @ rest
        return solved
