"""Problems that are written as analytic formulas, which a complex step differentiates."""

import numpy as np
from scipy import optimize

from .problem import Problem

STEP = 1e-30


def derivative(formula):
    """The gradient or Jacobian of a formula, exact to rounding."""
    return lambda x: np.imag([formula(z) for z in x + 1j * STEP * np.eye(len(x))]).T / STEP


def as_dict(kind, formula):
    """The formula is zero for "eq", and at least zero for "ineq"."""
    return {"type": kind, "fun": formula, "jac": derivative(formula)}


def between(lower, formula, upper):
    return optimize.NonlinearConstraint(formula, lower, upper, jac=derivative(formula))


def orthonormal_columns(rows, columns):
    """X'X = I, with each equation once, for the matrix X whose rows are x in turn."""
    upper = np.triu_indices(columns)

    def products(x):
        X = x.reshape(rows, columns)
        return (X.T @ X)[upper]

    return between(np.eye(columns)[upper], products, np.eye(columns)[upper])


def smooth(formula, x0, f_min, *constraints, bounds=None):
    gradient, x0 = derivative(formula), np.array(x0, float)
    box = bounds and optimize.Bounds(*(np.full(x0.size, side, float) for side in bounds))
    return Problem(lambda x: (float(formula(x)), gradient(x)), x0, f_min, constraints, box, True)
