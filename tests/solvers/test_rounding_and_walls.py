"""Verdicts on objectives that jump: by a little where they are rounded, or by much at a wall."""

import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

import wolfepack as wp
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.foreign import Foreign
from wolfepack.solvers.gradients import engine_for
from wolfepack.solvers.loop.engine import Observers

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
METHODS = ["auto", "bundle", "bfgs", "bfgs_sqp", "scipy:BFGS"]
LARGEST = np.finfo(float).max


def solve(fun, x0, method, jac=None, most=400, values=None, **more):
    """The row of results and the point, as a sweep gets them."""
    options = {"max_evaluations": most}
    if method.startswith("scipy:"):
        solver = Foreign.of(method.removeprefix("scipy:"), options)
    else:
        solver = SOLVERS[method].parse(options)
    observers = Observers(values=values, may_start_in_python=True)
    engine = engine_for(solver, wp.Problem(fun, x0, jac=jac, **more), observers)
    engine.begin(np.array([x0], float), np.zeros(1, int))
    while not engine.advance(1):
        pass
    return engine.results[0], engine.point()[0]


def bowl(x):
    return ((x - [1, 2]) ** 2).sum()


ROUNDED = {
    "six digits": lambda x: float(f"{bowl(x) + 0.1234:.5e}"),
    "three decimals": lambda x: round(bowl(x), 3),
    "whole numbers": lambda x: round(bowl(x) / 100),
    "printed arguments": lambda x: bowl(x.round(4)),
    "one printed argument": lambda x: (x[0] - 1) ** 2 + (round(x[1], 2) - 2) ** 2,
    "a gentle variable in single": lambda x: np.float32((x[0] - 1) ** 2 + (1e-7 * x[1] - 1) ** 2),
    "a gentle variable in double": lambda x: (x[0] - 1) ** 2 + (1e-11 * x[1] - 1) ** 2,
    "a valley": lambda x: round(rosen(np.add(x, [0.5, 0.25])), 1),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ROUNDED)
def test_a_difference_that_rounding_has_made_zero_is_no_evidence(method, name):
    row, _ = solve(ROUNDED[name], [0.0, 0.0], method, most=1000)
    assert row["status"] != wp.Status.stationary


def test_the_result_says_that_rounding_hid_the_gradient():
    result = wp.minimize(ROUNDED["six digits"], [0.0, 0.0], method="bundle")
    assert result.status == wp.Status.stalled and "Rounding or noise in f" in result.message
    assert result.stationarity == pytest.approx(2, rel=0.9)  # the slope in x[0]


# Each has a minimum of 0.
FLAT = {
    "constant": lambda x: 0.0,
    "an unused variable": lambda x: (x[0] - 1) ** 2,
    "an unused variable with a wall": lambda x: (x[0] - 1) ** 2 if abs(x[1]) < 9 else 1e20,
    "an unused variable that overflows": lambda x: (x[0] - 1) ** 2 + 0 * math.exp(x[1]),
    "hinges": lambda x: np.maximum(0, 1 - np.array([[1, 0.3], [0.2, 1]]) @ x).sum(),
    "squared hinges": lambda x: (np.maximum(0, 1 - x) ** 2).sum(),
    "a start on the plateau": lambda x: np.maximum(0, abs(x - 0.1) - 1).sum(),
}


@pytest.mark.parametrize("method", ["auto", "bundle", "bfgs"])
@pytest.mark.parametrize("name", FLAT)
def test_a_function_that_is_truly_flat_succeeds_and_every_call_is_counted(method, name):
    calls, history = [], []

    def fun(x):
        calls.append(x)
        return FLAT[name](x)

    row, x = solve(fun, [0.0, 0.0], method, most=5000, values=history.extend)
    assert row["status"] == wp.Status.stationary
    assert FLAT[name](x) <= 1e-10
    assert row["evaluations"] == len(calls) == len(history)


