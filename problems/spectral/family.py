"""What the built-in problems with an eigenvalue in their formula share."""

from dataclasses import replace
from functools import partial

from ...base.arrays import Vector
from ...base.options import Whole, option
from ..interface.problem import Problem
from ..maxima import MaxType
from . import eigensolver
from .affine import SparseMap
from .objective import PenaltyDual, Spectral
from .tracker import LEAST_ORDER, SpectralTracker

RECORDED = 20


class EigenvalueType(MaxType):
    """A problem whose max is over the eigenvalues of an affine matrix."""

    revision = 2

    top: Whole | None = option(
        None, "Smooth only this many of the largest eigenvalues (Asl's K); all if unset.", ge=1
    )

    def _spectral(
        self, fun: Spectral, x0: Vector, exact: bool = True, dual: type[PenaltyDual] = PenaltyDual
    ) -> Problem:
        """Build the problem of `fun`. `exact` says that its penalty is known to be large enough."""
        fun, affine = replace(fun, top=self.top), fun.affine
        recorded = max(RECORDED, self.top or 0)
        problem = self._smoothable(
            lambda mu: replace(fun, mu=mu),
            Problem if fun.b is None else dual,
            x0=x0,
            n=affine.n,
            record={"eigenvalues": lambda x: fun.eigenvalues(x, recorded)},
        )
        count = max(recorded, fun.count if self.mu else 1)
        work = eigensolver.footprint(affine.apply(x0), count)
        problem._footprint = affine.nbytes + work
        if isinstance(affine, SparseMap) and affine.order >= LEAST_ORDER and not self.mu:
            problem._tracker = partial(SpectralTracker, fun)
        if isinstance(problem, PenaltyDual):
            problem.exact = exact
            problem.record["infeasibility"] = fun.infeasibility
        return problem
