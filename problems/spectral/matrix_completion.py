"""Completing a matrix with the least nuclear norm."""

import math

import numpy as np

from ...base.errors import InputError
from ...base.options import File, Real, Whole, option
from ..files.cache import per_file
from ..files.matrices import known_entries, read_known_entries
from ..files.matrix_market import Entries
from ..instances import check_size, check_unused, generator
from ..interface.problem import Problem
from .affine import SparseMap
from .family import EigenvalueType
from .objective import Spectral, scatter


class MatrixCompletion(EigenvalueType):
    """f(y) = b'y + penalty·max(λ₁(−[I, Y; Y', I]), 0). Convex.

    Here b holds the known entries of a matrix, row by row, and Y has y in their places and zeros
    elsewhere. The minimum is minus the least nuclear norm of any completion, if the penalty is
    above that norm. The random matrix is UV', with normal columns of expected squared length 1.
    The standard start is a fixed random point near 0.

    Source: Asl (4.2.17) and (4.2.18).
    """

    matrix: File | None = option(None, "A file with the known entries; a random matrix if unset.")
    penalty: Real | None = option(
        None, "Asl's α; twice an upper bound on the least nuclear norm if unset.", gt=0
    )
    rows: Whole = option(20, "Number of rows of the random matrix.", ge=1)
    columns: Whole = option(160, "Number of columns of the random matrix.", ge=1)
    rank: Whole = option(3, "Rank of the random matrix.", ge=1)
    density: Real = option(0.2, "Chance that each entry of it is known.", gt=0, le=1)
    instance: Whole = option(0, "Which random matrix.", ge=0)

    def build(self) -> Problem:
        check_unused(self, "matrix", "rows", "columns", "rank", "density", "instance")
        fun, bound = self._random() if self.matrix is None else _dual_of_file(self.matrix)
        penalty = self.penalty or 2 * bound or 1.0
        fun = Spectral(fun.affine, fun.b, penalty)
        return self._spectral(fun, scatter(fun.affine.n), exact=penalty > bound)

    def _random(self) -> tuple[Spectral, float]:
        m, n, random = self.rows, self.columns, generator(self.instance)
        if self.rank > min(m, n):
            raise InputError(f"rank = {self.rank}: a {m} x {n} matrix has at most {min(m, n)}.")
        check_size(4 * m * n, "rows or columns")
        X, whole = np.zeros((m, n)), 0.0
        for _ in range(self.rank):  # This avoids BLAS, whose last digits differ between processors.
            u, v = (random.standard_normal(size) / math.sqrt(size) for size in (m, n))
            X += np.outer(u, v)
            whole += math.hypot(*u) * math.hypot(*v)
        X[random.uniform(size=(m, n)) >= self.density] = np.nan
        if np.isnan(X).all():
            raise InputError(f"density = {self.density:g}: no entry is known. Raise it.")
        fun, bound = _dual(known_entries(X))
        return fun, min(bound, whole)


def _dual(known: Entries) -> tuple[Spectral, float]:
    """The function, and a bound on the nuclear norm of the completion by zeros."""
    (m, n), i, j, b, _ = known
    diagonal = np.arange(m + n)
    k = np.r_[np.zeros(m + n, int), 1 : b.size + 1]
    values = np.r_[-np.ones(m + n), np.ones(b.size)]
    rows, columns = np.r_[diagonal, i], np.r_[diagonal, m + j]
    affine = SparseMap(order=m + n, n=b.size, k=k, i=rows, j=columns, values=values)
    bound = min(math.fsum(np.sqrt(np.bincount(index, b * b))) for index in (i, j))
    return Spectral(affine, b), bound


_dual_of_file = per_file(lambda path: _dual(read_known_entries(path)))
