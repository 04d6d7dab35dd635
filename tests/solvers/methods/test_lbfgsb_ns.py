from itertools import pairwise

import numpy as np
import pytest
import scipy.optimize

import wolfepack as wp
from wolfepack.kernels.stripes import TILE
from wolfepack.solvers import SOLVERS


def solve(problem, x0=None, **options):
    return wp.minimize(problem, x0, method="lbfgsb_ns", options=options)


def smooth_problem(seed, n=None):
    """A convex function, a start, and bounds of every kind."""
    random = np.random.default_rng(seed)
    n = n or int(random.integers(2, 25))
    A, centre = random.normal(size=(min(n, 6), n)), 2 * random.normal(size=n)
    weights = 10 ** random.uniform(-1.5, 0.5, n)
    lower = random.choice([-np.inf, -1, -0.3, 0.5], n)
    upper = random.choice([np.inf, 2, 0.7, 0.5], n)
    lower[0], upper[0] = -1, 2

    def fun(x):
        assert ((lower <= x) & (x <= upper)).all()
        r, root = x - centre, np.sqrt(1 + (A @ x) ** 2)
        return weights @ r**2 + root.sum(), 2 * weights * r + A.T @ (A @ x / root)

    return wp.Problem(fun, random.normal(size=n), bounds=np.column_stack([lower, upper]))


@pytest.mark.parametrize(
    ("n", "f"), [(2, 81), (4, 9305.93), (10, 36981.56), (100, 452116.01), (1000, 4603460.52)]
)
@pytest.mark.parametrize("memory", [5, 10, 20])
def test_the_smooth_modified_rosenbrock_function_has_henaos_values(n, f, memory):
    result = solve(wp.problem("modified_rosenbrock", n=n, p=2), memory=memory)
    assert result.fun == pytest.approx(f, abs=0.005)


@pytest.mark.parametrize("n", [4, 10, 100, 1000, 10_000])
@pytest.mark.parametrize("options", [{}, {"memory": 5, "c1": 1e-3, "c2": 0.9}])
def test_the_nonsmooth_modified_rosenbrock_function_is_solved(n, options):
    result = solve(wp.problem("modified_rosenbrock", n=n, p=1), **options)
    assert result.fun == pytest.approx(81 + (n / 2 - 1) * (100 - np.sqrt(10)), rel=1e-4)


def test_recovery_leaves_a_kink_on_which_the_projected_gradient_fails():
    problem = wp.Problem(
        lambda x: (9 * abs(x[0]) + x[1], [9 if x[0] >= 0 else -9, 1]), bounds=[(-1, 1), (-5, 5)]
    )
    assert solve(problem, [0, 0], recovery=False).x.tolist() == [0, 0]
    assert solve(problem, [0, 0]).x == pytest.approx([0, -5], abs=1e-4)


def test_it_agrees_with_scipy_on_smooth_bounded_problems():
    for seed in range(40):
        problem = smooth_problem(seed, 2 * TILE + 5 if seed == 0 else None)
        bounds, options = scipy.optimize.Bounds(*problem.bounds), {"ftol": 0, "gtol": 1e-9}
        expected = scipy.optimize.minimize(
            problem.fun, problem.x0, jac=True, bounds=bounds, options=options
        )
        result = solve(problem)
        assert result.fun == pytest.approx(expected.fun, rel=1e-10)
        assert result.x == pytest.approx(expected.x, abs=1e-4)
        assert result.nit <= 2 * expected.nit + 5


def dense_step(x, g, lower, upper, pairs):
    """The step of L-BFGS-B, with B as a matrix and every breakpoint sorted."""
    B = np.eye(x.size)
    if pairs:
        s, y = pairs[-1]
        B *= y @ y / (s @ y)
    for s, y in pairs:
        B += np.outer(y, y) / (s @ y) - np.outer(B @ s, B @ s) / (s @ B @ s)
    down, up = lower - x, upper - x
    stops, t = np.where(g > 0, down, up) / -g, 0.0
    for end in np.unique(np.append(stops[stops > 0], np.inf)):
        v = np.where(stops > t, -g, 0)
        onward = -(g + B @ np.clip(-t * g, down, up)) @ v / (v @ B @ v) if v.any() else 0
        if t + onward < end:
            t += max(onward, 0)
            break
        t = end
    cauchy, free = np.clip(-t * g, down, up), stops > t
    onward = np.zeros(x.size)
    onward[free] = np.linalg.solve(B[np.ix_(free, free)], -(g + B @ cauchy)[free])
    if g @ (projected := np.clip(cauchy + onward, down, up)) < 0:
        return projected, False
    reach = (np.where(onward > 0, up, down) - cauchy)[free] / onward[free]
    return cauchy + min(1, reach.min()) * onward, True


