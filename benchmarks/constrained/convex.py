"""Convex problems, made of the wide benchmark's terms, with their minima from Clarabel."""

import numpy as np
from scipy import optimize

from ..wide import posing
from .problem import Limits, Problem

FEASIBILITY = 1e-9
"""The most by which Clarabel's point may break the constraints that a solver is given."""


class Condition:
    """A term that adds nothing to f. Clarabel gets it by `pose`, and a solver by `for_scipy`."""

    def __call__(self, x):
        return 0.0, np.zeros(x.size)


class Rows(Condition):
    """lower ≤ Ax ≤ upper, as a `LinearConstraint`."""

    def __init__(self, A, lower=-np.inf, upper=np.inf):
        self.given = optimize.LinearConstraint(A, lower, upper)

    def for_scipy(self):
        return self.given

    def pose(self, program, x):
        _, jac, lower, upper = Limits.of(self.given)
        A, equal = jac(None), lower == upper
        if equal.any():
            program.zero(-lower[equal], (A[equal], x))
        for side, limit in ((1, lower), (-1, upper)):
            if (rows := np.isfinite(limit) & ~equal).any():
                program.nonnegative(-side * limit[rows], (side * A[rows], x))


class AtMost(Condition):
    """A sum of terms is at most `limit`, as a `NonlinearConstraint` or a dict.

    No term may be posed with curvature, as `Squares` and `Huber` are.
    """

    def __init__(self, limit, *terms, as_dict=False, jacobian=True):
        self.limit, self.sum = limit, posing.Sum(terms)
        self.as_dict, self.jacobian = as_dict, jacobian

    def for_scipy(self):
        if self.as_dict:
            slope = {"jac": lambda x: -self.sum(x)[1]} if self.jacobian else {}
            return {"type": "ineq", "fun": lambda x: self.limit - self.sum(x)[0], **slope}
        jac = (lambda x: self.sum(x)[1][None]) if self.jacobian else "2-point"
        return optimize.NonlinearConstraint(lambda x: self.sum(x)[0], -np.inf, self.limit, jac)

    def pose(self, program, x):
        """What the terms would add to the cost becomes a row instead."""
        cost, constant = program.cost, program.constant
        program.cost, program.constant = np.zeros(cost.size), 0.0
        for term in self.sum.terms:
            term.pose(program, x)
        row = program.cost
        program.nonnegative(self.limit - program.constant, (-row[None], np.arange(row.size)))
        program.cost, program.constant = np.pad(cost, (0, row.size - cost.size)), constant


def convex(x0, terms, conditions, lower=-np.inf, upper=np.inf):
    whole = posing.convex(x0, *terms, *conditions, lower=lower, upper=upper)
    point, f_min = posing.optimum(whole)
    constraints = [condition.for_scipy() for condition in conditions]
    bounds = whole.bounds and optimize.Bounds(*map(np.array, whole.bounds))
    problem = Problem(posing.Sum(terms), np.array(x0, float), f_min, constraints, bounds)
    if not (violation := problem.violation(point)) <= FEASIBILITY:
        raise ArithmeticError(f"Clarabel's point is infeasible by {violation:.0e}.")
    return problem
