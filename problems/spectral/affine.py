"""The symmetric matrix W(y) = C − Σ yᵢAᵢ, and the adjoint of its linear part."""

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ...base.arrays import Matrix, Vector

Symmetric: TypeAlias = Any
"""A dense array or a sparse CSR array, with both triangles."""

_ELEMENTS_AT_ONCE = 2**20


class AffineMap(ABC):
    """W(y) = C − Σ yᵢAᵢ, for `n` symmetric matrices Aᵢ of `order` rows."""

    n: int
    order: int
    nbytes: int

    @abstractmethod
    def apply(self, y: Vector) -> Symmetric:
        """W(y)."""

    @abstractmethod
    def adjoint(self, Q: Matrix, w: Vector) -> Vector:
        """The inner product of each Aᵢ with Q·Diag(w)·Q'."""


class DenseMap(AffineMap):
    """An `AffineMap` given by the dense matrices C and A[0], A[1], …."""

    def __init__(self, C: Matrix, A: Matrix) -> None:
        self.n, self.order, self.nbytes = len(A), len(C), C.nbytes + A.nbytes
        self._C, self._A = C, A.reshape(self.n, -1)

    def apply(self, y: Vector) -> Symmetric:
        return self._C - (y @ self._A).reshape(self._C.shape)

    def adjoint(self, Q: Matrix, w: Vector) -> Vector:
        products: Vector = self._A @ ((Q * w) @ Q.T).ravel()
        return products


class SparseMap(AffineMap):
    """The map whose matrix ``k[e]`` has ``values[e]`` at ``(i[e], j[e])`` and at its mirror image.

    Matrix 0 is C, and matrices 1 to n are the Aᵢ. Time and space grow with the number of entries.
    """

    def __init__(self, order: int, n: int, k: Vector, i: Vector, j: Vector, values: Vector) -> None:
        self.n, self.order = n, order
        off = i != j
        keys = np.r_[i * order + j, (j * order + i)[off]]
        pattern, place = np.unique(keys, return_inverse=True)
        both = (np.r_[values, values[off]], (place, np.r_[k, k[off]]))
        # Each column holds one matrix.
        matrices = sparse.csr_array(both, shape=(pattern.size, n + 1))
        rows, columns = np.divmod(pattern, order)
        constant = matrices[:, [0]].toarray().ravel()
        starts = np.searchsorted(rows, np.arange(order + 1))
        self._C = sparse.csr_array((constant, columns, starts), shape=(order, order))
        # Only the places that some Aᵢ touches depend on y: in Max-Cut, the diagonal.
        self._moving = np.flatnonzero(np.diff(matrices[:, 1:].indptr))
        self._rows, self._columns = rows[self._moving], columns[self._moving]
        self._A = matrices[self._moving, 1:]
        self._transposed = self._A.T.tocsr()
        self.nbytes = 48 * pattern.size + 32 * self._A.nnz + 8 * order

    def apply(self, y: Vector) -> Symmetric:
        C, data = self._C, self._C.data.copy()
        data[self._moving] -= self._A @ y
        return sparse.csr_array((data, C.indices, C.indptr), shape=C.shape)

    def adjoint(self, Q: Matrix, w: Vector) -> Vector:
        X, weighted = np.empty(self._moving.size), Q * w
        step = max(1, _ELEMENTS_AT_ONCE // max(1, w.size))
        for first in range(0, X.size, step):
            span = slice(first, first + step)
            X[span] = np.einsum("ek,ek->e", weighted[self._rows[span]], Q[self._columns[span]])
        products: Vector = self._transposed @ X
        return products

    def identity_combination(self) -> Vector | None:
        """A vector u with Σ uᵢAᵢ = I, if there is one."""
        from scipy.sparse.linalg import lsqr, norm

        identity = (self._rows == self._columns).astype(float)
        if identity.sum() < self.order:
            return None
        lengths = norm(self._A, axis=0)
        scale = 1 / np.where(lengths > 0, lengths, 1)
        scaled = self._A @ sparse.diags_array(scale)
        u: Vector = scale * lsqr(scaled, identity, atol=1e-14, btol=1e-14, iter_lim=1000)[0]
        return u if np.abs(self._A @ u - identity).max() < 1e-9 else None