def test_a_plateau_is_explored_within_the_bounds_and_the_budget():
    def fun(x):
        assert abs(x).max() <= 3
        calls.append(x)
        return 1.0

    calls = []
    assert wp.minimize(fun, [0, 0], bounds=[(-3, 3)] * 2).success
    assert np.abs(calls).max() == 3
    cut = wp.minimize(lambda x: 0.1, [0, 0], options={"max_evaluations": 60})
    assert (cut.status, cut.nfev) == (wp.Status.max_evaluations, 60)


@pytest.mark.parametrize("method", ["auto", "bfgs_sqp"])
def test_rounding_is_told_from_flatness_under_constraints(method):
    limit, history = LinearConstraint([1, 0], ub=0.5), []
    row, _ = solve(ROUNDED["six digits"], [0, 0], method, constraints=limit)
    assert row["status"] != wp.Status.stationary
    flat = FLAT["an unused variable"]
    row, _ = solve(flat, [0, 0], method, values=history.extend, constraints=limit)
    assert row["status"] == wp.Status.stationary and row["f"] == pytest.approx(0.25)
    assert len(history) == row["evaluations"]


def test_a_run_that_is_out_of_time_calls_the_objective_no_more():
    class Alarm(BaseException):
        pass

    def fun(x):
        calls.append(x)
        if abs(x).max() > 1e4:
            raise Alarm
        return 0.1

    calls = []
    engine = engine_for(SOLVERS["auto"](), wp.Problem(fun, [0.0], jac=None), Observers())
    engine.begin(np.zeros((1, 1)), np.zeros(1, int))
    with pytest.raises(Alarm):
        engine.advance(1)
    made = len(calls)
    engine.halt(wp.Status.time_limit)
    assert (engine.results["status"][0], len(calls)) == (wp.Status.time_limit, made)


def assert_true_verdict(row, normal):
    """The minimum is the squared distance from (3, …, 3) to the wall."""
    least = (3 * sum(normal) - 2) ** 2 / np.dot(normal, normal)
    assert row["f"] < 10  # the run has reached the wall
    assert row["status"] != wp.Status.stationary or row["f"] == pytest.approx(least, abs=1e-4)


PLACES = [([0, -1], [1, 0]), pytest.param([-1, 2, 0.5], [1, 0.3, 0], marks=pytest.mark.lengthy)]


@pytest.mark.parametrize("method", ["auto", "bundle", "bfgs_sqp"])
@pytest.mark.parametrize(("x0", "normal"), PLACES)
@pytest.mark.parametrize(("wall", "jac"), [(1e20, None), (LARGEST, None), (LARGEST, True)])
def test_a_wall_certifies_nothing(method, x0, normal, wall, jac):
    def fun(x):
        f, g = (((x - 3) ** 2).sum(), 2 * (x - 3)) if x @ normal < 2 else (wall, 0 * x)
        return (f, g) if jac else f

    assert_true_verdict(solve(fun, x0, method, jac, 200 if jac else 1200)[0], normal)


@pytest.mark.parametrize("method", ["auto", "bundle"])
@pytest.mark.parametrize(("x0", "normal"), PLACES)
@pytest.mark.parametrize("slope", [1e12, 1e15, 1e20, 1e100])
def test_a_very_steep_penalty_gives_no_false_success(method, x0, normal, slope):
    def fun(x):
        excess = max(x @ normal - 2, 0)
        push = slope * np.sign(excess) * np.array(normal)
        return ((x - 3) ** 2).sum() + slope * excess, 2 * (x - 3) + push

    assert_true_verdict(solve(fun, x0, method, True, 300)[0], normal)


@pytest.mark.parametrize("method", ["auto", "bfgs_sqp"])
@pytest.mark.parametrize("place", ["objective", "constraint"])
def test_a_wall_certifies_nothing_under_constraints(method, place):
    def fun(x):
        return ((x - 3) ** 2).sum() if x[0] < 2 or place == "constraint" else 1e20

    constraints = {
        "objective": LinearConstraint([1, 1], ub=50),
        "constraint": NonlinearConstraint(lambda x: x.sum() if x[0] < 2 else 1e20, -np.inf, 50),
    }
    row, _ = solve(fun, [0, -1], method, most=1200, constraints=constraints[place])
    assert_true_verdict(row, [1, 0])
