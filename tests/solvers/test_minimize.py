"""`minimize` and `scipy_method`, with objectives as people really write them."""

import _thread
import threading
from decimal import Decimal

import numba
import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import rosen, rosen_der

import wolfepack as wp

CENTRE = np.array([1.0, -2.0])
START = [3.3, 4.1]


def kinked(x):
    u, v = x - CENTRE
    return abs(u) + v * v, np.array([np.copysign(1, u), 2 * v])


def solve(fun=kinked, x0=START, **keywords):
    return wp.minimize(fun, x0, **{"jac": True} | keywords)


def assert_same(result, expected):
    assert result.x.tolist() == expected.x.tolist()
    assert (result.fun, result.nit, result.status) == (expected.fun, expected.nit, expected.status)


def test_the_result_has_scipys_fields_and_a_certificate():
    result = solve()
    assert isinstance(result, scipy.optimize.OptimizeResult)
    assert result.success
    assert result.message.startswith("stationary: ")
    assert result.x == pytest.approx(CENTRE, abs=1e-4)
    assert (result.fun, result.jac.tolist()) == (kinked(result.x)[0], kinked(result.x)[1].tolist())
    assert result.stationarity <= 1e-6
    assert 0 < result.nit < result.nfev


def test_only_stationary_and_target_are_success_and_the_codes_are_fixed():
    names = """pending skipped stationary target unbounded line_search_failed not_descent stalled
        max_iterations max_evaluations time_limit non_finite error crashed"""
    assert [(status, status.name) for status in wp.Status] == list(enumerate(names.split()))
    assert [status.name for status in wp.Status if status.success] == ["stationary", "target"]
    assert all(status.advice for status in wp.Status)


def altering(x):
    answer = kinked(x)
    x[:] = np.nan
    return answer


def one_gradient_array(x, g=np.empty(2)):  # noqa: B008
    f, g[:] = kinked(x)
    return f, g


def read_only(x):
    f, g = kinked(x)
    return f, np.broadcast_to(g, 2)


@pytest.mark.parametrize(
    "fun",
    [
        altering,
        one_gradient_array,
        read_only,
        lambda x: [kinked(x)[0], kinked(x)[1].tolist()],
        lambda x: (np.array([kinked(x)[0]]), tuple(kinked(x)[1])),
        lambda x: (Decimal(kinked(x)[0]), [Decimal(item) for item in kinked(x)[1]]),
        lambda x: (kinked(x)[0], kinked(x)[1].repeat(2)[::2]),
    ],
)
def test_an_untidy_objective_gives_the_result_of_a_tidy_one(fun):
    assert_same(solve(fun), solve())


def test_an_objective_may_keep_its_argument_and_the_start_is_left_alone():
    kept, x0 = [], np.array(START)

    def keeping(x):
        kept.append((x, x.tolist()))
        return kinked(x)

    result = solve(keeping, x0)
    assert all(x.tolist() == then for x, then in kept)
    assert x0.tolist() == START
    assert not any(np.shares_memory(result.x, x) for x, _ in kept)


def test_an_objective_may_return_its_argument_as_the_gradient():
    assert solve(lambda x: (x @ x / 2, x)).x == pytest.approx([0, 0], abs=1e-6)


def test_integers_are_taken_as_numbers():
    def fun(x):
        return int(np.abs(x).sum()), np.sign(x).astype(int)

    result = solve(fun, [3, 3])
    assert (result.fun, result.x.dtype) == (fun(result.x)[0], float)
    assert result.fun == 0


def test_single_precision_gives_a_matching_x_and_f():
    def fun(x):
        f, g = kinked(x.astype(np.float32))
        return np.float32(f), g.astype(np.float32)

    result = solve(fun, np.float32(START))
    assert result.fun == fun(result.x)[0]
    assert result.x == pytest.approx(CENTRE, abs=1e-3)


