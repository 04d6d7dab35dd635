"""`success` means the same in any units, and is given where it is due."""

from functools import partial

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import optimize

import wolfepack as wp
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.foreign import Foreign
from wolfepack.solvers.gradients import engine_for
from wolfepack.solvers.loop.engine import Observers

# CMA-ES sees no gradient, and so certifies nothing.
OWN = [name for name in SOLVERS if not name.startswith(("smoothed_lbfgs", "separate", "cma_es"))]
MAIN = ["auto", "bundle", "bfgs", "lbfgs", "lbfgsb_ns"]
FOREIGN = ["scipy:BFGS", "scipy:L-BFGS-B", "scipy:Nelder-Mead"]
EVERY = [
    *MAIN,
    *FOREIGN,
    *(pytest.param(n, marks=pytest.mark.lengthy) for n in OWN if n not in MAIN),
]


def solve(fun, x0, method, jac=True, **options):
    """The point that a solver ends at, and whether it claims success."""
    if not method.startswith("scipy:"):
        result = wp.minimize(fun, x0, jac=jac, method=method, options=options)
        return result.x, result.success
    solver = Foreign.of(method.removeprefix("scipy:"), options)
    engine = engine_for(solver, wp.Problem(fun, x0, jac=jac), Observers())
    engine.begin(np.array([x0], float), np.zeros(1, int))
    engine.advance(1)
    return engine.point()[0], wp.Status(engine.results["status"][0]).success


def magnitudes(x):
    return abs(x - 1).sum(), np.sign(x - 1)


def rosenbrock(x):
    return optimize.rosen(x), optimize.rosen_der(x)


def valley(x):
    r = x[1] - x[0] ** 2
    side = np.sign(r)
    return 10 * abs(r) + (1 - x[0]) ** 2, np.array([-20 * side * x[0] - 2 * (1 - x[0]), 10 * side])


def bowl(x):
    weights = np.arange(1.0, x.size + 1) ** 2
    return weights @ (x - 1) ** 2, 2 * weights * (x - 1)


def largest_deviation(x):
    r = np.cumsum(x - 1)
    i = abs(r).argmax()
    return abs(r[i]), np.sign(r[i]) * (np.arange(x.size) <= i)


# Each has a minimum of 0, at (1, …, 1).
PROBLEMS = {
    magnitudes: [0.0, 0.3, -1.0, 2.5, 0.0],
    rosenbrock: [-1.2, 1.0],
    valley: [-1.2, 1.0],
    bowl: [0.0, 2.0, -1.0, 0.5],
    largest_deviation: [0.0, 0.5, -0.7],
}


def in_units(fun, of_x=1.0, of_f=1.0, constant=0.0):
    def objective(x):
        f, g = fun(x / of_x)
        return of_f * (f + constant), of_f * g / of_x

    return objective


def power(most):
    return st.integers(-2 * most, 2 * most).map(lambda k: 10 ** (k / 2))


@st.composite
def disguises(draw):
    """A problem, and its units. Those of x are one for all variables, or one for each."""
    fun = draw(st.sampled_from(list(PROBLEMS)))
    n = len(PROBLEMS[fun])
    of_x = draw(power(6) | st.lists(power(2), min_size=n, max_size=n).map(np.array))
    return fun, of_x, draw(power(10)), draw(st.sampled_from([0, 0, 1, -1e3, 1e5]))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(disguises())
def test_units_change_neither_the_accuracy_nor_the_verdict_of_auto(disguise):
    fun, of_x, *rest = disguise
    x, success = solve(in_units(fun, of_x, *rest), np.multiply(PROBLEMS[fun], of_x), "auto")
    assert success
    assert fun(x / of_x)[0] <= 1e-6


@pytest.mark.parametrize("method", EVERY[1:])
def test_units_give_no_solver_a_false_success(method):
    @settings(max_examples=25, deadline=None, derandomize=True)
    @given(disguises())
    @example((bowl, 1.0, 1.0, 0))
    @example((bowl, 1.0, 1e-2, 0))
    @example((rosenbrock, 1.0, 1.0, 0))
    def check(disguise):
        fun, of_x, *rest = disguise
        x0 = np.multiply(PROBLEMS[fun], of_x)
        with np.errstate(all="ignore"):
            x, success = solve(in_units(fun, of_x, *rest), x0, method, max_evaluations=2000)
        assert not success or fun(x / of_x)[0] <= 1e-4 * fun(np.array(PROBLEMS[fun]))[0]
        successes.append(success)

    successes = []
    check()
    assert sum(successes) >= (15 if method in (*MAIN, "bfgs_sqp") else 1)


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize(("of_x", "of_f"), [(1e8, 1), (1, 1e-8), (1e-6, 1)])
def test_a_tiny_gradient_at_the_start_is_followed(of_x, of_f, jac):
    fun = in_units(magnitudes, of_x, of_f)
    x, success = solve(fun if jac else lambda x: fun(x)[0], np.zeros(50), "auto", jac)
    assert success
    assert magnitudes(x / of_x)[0] <= 1e-6


