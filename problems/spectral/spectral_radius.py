"""Stabilising a discrete-time system by static output feedback."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...base.arrays import Matrix, Vector
from ...base.errors import InputError
from ...base.options import Whole, option
from ..interface.formula import as_vector
from ..interface.problem import Family, Problem
from .eigensolver import threads_for
from .objective import scatter


@dataclass(frozen=True, eq=False)
class _Radius:
    F: Matrix
    G: Matrix
    outputs: int

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        if (A := self._closed_loop(x)) is None:
            return math.nan, np.full(len(x), math.nan)
        with threads_for(len(A)):
            values, left, right = linalg.eig(A, left=True, check_finite=False)
        k = abs(values).argmax()
        u, v = left[:, k].conj(), right[:, k]
        # dλ = u·dA·v / u·v, which is infinite where the eigenvalue is defective.
        with np.errstate(all="ignore"):
            turn = np.exp(-1j * np.angle(values[k])) / (u @ v)
            by_X = (turn * np.outer(u @ self.G, v[: self.outputs])).real
        return float(abs(values[k])), by_X.ravel()

    def eigenvalues(self, x: Vector) -> Vector:
        """The eigenvalues, largest modulus first. Of a conjugate pair, the upper comes first."""
        if (A := self._closed_loop(x)) is None:
            return np.full(len(self.F), complex(math.nan, math.nan))
        values: Vector = linalg.eigvals(A)
        return values[np.lexsort((-values.imag, -abs(values)))]

    def _closed_loop(self, x: Vector) -> Matrix | None:
        X = as_vector(x, self.G.shape[1] * self.outputs).reshape(-1, self.outputs)
        A = self.F.copy()
        with np.errstate(all="ignore"):
            A[:, : self.outputs] += self.G @ X
        return A if np.isfinite(A).all() else None


class SpectralRadius(Family):
    """f(X) = ρ(F + GXH), the largest modulus of an eigenvalue. Neither convex nor Lipschitz.

    F is Toeplitz, with 0.5 on its diagonal and first three superdiagonals and −0.5 on its first
    subdiagonal. The columns of G are (1, 1, 1, …) and (1, −1, 1, …), and H is the first `outputs`
    rows of I. The variables are the rows of X, one after another. The standard start is a fixed
    random point near 0. There is no `mu`: no smoothing of the max would remove the cusps where
    eigenvalues meet.

    Source: Overton, with order 8 and one input, and order 15 and two.
    """

    order: Whole = option(8, "Number of states, the rows of F.", ge=2, le=2000)
    inputs: Whole = option(1, "Number of rows of X.", ge=1, le=2)
    outputs: Whole = option(4, "Number of columns of X.", ge=1)

    def build(self) -> Problem:
        order = self.order
        if self.outputs > order:
            raise InputError(f"outputs = {self.outputs}: should be at most order = {order}.")
        F = (np.tri(order, k=3) - np.tri(order, k=-1) - np.eye(order, k=-1)) / 2
        G = np.column_stack([np.ones(order), (-1.0) ** np.arange(order)])[:, : self.inputs]
        fun = _Radius(F, G, self.outputs)
        record = {
            "eigenvalues": lambda x: abs(fun.eigenvalues(x)),
            "real_parts": lambda x: fun.eigenvalues(x).real,
            "imaginary_parts": lambda x: fun.eigenvalues(x).imag,
        }
        problem = Problem(fun, scatter(self.inputs * self.outputs), record=record)
        problem._footprint = 8 * 10 * order * order
        return problem
