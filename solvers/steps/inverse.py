"""The inverse Hessian approximation of L-BFGS, as an operator for the caller."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ...base.arrays import Matrix, Vector


class LimitedInverse(LinearOperator):  # type: ignore[misc]
    """γI after BFGS updates with some `rows` of S and Y, newest first. It copies nothing."""

    def __init__(self, S: Matrix, Y: Matrix, rows: Sequence[int], scaling: bool) -> None:
        super().__init__(float, (S.shape[1], S.shape[1]))
        self._pairs, self._scaling = [(S[k], Y[k]) for k in rows], scaling

    def _matvec(self, v: Vector) -> Vector:
        d, weights = np.ravel(v).astype(float), []
        pairs = [(s, y) for s, y in self._pairs if s @ y > 0]
        for s, y in pairs:
            weights.append(s @ d / (s @ y))
            d -= weights[-1] * y
        if self._scaling and pairs:
            s, y = pairs[0]
            d *= s @ y / (y @ y)
        for (s, y), weight in zip(pairs[::-1], weights[::-1], strict=True):
            d += (weight - y @ d / (s @ y)) * s
        return d

    _rmatvec = _matvec

    def todense(self) -> Matrix:
        return np.asarray(self @ np.eye(self.shape[0]))
