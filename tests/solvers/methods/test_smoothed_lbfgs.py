"""L-BFGS on a smoothing that is taken away step by step."""

import numpy as np
import pytest
from scipy.optimize import linprog

import wolfepack as wp

RANDOM = np.random.default_rng(3)
A, B = RANDOM.standard_normal((30, 4)), RANDOM.standard_normal(30)


def deviation(x):
    r = A @ x - B
    return abs(r).sum(), np.sign(r) @ A


def hyperbolic(mu):
    def fun(x):
        r = A @ x - B
        return (terms := np.hypot(r, mu)).sum(), (r / terms) @ A

    return fun


def huber(mu):
    def fun(x):
        r = A @ x - B
        return np.where(abs(r) < mu, (r * r / mu + mu) / 2, abs(r)).sum(), (r / mu).clip(-1, 1) @ A

    return fun


def least_deviation(box=(None, None)):
    rows = np.block([[A, -np.eye(30)], [-A, -np.eye(30)]])
    bounds = [box] * 4 + [(0, None)] * 30
    return linprog(np.r_[np.zeros(4), np.ones(30)], rows, np.r_[B, -B], bounds=bounds).fun


def solve(problem, **options):
    return wp.minimize(problem, method="smoothed_lbfgs", options=options)


@pytest.mark.usefixtures("both_ways")
@pytest.mark.parametrize(
    "smoothing",
    [hyperbolic, huber, lambda mu: hyperbolic(1e6 * mu), lambda mu: huber(mu**0.5)],
    ids=["hyperbolic", "huber", "other units", "other power"],
)
def test_a_users_smoothing_leads_to_the_linear_programs_optimum(smoothing):
    result = solve(wp.Problem(deviation, np.ones(4), smoothing=smoothing), stationarity_tol=0)
    assert result.fun == deviation(result.x)[0] == pytest.approx(least_deviation(), rel=1e-7)
    assert result.status == wp.Status.stalled
    assert result.nfev < 1000


@pytest.mark.usefixtures("both_ways")
def test_bounds_are_kept_on_the_way_to_the_optimum():
    box = (0.05, 2)
    problem = wp.Problem(deviation, np.ones(4), bounds=[box] * 4, smoothing=hyperbolic)
    result = solve(problem, stationarity_tol=0)
    assert result.x.min() == 0.05
    assert result.fun == pytest.approx(least_deviation(box), rel=1e-7)


def test_the_target_is_for_f_and_not_for_its_smoothing_which_lies_below():
    problem = wp.problem("max_affine", n=4, pieces=20)
    result = solve(problem, target=problem.f_min + 1e-4)
    assert result.status == wp.Status.target
    assert 0 <= problem.fun(result.x)[0] - problem.f_min <= 1e-4


def test_a_looser_smoothing_tol_ends_sooner():
    problem = wp.Problem(deviation, np.ones(4), smoothing=hyperbolic)
    loose, tight = (solve(problem, smoothing_tol=tol) for tol in (1e-2, 1e-8))
    assert loose.nfev < tight.nfev
    assert loose.fun == pytest.approx(least_deviation(), rel=1e-2)


def test_a_smoothing_that_never_meets_f_earns_no_certificate():
    result = solve(wp.Problem(deviation, np.ones(4), smoothing=lambda mu: hyperbolic(1.0)))
    assert result.status == wp.Status.stalled


def test_a_missing_or_malformed_smoothing_is_explained():
    with pytest.raises(wp.InputError, match="offers no smoothing"):
        solve(wp.Problem(deviation, np.ones(4)))
    with pytest.raises(wp.InputError, match=r"smoothing\(.*\): should be a function of x"):
        solve(wp.Problem(deviation, np.ones(4), smoothing=lambda mu: mu))
    with pytest.raises(wp.InputError, match=r"smoothing\(.*\): .* return \(f, gradient\)"):
        solve(wp.Problem(deviation, np.ones(4), smoothing=lambda mu: np.sum))
