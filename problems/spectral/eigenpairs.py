"""Eigenpairs, and the best approximations to them in a subspace."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...base.arrays import Matrix, Vector
from .affine import Symmetric


class Eigenpairs(NamedTuple):
    """Eigenvalues from the largest down, and their orthonormal eigenvectors as columns."""

    values: Vector
    vectors: Matrix

    def leading(self, count: int) -> "Eigenpairs":
        order = np.argsort(-self.values, kind="stable")[:count]
        return Eigenpairs(self.values[order], self.vectors[:, order])


class Ritz(NamedTuple):
    """Approximate eigenpairs, largest first, their residuals, and the residuals' squared norms."""

    pairs: Eigenpairs
    residuals: Matrix
    squares: Vector

    def errors(self) -> Vector:
        """Estimate how far each value lies below its eigenvalue.

        The estimate is the residual's norm, or its square over the gap to the last value if that is
        less.
        """
        values, residuals = self.pairs.values, np.sqrt(self.squares)
        gaps = np.maximum(values - values[-1], np.maximum(residuals, np.finfo(float).tiny))
        errors: Vector = self.squares / gaps
        return errors


def rayleigh_ritz(W: Symmetric, V: Matrix, keep: int | None = None) -> Ritz:
    """The `keep` leading approximate eigenpairs in the span of V."""
    gram = V.T @ V
    lengths = np.sqrt(gram.diagonal())
    spread, axes = np.linalg.eigh(gram / np.outer(lengths, lengths))
    if spread[0] > 1e-7:
        basis = axes / np.sqrt(spread) / lengths[:, None]
    else:  # the Gram matrix has lost too many digits
        V = np.ascontiguousarray(linalg.qr(V / lengths, mode="economic", check_finite=False)[0])
        basis = np.eye(V.shape[1])
    WV = W @ V
    values, turn = np.linalg.eigh(basis.T @ (V.T @ WV) @ basis)
    values, turn = values[::-1][:keep], basis @ turn[:, ::-1][:, :keep]
    V, R = V @ turn, WV @ turn
    R -= V * values
    return Ritz(Eigenpairs(values, V), R, np.einsum("ik,ik->k", R, R))