@pytest.mark.parametrize("outside", [np.nan, np.inf])
@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "gradient"])
def test_the_search_backs_out_of_a_region_where_f_is_undefined(outside, method):
    def barrier(x):
        return (30 * x[0] - np.log(x[0]), 30 - 1 / x) if x[0] > 0 else (outside, [outside])

    result = solve(barrier, 2.0, method=method)
    assert result.success
    assert result.x == pytest.approx([1 / 30], abs=1e-4)


def test_a_wrong_gradient_is_not_success():
    assert not solve(lambda x: (kinked(x)[0], -kinked(x)[1])).success


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"fun": lambda x: (1.0, np.ones(3))}, r"gradient has shape \(3,\).*\(2,\)"),
        ({"fun": lambda x: (1.0, np.ones((2, 1)))}, r"gradient has shape \(2, 1\)"),
        ({"fun": lambda x: (1.0, 1.0)}, r"gradient has shape \(\)"),
        ({"fun": lambda x: (1.0, x * 1j)}, "should be one real number"),
        ({"fun": lambda x: (x, x)}, "should be one real number"),
        ({"fun": lambda x: (None, x)}, "should be one real number"),
        ({"fun": lambda x: 1.0}, r"should return \(f, gradient\)"),
        ({"fun": "norm"}, "should be a function"),
        ({"jac": None}, "pass jac=True"),
        ({"jac": "yes"}, "should be True, a function"),
        ({"jac": np.ones(2)}, "should be True, a function"),
        ({"x0": None}, "x0 is missing"),
        ({"x0": [1, np.nan]}, r"x0\[1\] is not finite"),
        ({"x0": [[1, 2]]}, "should be a vector"),
        ({"x0": []}, "should be a vector"),
        ({"method": "bgfs"}, 'Did you mean "bfgs"'),
        ({"method": "lbfgs", "options": {"memroy": 3}}, 'lbfgs: unknown.*Did you mean "memory"'),
        ({"method": "lbfgs", "options": {"memory": 0}}, "memory = 0"),
        ({"method": "bfgs", "options": {"c1": 0.5, "c2": 0.5}}, "should be less than c2"),
        ({"options": {"max_iterations": 2.5}}, "whole number"),
        ({"tol": -1}, "stationarity_tol = -1"),
        ({"callback": 3}, "callback should be a function"),
        ({"constraints": {"type": "eq", "fun": sum}}, "only bounds"),
        ({"bounds": [(0, 1), (3, 2)]}, r"x\[1\].*lower bound 3.0.*upper bound 2.0"),
        ({"bounds": [(0, 1)] * 3}, "bounds for 3 variables"),
        ({"fun": wp.problem("norm", n=3)}, "2 elements, but the problem has 3"),
    ],
)
def test_bad_input_is_explained(keywords, message):
    with pytest.raises(wp.InputError, match=message):
        solve(**keywords)


@pytest.mark.parametrize("error", [KeyboardInterrupt(), StopIteration(), ValueError("mine")])
@pytest.mark.parametrize("callback", [None, len])
def test_the_objectives_own_exception_passes_through(error, callback):
    def fun(x):
        if x[0] < 3:
            raise error
        return kinked(x)

    with pytest.raises(type(error)) as caught:
        solve(fun, callback=callback)
    assert caught.value is error


def test_a_numba_objectives_exception_passes_through():
    @numba.njit
    def fun(x):
        if x[0] < 3:
            raise ValueError("mine")
        return x[0], np.ones(1)

    with pytest.raises(ValueError, match="mine"):
        solve(fun, [4.5])


def test_ctrl_c_ends_a_compiled_run():
    problem, options = wp.problem("max_affine"), {"max_seconds": 60, "stationarity_tol": 0}
    wp.minimize(problem, method="subgradient", options={"max_iterations": 1})
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.05, _thread.interrupt_main).start()
        wp.minimize(problem, method="subgradient", options=options)


def test_args_a_separate_jac_and_scipys_option_names_are_understood():
    def shifted(x, shift):
        return kinked(x - shift)

    expected = solve(options={"max_iterations": 4})
    assert_same(solve(shifted, args=0.0, options={"maxiter": 4}), expected)
    apart = {"fun": lambda x, s: altering(x)[0], "jac": lambda x, s: shifted(x, s)[1]}
    assert_same(solve(**apart, args=(0.0,), method="AUTO", options={"maxiter": 4}), expected)
    assert 1e-6 < solve(rosen, jac=rosen_der, tol=1e-2, method="bfgs").stationarity <= 1e-2


