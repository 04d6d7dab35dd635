import numpy as np
import pytest
import scipy.optimize

import wolfepack as wp
from wolfepack.solvers.foreign import Foreign
from wolfepack.solvers.loop.engine import Observers
from wolfepack.sweeps.user.signatures import Signature

ROSENBROCK = wp.Problem(
    lambda x: (scipy.optimize.rosen(x), scipy.optimize.rosen_der(x)), [-1.2, 1.0]
)
METHODS = ["Nelder-Mead", "Powell", "CG", "BFGS", "Newton-CG", "L-BFGS-B", "TNC", "COBYLA"]
METHODS += ["COBYQA", "SLSQP", "trust-constr"]


def own(method, options):
    return Foreign.of(method, options, Signature(method).keywords)


def solve(method, problem=ROSENBROCK, **options):
    engine = (own if callable(method) else Foreign.of)(method, options).engine(problem, Observers())
    engine.begin(problem.x0[None], np.array([5]))
    assert engine.advance(1) == 1
    result, x = engine.results[0], engine.point()[0]
    assert result["f"] == problem.fun(x)[0]
    return wp.Status(result["status"]).name, result, x


@pytest.mark.parametrize("method", ["BFGS", "L-BFGS-B", "SLSQP"])
def test_scipy_gives_what_it_gives_alone(method):
    alone = scipy.optimize.minimize(ROSENBROCK.fun, ROSENBROCK.x0, jac=True, method=method)
    _, result, x = solve(method)
    np.testing.assert_array_equal(x, alone.x)
    assert result["iterations"] == alone.nit


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("method", METHODS)
def test_the_stop_keys_bind_every_method(method):
    status, result, _ = solve(method, max_evaluations=7)
    assert (status, result["evaluations"]) == ("max_evaluations", 7)
    status, result, _ = solve(method, max_iterations=4)
    assert status == "max_iterations" and result["iterations"] <= 4
    status, result, _ = solve(method, target=10)
    assert status == "target" and result["f"] <= 10


# The options by which a user limits each method, from scipy.optimize.show_options.
OWN_LIMITS = [
    (name, "maxiter", "max_iterations") for name in METHODS if name not in ("TNC", "COBYLA")
]
OWN_LIMITS += [
    ("Nelder-Mead", "maxfev", "max_evaluations"),
    ("Powell", "maxfev", "max_evaluations"),
    ("L-BFGS-B", "maxfun", "max_evaluations"),
    ("TNC", "maxfun", "max_evaluations"),
    ("COBYLA", "maxiter", "max_evaluations"),
    ("COBYQA", "maxfev", "max_evaluations"),
]


@pytest.mark.parametrize(("method", "option", "status"), OWN_LIMITS)
def test_a_limit_among_scipys_options_holds_and_is_named_rightly(method, option, status):
    found, result, _ = solve(method, **{option: 6})
    assert found == status
    assert result["iterations"] <= 6


@pytest.mark.parametrize("stop", [{}, {"max_evaluations": 10**6}, {"max_seconds": 1e3}])
@pytest.mark.parametrize("method", METHODS)
def test_no_default_limit_of_scipys_is_left_below_the_budget(method, stop, monkeypatch):
    def minimize(fun, x0, *args, options, **keywords):
        given.update(options)
        return real(fun, x0, *args, options=options, **keywords)

    given, real = {}, scipy.optimize.minimize
    monkeypatch.setattr(scipy.optimize, "minimize", minimize)
    assert solve(method, target=10, **stop)[0] == "target"
    assert set(given) == {option for name, option, _ in OWN_LIMITS if name == method}
    assert min(given.values()) >= stop.get("max_evaluations", 100_000)


@pytest.mark.parametrize(
    ("method", "n", "count", "default"),
    [
        ("Nelder-Mead", 8, "evaluations", 1600),
        ("TNC", 8, "evaluations", 100),
        ("SLSQP", 30, "iterations", 100),
        pytest.param("COBYLA", 2, "evaluations", 1000, marks=pytest.mark.lengthy),
    ],
)
def test_a_method_goes_on_beyond_its_default_limit(method, n, count, default):
    problem = wp.Problem(ROSENBROCK.fun, np.resize([-1.2, 1.0], n))
    assert solve(method, problem, max_evaluations=2000)[1][count] > default


def test_the_iterations_of_cobyqa_are_not_its_evaluations():
    alone = scipy.optimize.minimize(
        scipy.optimize.rosen, ROSENBROCK.x0, method="COBYQA", options={"maxiter": 10}
    )
    status, result, x = solve("COBYQA", max_iterations=10)
    assert (status, result["iterations"]) == ("max_iterations", 10)
    np.testing.assert_array_equal(x, alone.x)


def test_a_failure_whose_message_mentions_iterations_is_no_limit(monkeypatch):
    answer = {"x": ROSENBROCK.x0, "success": False, "status": 3}
    answer["message"] = "More than 3*n iterations in LSQ subproblem"
    monkeypatch.setattr(scipy.optimize, "minimize", lambda *args, **keywords: answer)
    assert solve("SLSQP")[0] == "stalled"


def test_a_claim_of_success_needs_the_certificate():
    def boaster(fun, x0, **unused):
        return scipy.optimize.OptimizeResult(x=x0, fun=-1.0, success=True)

    assert solve(boaster)[0] == "stalled"
    assert solve("BFGS", gtol=1e-9)[0] == "stationary"


def test_the_certificate_combines_gradients_across_a_kink():
    def straddle(fun, x0):
        for x in ([1e-9, 0], [-1e-9, 0]):
            fun(x)
        return {"x": x}

    vee = wp.Problem(lambda x: (abs(x[0]) + 0.25 * x[1], [np.sign(x[0]), 0.25]), [1, 1])
    assert solve(straddle, vee)[1]["stationarity"] == pytest.approx(0.25)


def test_a_method_that_cannot_take_the_problem_says_why():
    boxed = wp.Problem(ROSENBROCK.fun, [0, 0], bounds=[(0, 0.5)] * 2)
    assert "bounds" in Foreign.of("BFGS", {}).refusal(boxed)
    assert "bounds" in own(lambda fun, x0: None, {}).refusal(boxed)
    assert "Hessian" in Foreign.of("dogleg", {}).refusal(ROSENBROCK)
    assert solve("L-BFGS-B", boxed)[2] == pytest.approx([0.5, 0.25], abs=1e-5)


def test_a_solver_that_changes_its_bounds_and_options_does_not_change_the_next_run():
    def greedy(fun, x0, bounds, steps):
        bounds.lb += 1
        return {"x": bounds.lb + steps.pop()}

    problem = wp.Problem(lambda x: (x.sum(), np.ones(2)), bounds=[(-5, 5)] * 2)
    engine = own(greedy, {"steps": [3, 2, 1]}).engine(problem, Observers())
    for _ in range(3):
        engine.begin(np.zeros((1, 2)), np.zeros(1, int))
        engine.advance(1)
        assert engine.results["f"] == -6