@pytest.mark.parametrize("method", ["bfgs", "lbfgsb_ns"])
def test_a_problem_that_lies_within_the_radius_has_no_false_success(method):
    successes = 0
    for of_x in 1e-2, 1e-4, 1e-5, np.array([1e-4, 1e-5]):
        x, success = solve(in_units(rosenbrock, of_x), np.array([-1.2, 1]) * of_x, method)
        assert not success or rosenbrock(x / of_x)[0] <= 1e-8
        successes += success
    assert successes >= 2


@pytest.mark.parametrize("method", MAIN + FOREIGN)
def test_a_variable_with_a_far_larger_unit_is_not_overlooked(method):
    of_x = np.array([1e7, 1, 1])
    x, success = solve(in_units(magnitudes, of_x), np.array([0, 0.3, -1.1]), method)
    assert success or method != "auto"
    assert not success or magnitudes(x / of_x)[0] <= 1e-5


@pytest.mark.parametrize("start", [0.3, 0.05, 0.6, -0.5])
def test_auto_does_not_leap_onto_a_flat_tail(start):
    t = np.linspace(0, 4, 50)

    def misfit(k):
        r = 10 * np.exp(-k * t) - 10 * np.exp(-1.3 * t)
        return r @ r, np.array([-20 * r @ (t * np.exp(-k * t))])

    result = wp.minimize(misfit, [start], jac=True)
    assert result.success
    assert result.x == pytest.approx([1.3], abs=1e-5)


@pytest.mark.parametrize("method", EVERY)
@pytest.mark.parametrize("wall", [1e10, 30.0])
def test_gradients_from_across_a_jump_certify_nothing(method, wall):
    def fun(x, edge):
        return (((x - 3) ** 2).sum(), 2 * (x - 3)) if x[0] < edge else (wall, np.zeros(2))

    successes = 0
    # Where the wall stands beyond (3, 3), the minimum has a certificate.
    for edge, x0, least in (2, [0, -1], 1), (3.5, [0, -1], 0), (3.5, [3, 3], 0):
        x, success = solve(partial(fun, edge=edge), x0, method, max_evaluations=5000)
        assert not success or fun(x, edge)[0] == pytest.approx(least, abs=1e-6)
        successes += success
    is_weak = method in ("subgradient", "bfgs_unit_step", "scipy:Nelder-Mead")
    assert successes >= (1 if is_weak else 2)


@pytest.mark.parametrize("method", MAIN)
@pytest.mark.parametrize("start", [0, 1, 1.7])
def test_a_constant_does_not_hide_the_minimiser_from_differences(method, start):
    result = wp.minimize(lambda x: ((x - 1) ** 2).sum() + 1e4, np.full(5, start), method=method)
    assert result.success
    assert result.x == pytest.approx(np.ones(5), abs=1e-4)


@pytest.mark.parametrize("method", EVERY)
@pytest.mark.parametrize("noise", [0, 1], ids=["exact fit", "residual"])
def test_a_start_at_the_minimiser_succeeds(method, noise):
    random = np.random.default_rng(0)
    A = random.normal(size=(30, 6))
    b = A @ random.normal(size=6) + noise * random.normal(size=30)
    x0 = np.linalg.lstsq(A, b)[0]
    x, success = solve(lambda x: (np.sum((A @ x - b) ** 2), 2 * (A @ x - b) @ A), x0, method)
    assert success
    assert x == pytest.approx(x0, abs=1e-6)


@pytest.mark.parametrize("method", MAIN)
@pytest.mark.parametrize("at", [0.0, 1.0])
def test_a_start_at_a_kink_that_is_the_minimiser_succeeds(method, at):
    def fun(x):
        return abs(x[0] - at) + (x[0] - at) ** 2, np.where(x >= at, 1, -1) + 2 * (x - at)

    result = wp.minimize(fun, [at], jac=True, method=method)
    assert result.success
    assert result.x == [at]


@pytest.mark.parametrize("method", MAIN)
@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-10])
@pytest.mark.parametrize("fun", [bowl, magnitudes])
def test_a_tolerance_that_is_given_bounds_the_certificate(method, tol, fun):
    result = wp.minimize(in_units(fun, of_f=1e3), PROBLEMS[fun], jac=True, method=method, tol=tol)
    assert result.success or method not in MAIN[:2]
    assert not result.success or result.stationarity <= tol
