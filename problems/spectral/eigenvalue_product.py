"""The product of the larger half of the eigenvalues, from entropy minimisation."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.errors import InputError
from ...base.options import File, Flag, Whole, option
from ..files.cache import per_file
from ..files.matrices import read_matrix
from ..instances import check_size, check_unused, generator
from ..interface.formula import as_vector
from ..interface.problem import Family, Problem
from . import eigensolver
from .family import RECORDED


@dataclass(frozen=True, eq=False)
class _Product:
    A: Matrix

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        V, lengths = self._unit_rows(x)
        if not np.isfinite(V).all():
            return math.nan, np.full(V.size, math.nan)
        with eigensolver.threads_for(len(V)):
            values, Q = eigensolver.largest(self.A * (V @ V.T), len(V) // 2)
        by_V = 2 * (self.A * ((Q / values) @ Q.T)) @ V
        by_Y = (by_V - (by_V * V).sum(axis=1, keepdims=True) * V) / lengths
        return float(np.log(values).sum()), by_Y.ravel()

    def eigenvalues(self, x: Vector) -> Vector:
        V, _ = self._unit_rows(x)
        count = min(len(V), max(RECORDED, len(V) // 2))
        if not np.isfinite(V).all():
            return np.full(count, math.nan)
        return eigensolver.largest(self.A * (V @ V.T), count).values

    def _unit_rows(self, x: Vector) -> tuple[Matrix, Matrix]:
        Y = as_vector(x, self.A.size).reshape(self.A.shape)
        with np.errstate(all="ignore"):
            lengths = np.hypot.reduce(Y, axis=1, keepdims=True)
            return Y / lengths, lengths


class EigenvalueProduct(Family):
    """f(Y) = Σ log λᵢ(A ∘ VV') over the larger half of the eigenvalues. Not convex.

    A is positive definite, ∘ is the elementwise product, and V is the square matrix Y with its
    rows scaled to length 1. The variables are the rows of Y, one after another. The standard
    start is a fixed standard normal Y. The random A is a sample covariance matrix of 2·order
    standard normal vectors. Overton's instance is Anstreicher and Lee's 63 x 63 covariance matrix
    with order = 20 and `normalize`.

    Source: Overton.
    """

    matrix: File | None = option(None, "A file with the matrix A; a random one if unset.")
    order: Whole | None = option(
        None, "Use the leading block of this size; if unset, all of a file, or else 20.", ge=2
    )
    normalize: Flag = option(False, "Divide the whole matrix by its largest entry first.")
    instance: Whole = option(0, "Which random matrix.", ge=0)

    def build(self) -> Problem:
        check_unused(self, "matrix", "instance")
        whole = self._random() if self.matrix is None else _symmetric_of_file(self.matrix)
        order = self.order or len(whole)
        if order > len(whole):
            raise InputError(f"order = {order}: {self.matrix} has only {len(whole)} rows.")
        A = whole[:order, :order]
        if (least := np.linalg.eigvalsh(A)[0]) <= 0:
            raise InputError(
                f"{self.matrix}: should be positive definite, but has the eigenvalue {least:.3g}."
            )
        fun, n = _Product(A / whole.max() if self.normalize else A), A.size
        problem = Problem(
            fun,
            lambda: generator(0, n).standard_normal(n),
            n=n,
            record={"eigenvalues": fun.eigenvalues},
        )
        problem._footprint = 8 * 12 * n
        return problem

    def _random(self) -> Matrix:
        order = self.order or 20
        check_size(order**3, "order")
        samples = generator(self.instance).standard_normal((2 * order, order))
        A = np.zeros((order, order))
        for sample in samples:  # This avoids BLAS, whose last digits differ between processors.
            A += np.outer(sample, sample) / len(samples)
        return A


@per_file
def _symmetric_of_file(path: Path) -> Matrix:
    A = read_matrix(path)
    m, n = A.shape
    if m != n or n < 2:
        raise InputError(f"{path}: the matrix is {m} x {n}, but should be square, 2 x 2 or more.")
    i, j = divmod(int(abs(A - A.T).argmax()), n)
    if abs(A[i, j] - A[j, i]) > 1e-8 * abs(A).max():
        raise InputError(
            f"{path}: should be symmetric, but has {A[i, j]} in row {i + 1}, column {j + 1} and "
            f"{A[j, i]} in row {j + 1}, column {i + 1}."
        )
    symmetric: Matrix = (A + A.T) / 2
    return symmetric
