"""Many variables under sparse constraints. Each constraint joins two of them, in a closed form."""

import io
import tracemalloc

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import wolfepack as wp
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.constrained import engine as constrained_engine
from wolfepack.solvers.gradients import engine_for
from wolfepack.solvers.loop.engine import Observers

N = 120
Z = np.random.default_rng(0).normal(size=N)
ZEROS, ONES = np.zeros(N), np.ones(N)


def pairs(n):
    return sparse.hstack([sparse.eye_array(n // 2)] * 2, format="csr")


P = pairs(N)
SUMS = LinearConstraint(P, 1, 1)
CIRCLES = NonlinearConstraint(lambda x: P @ x**2, 1, 1, lambda x: P * (2 * x))
NEAREST = np.sum((P @ Z - 1) ** 2) / 2
RADII = np.sqrt(P @ Z**2)


def distance(x):
    return (x - Z) @ (x - Z), 2 * (x - Z)


def linear(x):
    return Z @ x, Z


def magnitudes(x):
    return abs(x - Z).sum(), np.sign(x - Z)


def solve(fun, x0, constraints, **given):
    return wp.minimize(fun, x0, jac=True, constraints=constraints, **given)


def assert_solved(result, minimum):
    assert result.status == wp.Status.stationary and result.violation <= 1e-6
    assert result.fun == pytest.approx(minimum, rel=1e-6)


def test_a_linear_constraint_gives_the_nearest_point_and_its_multipliers():
    result = solve(distance, ZEROS, SUMS)
    assert_solved(result, NEAREST)
    assert result.multipliers == pytest.approx(1 - P @ Z, abs=1e-6)


def test_a_dict_may_give_a_sparse_matrix():
    inside = {"type": "ineq", "fun": lambda x: 1 - P @ x**2}
    inside["jac"] = lambda x: sparse.coo_matrix(P * (-2 * x))
    assert_solved(solve(linear, ONES, inside), -RADII.sum())


@pytest.mark.slow
def test_a_start_at_the_maximiser_is_left():
    assert_solved(solve(linear, Z / (RADII @ P), CIRCLES), -RADII.sum())


def test_l1_costs_on_differences_give_the_linear_programs_minimum():
    D, identity = sparse.eye_array(N - 1, N) - sparse.eye_array(N - 1, N, k=1), np.eye(N - 1)
    best = optimize.linprog(
        np.append(Z, np.ones(2 * N - 2)),
        A_eq=sparse.block_array([[P, None, None], [D, -identity, identity]]),
        b_eq=np.append(np.ones(N // 2), np.zeros(N - 1)),
        bounds=(0, None),
    )

    def cost(x):
        return Z @ x + abs(D @ x).sum(), Z + np.sign(D @ x) @ D

    assert_solved(solve(cost, ZEROS, SUMS, bounds=Bounds(0, np.inf)), best.fun)


def test_a_dense_hessian_is_known_by_its_products():
    F = np.random.default_rng(1).normal(size=(3, N))
    H = np.eye(N) + F.T @ F
    K = sparse.block_array([[H, P.T], [P, None]]).toarray()
    x = np.linalg.solve(K, np.append(ZEROS, np.ones(N // 2)))[:N]
    assert_solved(solve(lambda x: (x @ H @ x / 2, H @ x), ZEROS, SUMS), x @ H @ x / 2)


def test_each_variable_may_have_its_own_unit():
    units = 10 ** np.random.default_rng(1).uniform(-4, 4, N)

    def scaled(x):
        f, g = distance(x / units)
        return 1e-9 * f, 1e-9 * g / units

    result = solve(scaled, units, LinearConstraint(P * (1e3 / units), 1e3, 1e3))
    assert result.success and result.fun * 1e9 == pytest.approx(NEAREST, rel=1e-6)


def test_redundant_rows_and_fixed_variables_do_no_harm():
    is_fixed = np.arange(N) < N // 2
    bounds = Bounds(np.where(is_fixed, 0, -np.inf), np.where(is_fixed, 0, np.inf))
    assert_solved(solve(distance, ZEROS, [SUMS, SUMS], bounds=bounds), distance(~is_fixed)[0])


def test_a_region_of_nan_is_avoided():
    def entropy(x):
        with np.errstate(all="ignore"):
            return x @ np.log(x) + Z @ x, np.log(x) + 1 + Z

    assert_solved(solve(entropy, ONES, SUMS), -np.log(P @ np.exp(-Z)).sum())


def test_constraints_that_conflict_are_infeasible():
    result = solve(distance, ZEROS, [SUMS, LinearConstraint(P[:1], 1.001, 3)])
    assert result.status == wp.Status.infeasible


def test_a_ray_of_descent_is_unbounded():
    assert solve(linear, ZEROS, SUMS).status == wp.Status.unbounded


def test_one_wrong_element_of_the_gradient_prevents_success():
    result = solve(lambda x: (distance(x)[0], distance(x)[1] + np.eye(N)[3]), ZEROS, SUMS)
    assert not result.success and "The gradient of f disagrees" in result.message


def test_a_wrong_jacobian_prevents_success():
    wrong = NonlinearConstraint(CIRCLES.fun, 1, 1, lambda x: P * (2 * x + 0.1))
    result = solve(linear, ONES, wrong)
    assert not result.success and "Jacobian disagrees" in result.message


@pytest.mark.parametrize("most", [1, 2, 300, 780])
def test_a_limit_on_evaluations_is_met_within_a_step_and_is_named(most):
    calls = []
    options = {"max_evaluations": most}
    result = solve(lambda x: calls.append(x) or linear(x), 2 * ONES, CIRCLES, options=options)
    assert result.status == wp.Status.max_evaluations and len(calls) == result.nfev == most
    assert result.fun == linear(result.x)[0] and "No point so far meets" in result.message


def test_a_limit_is_named_without_a_gradient_too():
    options = {"max_evaluations": 300}
    result = wp.minimize(lambda x: Z @ x, 2 * ONES, constraints=CIRCLES, options=options)
    assert result.status == wp.Status.max_evaluations and result.fun == Z @ result.x


@pytest.mark.parametrize("method", ["auto", "bfgs_sqp"])
def test_the_clock_is_read_within_a_step(method, monkeypatch):
    monkeypatch.setattr(constrained_engine, "clock", lambda: np.inf)
    result = solve(linear, 2 * ONES, CIRCLES, method=method, options={"max_seconds": 1e3})
    assert result.status == wp.Status.time_limit and "No point so far meets" in result.message


def test_a_callback_is_heard_before_the_first_newton_step():
    def stop(x):
        raise StopIteration

    result = solve(magnitudes, ZEROS, SUMS, callback=stop)
    assert result.nit == 1 and "StopIteration" in result.message


def test_a_run_resumes_bit_for_bit_and_stays_within_its_bounds():
    def bounded(x):
        assert (abs(x) <= 3).all()
        return magnitudes(x)

    def begun():
        problem = wp.Problem(bounded, ZEROS, bounds=Bounds(-3, 3), constraints=SUMS)
        engine = engine_for(SOLVERS["auto"](), problem, Observers())
        engine.begin(ZEROS[None], np.array([0]))
        return engine

    (whole := begun()).advance(np.inf)
    assert whole.results[0]["f"] == pytest.approx(abs(P @ Z - 1).sum(), rel=1e-6)
    engine = begun()
    while not engine.advance(0):
        file = io.BytesIO()
        assert engine.save(file)
        (engine := begun()).load(io.BytesIO(file.getvalue()))
    assert engine.results[0]["evaluations"] == whole.results[0]["evaluations"]
    assert np.array_equal(engine.point()[0], whole.point()[0])


@pytest.mark.slow
def test_kinks_in_the_constraints_are_left_to_the_penalty_function():
    diamonds = NonlinearConstraint(lambda x: P @ abs(x), -np.inf, 1, lambda x: P * np.sign(x))
    assert_solved(solve(linear, ZEROS, diamonds), -abs(Z).reshape(2, -1).max(axis=0).sum())


@pytest.mark.slow
def test_twenty_thousand_variables_need_no_dense_jacobian():
    A, z = pairs(20_000), np.random.default_rng(0).normal(size=20_000)
    circles = NonlinearConstraint(lambda x: A @ x**2, 1, 1, lambda x: A * (2 * x))
    tracemalloc.start()
    try:
        result = solve(lambda x: (z @ x, z), -z, [circles, LinearConstraint(A, -2, 2)])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_solved(result, -np.sqrt(A @ z**2).sum())
    assert peak < 200e6  # A dense Jacobian would take 3200 MB.


@pytest.mark.slow
def test_a_fine_mesh_reaches_bryson_and_denhams_minimum():
    """A mass is turned back within a distance of 0.1. The least effort is 8/(9 × 0.1)."""
    n, h = 5001, 1 / 5000
    ahead, here = sparse.eye_array(n - 1, n, k=1), sparse.eye_array(n - 1, n)
    change, held = ahead - here, h * sparse.eye_array(n - 1)
    motion = sparse.block_array([[change, -h / 2 * (ahead + here), None], [None, change, -held]])
    lower, upper = np.full((2, 3 * n - 1), [[-np.inf], [np.inf]])
    upper[:n], ends = 0.1, [0, n - 1, n, 2 * n - 1]
    lower[ends] = upper[ends] = 0, 0, 1, -1
    weights = h * (np.arange(3 * n - 1) >= 2 * n)
    result = solve(
        lambda x: (weights @ x**2, 2 * weights * x),
        np.zeros(3 * n - 1),
        LinearConstraint(motion, 0, 0),
        bounds=Bounds(lower, upper),
    )
    assert_solved(result, 8 / 0.9)
