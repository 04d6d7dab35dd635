"""The largest eigenvalue of an affine matrix, alone or as the penalty of a semidefinite program."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...base.arrays import Vector
from ...kernels.arithmetic import INFINITY
from ..instances import generator
from ..interface.formula import as_vector
from ..interface.problem import Problem
from . import eigensolver
from .affine import AffineMap, Symmetric
from .eigenpairs import Eigenpairs

_NEGLIGIBLE = 40  # a piece this many mu below the largest has a weight under 1e-17
_LARGEST_ENTRY = 1e150  # The eigensolvers form squares, which larger entries would overflow.
_RADIUS = 1e-4


@dataclass(frozen=True, eq=False)
class Spectral:
    """f(y) = λ₁(W(y)), or with costs b, f(y) = b'y + penalty·max(λ₁(W(y)), 0).

    With mu > 0 the max is smoothed over the `top` largest eigenvalues (Asl (4.2.4), (4.2.14)).
    """

    affine: AffineMap
    b: Vector | None = None
    penalty: float = 1.0
    mu: float = 0.0
    top: int | None = None

    @property
    def count(self) -> int:
        """How many eigenvalues the smoothing takes in."""
        return min(self.top or self.affine.order, self.affine.order)

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        y = as_vector(x, self.affine.n)
        if (W := self.matrix(y)) is None:
            return math.nan, np.full(y.size, math.nan)
        with eigensolver.threads_for(self.affine.order):
            return self.from_eigenpairs(y, self.eigenpairs(W))

    def matrix(self, y: Vector) -> Symmetric | None:
        """Return W(y), or None if y is not finite or W is large enough to overflow."""
        with np.errstate(all="ignore"):
            W = self.affine.apply(y)
        largest = np.abs(W.data if sparse.issparse(W) else W).max(initial=0)
        return W if largest < _LARGEST_ENTRY and np.isfinite(y).all() else None

    def eigenpairs(self, W: Symmetric) -> Eigenpairs:
        """The eigenpairs that have any weight in f."""
        most, floor = self.count if self.mu else 1, -INFINITY if self.b is None else 0
        return eigensolver.near_largest(W, most, _NEGLIGIBLE * self.mu, floor)

    def from_eigenpairs(self, y: Vector, pairs: Eigenpairs) -> tuple[float, Vector]:
        """f and its gradient, given all the eigenpairs of W(y) that have any weight."""
        pieces = pairs.values if self.b is None else np.append(pairs.values, 0)
        value = pieces.max()
        if self.mu == 0:
            w = 1.0 * (np.arange(pieces.size) == pieces.argmax())
        else:
            w = np.exp(np.maximum(pieces - value, -700 * self.mu) / self.mu)
            value += self.mu * math.log(w.sum() / (self.count + (self.b is not None)))
            w /= w.sum()
        used = np.flatnonzero(w[: pairs.values.size] > math.exp(-_NEGLIGIBLE))
        g = -self.affine.adjoint(pairs.vectors[:, used], w[used])
        if self.b is None:
            return float(value), g
        return float(self.b @ y + self.penalty * value), self.b + self.penalty * g

    def eigenvalues(self, x: Vector, count: int) -> Vector:
        """The `count` largest eigenvalues of W(x), or all that there are."""
        count = min(count, self.affine.order)
        W = self.matrix(as_vector(x, self.affine.n))
        return np.full(count, math.nan) if W is None else eigensolver.largest(W, count).values

    def infeasibility(self, x: Vector) -> float:
        """max(λ₁, 0): how far the dual slack matrix, −W(x), is from being semidefinite."""
        return float(np.maximum(self.eigenvalues(x, 1)[0], 0))


class PenaltyDual(Problem):
    """The dual of a semidefinite program, with its constraint as a penalty."""

    fun: Spectral
    exact = True
    """Whether the penalty is known to exceed the trace of a primal solution."""

    def _remarks(self, x: Vector) -> dict[str, Any]:
        fun = self.fun
        violation = fun.infeasibility(x)
        remarks: dict[str, Any] = {"infeasibility": violation}
        if self.exact or not violation > 0:
            return remarks
        # With a large enough penalty, a run may still stop anywhere within the certificate's
        # usual radius of a feasible point, and smoothing moves λ₁ by a few mu.
        slope = np.linalg.norm(Spectral(fun.affine)(x)[1])
        if violation > _RADIUS * slope + 10 * fun.mu:
            remarks["objection"] = (
                f"infeasible: the slack matrix has the eigenvalue {-violation:.3g}. Unless the run "
                f"was cut short, penalty = {fun.penalty:g} is too small: raise it."
            )
        return remarks


def scatter(n: int) -> Vector:
    """A fixed, small, random vector to start from.

    A symmetric start would have multiple eigenvalues, and so lie on a kink.
    """
    return 0.1 * generator(0, n).standard_normal(n)