def through_scipy(callback=None, **keywords):
    method = wp.scipy_method("bfgs")
    return scipy.optimize.minimize(
        kinked, START, jac=True, method=method, callback=callback, **keywords
    )


def through_a_scipy_that_wraps_callbacks(callback):
    wrapped = scipy.optimize._optimize._wrap_callback(callback, "_custom")
    return wp.scipy_method("bfgs")(kinked, START, jac=True, callback=wrapped)


def directly(callback):
    return solve(method="bfgs", callback=callback)


@pytest.mark.parametrize("call", [directly, through_scipy, through_a_scipy_that_wraps_callbacks])
def test_both_kinds_of_callback_see_every_iterate_and_can_stop_the_run(call):
    points, results = [], []

    def modern(intermediate_result):
        results.append(intermediate_result)
        if len(results) == 3:
            raise StopIteration

    result = call(points.append)
    assert_same(result, solve(method="bfgs"))
    assert len(points) == result.nit
    assert points[-1].tolist() == result.x.tolist()

    stopped = call(modern)
    assert [r.fun for r in results] == [kinked(x)[0] for x in points[:3]]
    assert (stopped.nit, stopped.success, stopped.fun) == (3, False, results[-1].fun)
    assert "StopIteration" in stopped.message


def test_scipy_method_takes_scipys_arguments():
    assert_same(through_scipy(), solve(method="bfgs"))
    assert_same(through_scipy(tol=0.1), solve(method="bfgs", tol=0.1))
    assert through_scipy(options={"maxiter": 2, "c2": 0.9}).nit == 2
    with pytest.raises(wp.InputError, match='Did you mean "lbfgs"'):
        wp.scipy_method("lbfsg")


def test_differences_solve_a_smooth_problem_and_every_call_is_counted():
    calls = []
    result = wp.minimize(lambda x: calls.append(x) or rosen(x), [-1.2, 1])
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-5)
    assert result.nfev == len(calls)
    cut = wp.minimize(rosen, [-1.2, 1], options={"max_evaluations": 52})
    assert (cut.nfev, cut.status, cut.fun) == (52, wp.Status.max_evaluations, rosen(cut.x))
    assert wp.minimize(rosen, [-1.2, 1], options={"max_evaluations": 1}).fun == rosen([-1.2, 1])


def test_differences_narrow_their_step_to_follow_a_curved_kink():
    assert wp.minimize(lambda x: altering(x)[0], START, tol=0).x == pytest.approx(CENTRE, abs=1e-8)
    problem, starts = (
        wp.problem("nonsmooth_rosenbrock"),
        np.random.default_rng(0).normal(size=(7, 2)),
    )
    results = [wp.minimize(lambda x: problem.fun(x)[0], x0) for x0 in starts]
    assert np.median([result.fun for result in results]) < 1e-5
    assert all(result.fun < 1e-4 for result in results if result.success)


@pytest.mark.parametrize("wrap", [np.float32, lambda f: float(np.float32(f))])
def test_single_precision_does_not_look_flat_to_differences(wrap):
    result = wp.minimize(lambda x: wrap(1000 + kinked(x)[0]), START)
    assert result.x == pytest.approx(CENTRE, abs=0.1)
    assert not result.success


def test_a_gradient_that_rounding_hides_from_differences_is_not_success():
    result = wp.minimize(lambda x: 1e15 + 0.5 + kinked(x)[0], START)
    assert result.status == wp.Status.stalled
    assert "Pass jac" in result.message


def test_differences_know_a_plateau_and_the_edge_of_the_domain():
    assert wp.minimize(lambda x: max(2.0, x[0] + 2), [-1e-4]).success
    result = wp.minimize(lambda x: (x[0] - 1) ** 2 if x[0] >= 0 else np.nan, [0.0])
    assert result.x == pytest.approx([1], abs=1e-6)
