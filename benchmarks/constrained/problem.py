"""A constrained problem as plain data, and its constraints read without any solver's help."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse


class Problem(NamedTuple):
    fun: Callable
    """Gives f and its gradient."""
    x0: np.ndarray
    f_min: float
    constraints: Sequence
    """scipy's dicts, `LinearConstraint` and `NonlinearConstraint`."""
    bounds: optimize.Bounds | None = None
    smooth: bool = False

    def limits(self):
        """Each constraint in one form, and then the bounds."""
        every = list(self.constraints)
        if (box := self.bounds) is not None:
            every.append(optimize.LinearConstraint(np.eye(self.x0.size), box.lb, box.ub))
        return [Limits.of(constraint) for constraint in every]

    def violation(self, x):
        """The most by which x breaks a bound or a constraint, in that constraint's own units."""
        return float(np.max([limits.violation(x) for limits in self.limits()]))


class Limits(NamedTuple):
    """lower ≤ fun(x) ≤ upper. `jac` is None if the problem gives no Jacobian."""

    fun: Callable
    jac: Callable | None
    lower: np.ndarray | float
    upper: np.ndarray | float

    @classmethod
    def of(cls, given):
        if isinstance(given, dict):
            upper = {"eq": 0.0, "ineq": np.inf}[given["type"]]
            return cls(given["fun"], given.get("jac"), 0.0, upper)
        if isinstance(given, optimize.LinearConstraint):
            A = given.A.toarray() if sparse.issparse(given.A) else given.A
            return cls(lambda x: A @ x, lambda x: A, given.lb, given.ub)
        return cls(given.fun, given.jac if callable(given.jac) else None, given.lb, given.ub)

    def values(self, x):
        """The values and their two limits, as vectors of one length."""
        return np.broadcast_arrays(np.atleast_1d(self.fun(x)), self.lower, self.upper)

    def jacobian(self, x):
        """By forward differences if none is given, as in scipy."""
        return np.atleast_2d(self.jac(x) if self.jac else optimize.approx_fprime(x, self.fun))

    def violation(self, x):
        values, lower, upper = self.values(x)
        return np.maximum(lower - values, values - upper).max(initial=0)
