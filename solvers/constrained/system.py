"""All of a problem's constraints as one vector c, and what it means for a point to be feasible."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy  # It loads `sparse` on first use, and most problems never need that.

from ...base.arrays import Matrix, Sparse, Vector, dense
from ...base.errors import InputError
from ...problems.interface import traits
from ...problems.interface.constraints import SMALL, Constraint, is_finite
from ...problems.interface.problem import Problem
from .jacobians import jacobian, noisy_rows

FEASIBILITY = 1e-6
# A dense Jacobian is too large if it has more columns than this, or more elements than this.
_COLUMNS, _ELEMENTS = 500, 1_000_000


def is_large(n: int, m: int) -> bool:
    """Whether the Jacobian of `m` values in `n` variables is too large for dense methods."""
    return n > _COLUMNS or (n > SMALL and n * m > _ELEMENTS)


def row_lengths(J: Matrix | Sparse) -> Vector:
    return np.asarray(np.sqrt((J * J).sum(axis=1)))


class Point(NamedTuple):
    """One evaluation of the objective and the constraints."""

    x: Vector
    f: float
    g: Vector
    c: Vector
    J: Matrix | Sparse
    excess: Vector
    """By how much each element of c is above its upper limit, or if negative, below its lower."""
    is_feasible: bool

    @property
    def violation(self) -> float:
        return float(np.abs(self.excess).max(initial=0.0))

    @property
    def is_finite(self) -> bool:
        return all(is_finite(block) for block in (self.f, self.g, self.c, self.J))


class System:
    """A problem's constraints in the form `lower` <= c(x) <= `upper`, for one run from `x0`.

    The Jacobian is sparse if it is large and the solver `takes_sparse`, however it was given.
    """

    def __init__(
        self, problem: Problem, x0: Vector, tolerance: float, takes_sparse: bool = False
    ) -> None:
        self._constraints, self.box = traits.constraints(problem), problem.bounds
        self._x0, self._tolerance = x0, tolerance
        self._sizes = [constraint.values(x0).size for constraint in self._constraints]
        pairs = list(zip(self._constraints, self._sizes, strict=True))
        self.lower = _joined([np.resize(each.lower, size) for each, size in pairs])
        self.upper = _joined([np.resize(each.upper, size) for each, size in pairs])
        self.is_sparse = takes_sparse and is_large(x0.size, self.lower.size)
        self.is_linear = all(each.matrix is not None for each in self._constraints)
        self.is_differenced = not all(each.jac for each in self._constraints)
        self._J: Matrix | Sparse | None = None

    def values(self, x: Vector) -> Vector:
        blocks = [constraint.values(x) for constraint in self._constraints]
        for constraint, block, size in zip(self._constraints, blocks, self._sizes, strict=True):
            if block.size != size:
                raise InputError(f"{constraint.name}: had {size} values, and now has {block.size}.")
        return _joined(blocks)

    def jacobian(self, x: Vector) -> Matrix | Sparse:
        if self._J is None or not self.is_linear:
            blocks = [np.zeros((0, x.size))] + [
                each.jacobian(x, size) if each.jac else self._differenced(each, x)
                for each, size in zip(self._constraints, self._sizes, strict=True)
            ]
            if self.is_sparse:
                self._J = scipy.sparse.vstack([scipy.sparse.csr_array(block) for block in blocks])
            else:
                self._J = np.vstack([dense(block) for block in blocks])
        return self._J

    def _differenced(self, constraint: Constraint, x: Vector) -> Matrix | Sparse:
        return jacobian(constraint.values, x, self.box, self._size(x), self._gathered)

    def _size(self, x: Vector) -> float:
        return float(max(np.abs(self._x0).max(), np.abs(x).max()))

    def noisy_constraint(self, x: Vector, multipliers: Vector) -> str:
        """Return the name of a constraint whose noise may have given these multipliers, if any."""
        blocks = np.split(multipliers, np.cumsum(self._sizes))
        for each, its in zip(self._constraints, blocks, strict=False):
            is_doubtful = its.any() and not each.jac
            if is_doubtful and its[noisy_rows(each.values, x, self.box, self._size(x))].any():
                return each.name
        return ""

    def _gathered(self, columns: Iterator[Vector]) -> Matrix | Sparse:
        if self.is_sparse:
            return scipy.sparse.vstack(
                [scipy.sparse.csr_array(column[None]) for column in columns]
            ).T
        return np.array(list(columns)).T

    def excess(self, c: Vector) -> Vector:
        return np.asarray(c - c.clip(self.lower, self.upper))

    def excess_at(self, x: Vector) -> Vector:
        return self.excess(self.values(x))

    def point(self, x: Vector, f: float, g: Vector) -> Point:
        c, J = self.values(x), self.jacobian(x)
        return Point(x, f, g, c, J, excess := self.excess(c), self.is_feasible(x, excess, J))

    def is_feasible(self, x: Vector, excess: Vector, J: Matrix | None = None) -> bool:
        """Whether every violation is within the tolerance, and is small for its own constraint.

        A constraint in tiny units would pass any tolerance. So its excess is also compared with how
        much it would change over the distance to x from the start, or from 0.
        """
        if not (sizes := np.abs(excess)).max(initial=0.0) <= self._tolerance:
            return False
        if not sizes.any():
            return True
        J = self.jacobian(x) if J is None else J
        change = abs(J) @ np.maximum(np.abs(x), np.abs(x - self._x0))
        change = np.maximum(change, 1e-3 * row_lengths(J) * np.linalg.norm(x - self._x0))
        return bool((sizes <= max(self._tolerance, FEASIBILITY) / 10 * change).all())


def _joined(blocks: list[Vector]) -> Vector:
    return np.concatenate([np.zeros(0), *blocks])
