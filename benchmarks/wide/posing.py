"""Problems as a solver meets them, and the optima that they are judged by."""

from functools import partial

import numpy as np
from scipy import optimize, sparse

import wolfepack as wp

from .cones import Program

AGREEMENT = 1e-8
"""How far apart, relatively, f at Clarabel's point and Clarabel's own two values may be."""

ATTEMPTS = (
    {},
    {"static_regularization_constant": 1e-12, "max_step_fraction": 0.9},
    {"equilibrate_enable": False, "max_step_fraction": 0.8},
)
"""Clarabel's settings to try in turn, since each can stall a few digits short."""
NOT_CONVEX = {"crescent", "el_attar", "gill", "shell_dual"}
"""The problems on which a success above the minimum may be a true local minimum."""


def classical(*names):
    """These problems of Lukšan and Vlček, by name, as plain functions. They ignore the seed.

    `colville_1` and `hs78` do not suit: they are unbounded below, so no one answer is right.
    """

    def build(name, seed=0):
        built = wp.problem("luksan_vlcek", function=name)
        return wp.Problem(lambda x: built.fun(x), built.x0, f_min=built.f_min)

    return {name: partial(build, name) for name in names}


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
    tries = []
    for changes in ATTEMPTS:
        found = program.solve(**changes)
        point = found.z[x].clip(*problem.bounds) if problem.bounds else found.z[x]
        f = problem.fun(point)[0]
        spread = np.ptp([f, found.value, found.dual_value]) / max(1, abs(f))
        if spread <= AGREEMENT / 100:
            return point, f
        tries.append((spread, point, f))
    spread, point, f = min(tries, key=lambda attempt: attempt[0])
    if not spread <= AGREEMENT:
        raise ArithmeticError(
            f"f at Clarabel's point, and its primal and dual values, differ by {spread:.0e} of "
            f"{f}. Try another seed."
        )
    return point, f
