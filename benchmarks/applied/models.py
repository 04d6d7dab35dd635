"""Data in natural units, linear systems, and smooth fits whose optima come from scipy."""

import numpy as np
from scipy import optimize

import wolfepack as wp

from ..wide import data


def survey(random, rows, columns, decades=4):
    """Correlated columns that are neither centred nor scaled, with an intercept last.

    Gives them, and coefficients by which each column matters about equally.
    """
    units = 10 ** random.uniform(-1, decades - 1, columns - 1)
    means = random.uniform(0, 5, columns - 1)
    A = data.with_intercept((means + data.design(random, rows, columns - 1, 0.6)) * units)
    slopes = random.standard_normal(columns - 1)
    return A, np.r_[slopes / units, -slopes @ means]


def responses(A, B, steps):
    """The matrix that takes all inputs u to all states of x ← Ax + Bu, which starts from 0."""
    states, inputs = B.shape
    M = np.zeros((steps + 1, states, steps * inputs))
    for k in range(steps):
        M[k + 1] = A @ M[k]
        M[k + 1, :, k * inputs : (k + 1) * inputs] = B
    return M[1:]


def rays(random, side, count):
    """About how far each of `count` random straight rays goes in each of side × side cells."""
    centres = np.mgrid[0:side, 0:side].reshape(2, -1).T - (side - 1) / 2
    angle, offset = random.uniform(0, np.pi, count), random.uniform(-side / 2, side / 2, count)
    distance = np.c_[np.cos(angle), np.sin(angle)] @ centres.T - offset[:, None]
    return np.maximum(0, 1 - np.abs(distance))


def curve_fit(model, y, x0, truth, lower):
    """Half the squared misfit of `model`, which gives its values and their Jacobian.

    The minimum is that which scipy's `least_squares` finds from the true parameters.
    """

    def fun(x):
        values, J = model(x)
        return (values - y) @ (values - y) / 2, (values - y) @ J

    def least():
        tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "x_scale": "jac"}
        residuals, jacobian = (lambda x: model(x)[0] - y), (lambda x: model(x)[1])
        return optimize.least_squares(residuals, truth, jacobian, (lower, np.inf), **tight).cost

    return wp.Problem(fun, x0, bounds=optimize.Bounds(lower, np.inf), f_min=least)


def likelihood(loss, A):
    """A smooth convex `loss` of Ax. scipy finds its minimum with the columns made orthogonal."""

    def through(M):
        def fun(x):
            with np.errstate(all="ignore"):
                f, slopes = loss(M @ x)
                return f, slopes @ M

        return fun

    def least():
        fun = through(np.linalg.qr(A)[0])
        return optimize.minimize(fun, np.zeros(A.shape[1]), jac=True, tol=1e-10).fun

    return wp.Problem(through(A), np.zeros(A.shape[1]), f_min=least)
