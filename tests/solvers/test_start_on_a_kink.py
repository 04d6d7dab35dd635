"""A start where f is finite and a gradient is not, as that of a norm is at 0."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import wolfepack as wp

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
POINT = np.array([3.0, 4.0])


def norm(x):
    return np.linalg.norm(x), x / np.linalg.norm(x)


def distance(x):
    return (x - POINT) @ (x - POINT) / 2, x - POINT


@pytest.mark.parametrize("method", ["auto", "bundle"])
@pytest.mark.parametrize("bounds", [None, [(0, None)] * 2], ids=["free", "in a corner"])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("weight", [1, 7])
def test_a_penalty_on_the_norm_shrinks_the_point(method, bounds, unit, weight):
    def fun(x):
        (f, g), (size, direction) = distance(x / unit), norm(x / unit)
        return f + weight * size, (g + weight * direction) / unit

    result = wp.minimize(fun, [0, 0], jac=True, bounds=bounds, method=method)
    assert result.success
    assert result.x / unit == pytest.approx(POINT * max(1 - weight / 5, 0), abs=1e-3)


def test_a_start_at_the_minimiser_is_found_again():
    result = wp.minimize(lambda x: norm(x - POINT), POINT, jac=True)
    assert result.success and result.fun <= 1e-9


@pytest.mark.parametrize("method", ["auto", "bfgs_sqp"])
@pytest.mark.parametrize(("lower", "upper", "radius"), [(-np.inf, 1, 1), (2, 2, 2), (6, np.inf, 6)])
def test_a_limit_on_the_norm_projects_the_point(method, lower, upper, radius):
    limit = NonlinearConstraint(np.linalg.norm, lower, upper, lambda x: norm(x)[1])
    result = wp.minimize(distance, [0, 0], jac=True, constraints=limit, method=method)
    assert result.success
    assert result.x == pytest.approx(radius * POINT / 5, abs=1e-3)


def test_an_infinite_slope_at_a_bound_is_left():
    def fun(x):
        return (x - np.sqrt(x)).sum(), 1 - 0.5 / np.sqrt(x)

    result = wp.minimize(fun, np.zeros(8), jac=True, bounds=[(0, None)] * 8)
    assert result.success
    assert result.x == pytest.approx(np.full(8, 0.25), abs=1e-3)


@pytest.mark.parametrize(("most", "calls"), [(1, 1), (2, 2), (100, 4)])
def test_a_gradient_that_is_nowhere_finite_ends_the_run_at_its_start(most, calls):
    options = {"max_evaluations": most}
    result = wp.minimize(lambda x: (x @ x, x * np.nan), POINT, jac=True, options=options)
    assert (result.status, result.nfev, result.fun) == (wp.Status.non_finite, calls, 25)
