"""The semidefinite relaxation of Max-Cut."""

import math
from functools import partial
from typing import Any

import numpy as np

from ...base.arrays import Vector
from ...base.options import File, Real, Whole, option
from ..files.cache import per_file
from ..files.graphs import read_graph
from ..files.matrix_market import Entries
from ..instances import check_size, check_unused, generator
from ..interface.formula import as_vector
from ..interface.problem import Problem
from . import cuts, eigensolver
from .affine import SparseMap
from .family import EigenvalueType
from .objective import PenaltyDual, Spectral, scatter


class CutDual(PenaltyDual):
    """The dual of Max-Cut's relaxation, which also gives a primal value and a cut."""

    # The latest bounds are cached, since a sweep asks for each of their fields in turn.
    _latest: tuple[bytes, cuts.Bounds] | None = None

    def _bounds_at(self, x: Vector) -> cuts.Bounds:
        y = as_vector(x, self.n)
        if (W := self.fun.matrix(y)) is None:
            return cuts.Bounds(math.nan, math.nan, math.nan, math.nan, np.full(self.n, math.nan))
        latest = self._latest
        if latest is None or latest[0] != y.tobytes():
            C, pairs = self.fun.affine.apply(0 * y), eigensolver.largest(W, cuts.rank(self.n))
            latest = self._latest = y.tobytes(), cuts.bounds(C, y, pairs)
        return latest[1]._replace(cut=latest[1].cut.copy())

    def _field(self, name: str, x: Vector) -> Any:
        return getattr(self._bounds_at(x), name)

    def _remarks(self, x: Vector) -> dict[str, Any]:
        return super()._remarks(x) | self._bounds_at(x)._asdict()


class MaxCut(EigenvalueType):
    """f(y) = Σyᵢ + penalty·max(λ₁(L/4 − Diag(y)), 0), where L is the graph's Laplacian. Convex.

    With a penalty of at least n and mu = 0, every value of f is an upper bound on the largest cut,
    and the minimum is the value of the semidefinite relaxation. A smoothed f lies lower, and is no
    bound. Weights may be negative. The standard start is a fixed random point near the diagonal
    of L/4.

    `minimize` adds to its result, and a sweep can record: `upper_bound`, Σyᵢ + n·λ₁, which holds
    at any y, penalty and mu; `primal_value`, that of a feasible matrix; `certified_gap`, their
    difference; and `cut`, a vector of signs, with its weight `cut_value`.

    Source: Asl (4.2.12) and (4.2.14), with the ¼ of (4.2.11).
    """

    graph: File | None = option(
        None, "A Gset, DIMACS or Matrix Market file; a random graph if unset."
    )
    penalty: Real | None = option(None, "Asl's α; twice the number of vertices if unset.", gt=0)
    n: Whole = option(50, "Number of vertices of the random graph.", ge=2)
    density: Real = option(0.2, "Chance of each edge of the random graph.", gt=0, le=1)
    instance: Whole = option(0, "Which random graph.", ge=0)

    def build(self) -> Problem:
        check_unused(self, "graph", "n", "density", "instance")
        affine = _dual(self._random_graph()) if self.graph is None else _dual_of_file(self.graph)
        n = affine.n
        penalty = self.penalty or 2 * n
        C = affine.apply(np.zeros(n))
        size = abs(C).sum() / n or 1.0
        start = C.diagonal() + 0.1 * size * scatter(n)
        fun = Spectral(affine, np.ones(n), penalty)
        problem = self._spectral(fun, start, exact=penalty > n, dual=CutDual)
        assert isinstance(problem, CutDual)
        problem.record |= {name: partial(problem._field, name) for name in cuts.Bounds._fields}
        return problem

    def _random_graph(self) -> Entries:
        n, random = self.n, generator(self.instance)
        pairs = n * (n - 1) // 2
        check_size(16 * (n + self.density * pairs), "n or density")
        # Jumping from each edge to the next takes time in proportion to the edges, not the pairs.
        jumps = int(self.density * pairs + 10 * (self.density * pairs) ** 0.5 + 50)
        with np.errstate(divide="ignore", over="ignore"):
            skipped = np.floor(random.exponential(size=jumps) / -np.log1p(-self.density))
            places = np.cumsum(skipped + 1) - 1
        chosen = places[places < pairs].astype(int)
        firsts = np.cumsum(np.arange(n))  # column j + 1 of the upper triangle starts at firsts[j]
        j = np.searchsorted(firsts, chosen, side="right")
        return Entries((n, n), chosen - firsts[j - 1], j, values=np.ones(j.size), lines=j)


def _dual(graph: Entries) -> SparseMap:
    (n, _), i, j, weights, _ = graph
    vertices = np.arange(n)
    degrees = np.bincount(i, weights, n) + np.bincount(j, weights, n)
    k = np.r_[np.zeros(i.size + n, int), vertices + 1]
    values = np.r_[-weights / 4, degrees / 4, np.ones(n)]
    rows, columns = np.r_[i, vertices, vertices], np.r_[j, vertices, vertices]
    return SparseMap(order=n, n=n, k=k, i=rows, j=columns, values=values)


_dual_of_file = per_file(lambda path: _dual(read_graph(path)))
