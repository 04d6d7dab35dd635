"""The bundle method, on the kinds of problem that defeat quasi-Newton methods."""

import numpy as np
import pytest
from scipy.optimize import linprog

import wolfepack as wp


def largest_residual(A, b, **known):
    """max|Ax − b|, with its minimum from the linear program."""
    m, n = A.shape
    rows = np.block([[A, -np.ones((m, 1))], [-A, -np.ones((m, 1))]])
    best = linprog(np.eye(n + 1)[-1], rows, np.r_[b, -b], bounds=(None, None))

    def fun(x):
        r = A @ x - b
        i = abs(r).argmax()
        return abs(r[i]), np.sign(r[i]) * A[i]

    return wp.Problem(fun, np.zeros(n), f_min=best.fun, **known)


def set_cover_dual(random, rows=60, columns=200):
    A = random.random((rows, columns)) < 0.08
    A[np.arange(rows), random.integers(columns, size=rows)] = True
    A, cost = A.astype(float), random.uniform(1, 10, columns)

    def fun(u):
        assert (u >= 0).all()
        taken = (reduced := cost - u @ A) < 0
        return -u.sum() - reduced[taken].sum(), A @ taken - 1

    best = linprog(cost, -A, -np.ones(rows), bounds=(0, 1))
    return wp.Problem(fun, np.zeros(rows), bounds=[(0, None)] * rows, f_min=-best.fun)


def polynomial_fit(_):
    t = np.cos(np.linspace(0, np.pi, 400))
    return largest_residual(np.polynomial.chebyshev.chebvander(t, 29), abs(t - 0.3))


@pytest.mark.parametrize("method", ["bundle", "auto"])
@pytest.mark.parametrize("build", [set_cover_dual, polynomial_fit])
def test_piecewise_linear_problems_are_solved_and_certified(method, build):
    problem = build(np.random.default_rng(0))
    result = wp.minimize(problem, method=method)
    assert result.success
    assert result.fun == pytest.approx(problem.f_min, rel=1e-6)
    assert result.nfev < (20 if method == "bundle" else 50) * problem.n


@pytest.mark.parametrize(("of_x", "of_f"), [(2.0**20, 1), (2.0**-20, 2.0**-30)])
def test_its_steps_have_no_units(of_x, of_f):
    problem = polynomial_fit(None)

    def fun(x):
        f, g = problem.fun(x / of_x)
        return of_f * f, of_f * g / of_x

    start = np.ones(problem.n)
    plain = wp.minimize(problem, start, method="bundle")
    scaled = wp.minimize(fun, of_x * start, jac=True, method="bundle")
    assert (scaled.nfev, (scaled.x / of_x).tolist()) == (plain.nfev, plain.x.tolist())


def test_a_convex_problem_is_certified_by_gradients_from_anywhere():
    A = np.random.default_rng(0).normal(size=(100, 16))
    plain, declared = (
        wp.minimize(largest_residual(A[:, 1:], A[:, 0], convex=convex), method="bundle")
        for convex in (False, True)
    )
    assert plain.success and declared.success
    assert declared.fun == pytest.approx(plain.fun, rel=1e-6)
    assert declared.nfev < plain.nfev


@pytest.mark.parametrize("seed", range(5))
def test_a_fit_that_is_not_convex_is_certified_only_at_a_local_minimum(seed):
    random, t = np.random.default_rng(seed), np.linspace(0, 3, 25)
    y = 2 * np.exp(-t) * np.cos(3 * t) + 0.05 * random.normal(size=t.size)

    def fun(x):
        fading = np.exp(-x[1] * t)
        r = x[0] * fading * np.cos(x[2] * t) - y
        slopes = [np.cos(x[2] * t), -x[0] * t * np.cos(x[2] * t), -x[0] * t * np.sin(x[2] * t)]
        return abs(r).sum(), slopes * fading @ np.sign(r)

    result = wp.minimize(fun, random.uniform(0.5, 4, 3), jac=True, method="bundle")
    polished = wp.minimize(fun, result.x + 1e-5, jac=True, method="bfgs", tol=0)
    assert result.success
    assert result.fun <= polished.fun * (1 + 1e-6)


def test_convex_must_be_true_or_false():
    with pytest.raises(wp.InputError, match="convex = 'no'"):
        wp.Problem(abs, convex="no")