def check_steps(run, problem, memory):
    """Compare each iteration's first trial with `dense_step`, and count the truncated ones."""
    pairs, iterate, truncations = [], None, 0
    for seen, following in pairwise(run.evaluations):
        if seen.accepted:
            if iterate and (seen.x - iterate.x) @ (seen.g - iterate.g) > 0:
                pairs.append((seen.x - iterate.x, seen.g - iterate.g))
            iterate = seen
            step, truncated = dense_step(seen.x, seen.g, *problem.bounds, pairs[-memory:])
            if np.abs(step).max() < 1e-5:
                break
            assert following.x - seen.x == pytest.approx(step, rel=1e-6, abs=1e-9)
            truncations += truncated
    return truncations


@pytest.mark.parametrize("memory", [1, 3, 10])
def test_each_step_is_the_cauchy_point_followed_by_the_subspace_minimiser(trace, memory):
    for seed in range(40):
        problem = smooth_problem(seed, 300 if seed == 0 and memory == 3 else None)
        iterations = 5 if problem.n == 300 else 14
        run = trace(problem, problem.x0, "lbfgsb_ns", memory=memory, max_iterations=iterations)
        check_steps(run, problem, memory)


def test_a_step_whose_projection_leads_uphill_is_cut_short_instead(trace):
    truncations = 0
    for seed in range(150):
        random = np.random.default_rng(seed)
        A, b = random.normal(size=(3, 3)) * [[10], [1], [0.1]], 5 * random.normal(size=3)
        problem = wp.Problem(
            lambda x, Q=A.T @ A, b=b: (x @ Q @ x / 2 + b @ x, Q @ x + b), bounds=[(-1, 1)] * 3
        )
        run = trace(problem, random.uniform(-1, 1, 3), "lbfgsb_ns", max_iterations=8)
        truncations += check_steps(run, problem, 10)
    assert truncations > 3


@pytest.mark.parametrize("scaling", [True, False])
def test_without_bounds_it_takes_the_steps_of_lbfgs(trace, scaling):
    problem = wp.problem("chebyshev_rosenbrock", n=6)
    options = {"memory": 3, "scaling": scaling, "max_iterations": 15}
    expected = trace(problem, problem.x0, "lbfgs", **options).iterates
    assert trace(problem, problem.x0, "lbfgsb_ns", **options).iterates == pytest.approx(expected)


def test_a_linear_function_ends_exactly_in_its_corner_or_is_unbounded():
    for seed in range(30):
        random = np.random.default_rng(seed)
        g, (lower, upper) = random.normal(size=6), np.sort(30 * random.normal(size=(2, 6)), axis=0)
        result = wp.minimize(
            lambda x, g=g: (g @ x, g), np.zeros(6), jac=True, bounds=np.c_[lower, upper]
        )
        assert result.success
        assert result.x.tolist() == np.where(g > 0, lower, upper).tolist()
    falling = {"fun": lambda x: (x.sum(), [1, 1]), "x0": [0, 0], "jac": True}
    assert wp.minimize(**falling, bounds=[(-1, 1), (None, 1)]).status == wp.Status.unbounded
    for method in "auto", "bundle":
        result = wp.minimize(**falling, method=method, bounds=[(-1e30, 1)])
        assert result.x.tolist() == [-1e30, -1e30]


@pytest.mark.parametrize(
    "bounds",
    [[(1, None), (2, 2), (None, -3)], scipy.optimize.Bounds([1, 2, -np.inf], [np.inf, 2, -3])],
)
@pytest.mark.parametrize("x0", [[5, 2, -9], [1, 2, -3], [-7, 7, 7]])
@pytest.mark.parametrize("jac", [lambda x: 2 * x, None])
def test_both_of_scipys_forms_of_bounds_work_from_any_start(bounds, x0, jac):
    def fun(x):
        assert (x[0] >= 1, x[1] == 2, x[2] <= -3) == (True, True, True)
        return x @ x

    result = scipy.optimize.minimize(fun, x0, jac=jac, bounds=bounds, method=wp.scipy_method())
    assert result.success
    assert result.x.tolist() == [1, 2, -3]


def test_a_box_that_fixes_every_variable_is_solved_at_once():
    result = wp.minimize(wp.problem("norm"), [0, 0], bounds=[(3, 3), (4, 4)])
    assert (result.success, result.fun, result.nfev) == (True, 5, 1)


def test_henaos_largest_case_is_planned_within_20_gib():
    problem = wp.problem("modified_rosenbrock", n=10**8)
    assert SOLVERS["lbfgsb_ns"](memory=5).footprint(problem) < 20 * 2**30
