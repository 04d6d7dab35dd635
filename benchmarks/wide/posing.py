"""Problems as a solver meets them, and the optima that they are judged by."""

import numpy as np
from scipy import optimize, sparse

import wolfepack as wp

from .cones import Program

AGREEMENT = 1e-8
"""How far apart, relatively, f at Clarabel's point and Clarabel's own two values may be."""


class Sum:
    """An objective that is a sum of terms."""

    def __init__(self, terms):
        self.terms = terms

    def __call__(self, x):
        values, gradients = zip(*(term(x) for term in self.terms), strict=True)
        return float(sum(values)), sum(gradients)


def convex(x0, *terms, lower=-np.inf, upper=np.inf):
    """The sum of these terms. Its minimum is computed when `f_min` is first read."""
    bounds = optimize.Bounds(lower, upper)
    problem = wp.Problem(Sum(terms), x0, bounds=bounds, f_min=lambda: optimum(problem)[1])
    return problem


def optimum(problem):
    """Clarabel's minimiser of a `convex` problem, and f there, which both its values confirm."""
    program = Program()
    x = program.variables(problem.n)
    for term in problem.fun.terms:
        term.pose(program, x)
    for side, bound in zip((1, -1), problem.bounds or (), strict=False):
        if (finite := np.isfinite(bound)).any():
            program.nonnegative(
                -side * bound[finite], (side * sparse.eye_array(finite.sum()), x[finite])
            )
    found = program.solve()
    point = found.z[x].clip(*problem.bounds) if problem.bounds else found.z[x]
    f = problem.fun(point)[0]
    if not np.ptp([f, found.value, found.dual_value]) <= AGREEMENT * max(1, abs(f)):
        raise ArithmeticError(
            f"f is {f} at Clarabel's point, but its primal and dual values are {found.value} and "
            f"{found.dual_value}. Try another seed."
        )
    return point, f
