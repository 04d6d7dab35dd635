"""The default solver: restarts, certificates, and the promises of an engine across its stages."""

import io

import numpy as np
import pytest
from scipy.optimize import linprog, rosen, rosen_der

import wolfepack as wp
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.auto.trials import KinkedAlongAxes, PiecewiseLinear, Smooth
from wolfepack.solvers.loop.engine import Observers


def deviation(n, seed, box=(None, None)):
    """Least absolute deviation, with its optimum from the linear program."""
    random, m = np.random.default_rng(seed), 3 * n
    A, b = random.normal(size=(m, n)), random.normal(size=m)
    rows, bounds = np.block([[A, -np.eye(m)], [-A, -np.eye(m)]]), [box] * n + [(0, None)] * m
    best = linprog(np.r_[np.zeros(n), np.ones(m)], rows, np.r_[b, -b], bounds=bounds)

    def fun(x):
        r = A @ x - b
        return abs(r).sum(), np.sign(r) @ A

    return wp.Problem(fun, random.normal(size=n), bounds=[box] * n, f_min=best.fun), best.x[:n]


def largest_magnitude(x):
    k = abs(x).argmax()
    return abs(x[k]), np.copysign(1, x[k]) * (np.arange(x.size) == k)


def error(result, problem):
    return (result.fun - problem.f_min) / max(1, abs(problem.f_min))


def begun(problem, x0, seed=0, watch=None, **options):
    engine = SOLVERS["auto"].parse(options).engine(problem, Observers(evaluation=watch))
    engine.begin(np.array([x0], float), np.array([seed]))
    return engine


def outcome(engine):
    while not engine.advance(1):
        pass
    row = engine.results[0]
    keys = [key for key in row.dtype.names if key not in ("seconds", "violation")]
    return [row[key] for key in keys], engine.point()[0].tolist()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("n", "box"), [(3, (None, None)), (40, (None, None)), (3, (-0.1, 0.3)), (8, (-0.1, 0.3))]
)
def test_least_absolute_deviation_is_solved_and_certified(n, box, seed):
    problem, _ = deviation(n, seed, box)
    result = wp.minimize(problem)
    assert result.status == wp.Status.stationary
    assert error(result, problem) < 1e-7
    assert result.nfev < 20_000


@pytest.mark.parametrize("n", [2, 30])
def test_a_start_where_all_kinks_meet_stops_bfgs_but_not_auto(n):
    problem = wp.Problem(largest_magnitude, np.ones(n))
    assert wp.minimize(problem, method="bfgs").fun == 1
    result = wp.minimize(problem)
    assert result.success
    assert result.fun < 1e-7


def test_a_start_from_which_small_moves_lead_straight_back_to_a_kink_is_left_promptly():
    result = wp.minimize(wp.problem("les_houches", n=10), np.ones(10))
    assert result.success
    assert result.fun < 1e-7
    assert result.nfev < 10_000


def test_a_start_at_a_nonsmooth_minimiser_is_kept_and_certified():
    result = wp.minimize(largest_magnitude, np.zeros(5), jac=True)
    assert (result.status.name, result.fun) == ("stationary", 0)


def deviations(n):
    """A fit by least absolute deviations, with columns of unlike sizes and n kinks off the axes."""
    random = np.random.default_rng(0)
    A, b = random.normal(size=(4 * n, n)) * np.geomspace(1, 100, n), random.normal(size=4 * n)
    return lambda x: (np.abs(A @ x - b).sum(), np.sign(A @ x - b) @ A)


def squares(x):
    weights = np.geomspace(1, 1e4, x.size)
    return weights @ (x - 1) ** 2, 2 * weights * (x - 1)


def lasso(x):
    weights, residuals = np.linspace(0.1, 1, x.size), x - np.linspace(-2, 2, x.size)
    return weights @ residuals**2 + np.abs(x).sum(), 2 * weights * residuals + np.sign(x)


@pytest.mark.parametrize(
    ("fun", "n", "trial"),
    [
        (squares, 60, Smooth),
        (largest_magnitude, 60, PiecewiseLinear),
        (lasso, 200, KinkedAlongAxes),
        (deviations(60), 60, None),
    ],
)
def test_the_stage_that_suits_a_function_keeps_the_turn_until_it_is_solved(fun, n, trial):
    problem, x0 = wp.Problem(fun, n=n), np.linspace(2, 3, n)
    least = wp.minimize(problem, x0)
    assert least.success
    engine = begun(problem, x0, target=least.fun + 1e-7 * max(abs(least.fun), 1))
    outcome(engine)
    assert engine._stage()[0].trial is trial


def test_a_start_near_the_minimiser_costs_less_than_a_cold_one():
    fun, x0 = deviations(30), np.full(30, 5.0)
    cold = wp.minimize(fun, x0, jac=True)
    warm = wp.minimize(fun, cold.x + 1e-6 * np.random.default_rng(0).normal(size=30), jac=True)
    assert warm.success and warm.fun == pytest.approx(cold.fun, rel=1e-7)
    assert warm.nfev < cold.nfev / 2


def test_a_certificate_waits_until_f_has_settled():
    problem = wp.problem("norm", n=3)
    hasty, patient = (wp.minimize(problem, method=name) for name in ("bfgs", "auto"))
    assert hasty.success and patient.success
    assert error(patient, problem) < 1e-9 < error(hasty, problem)


def test_a_smooth_function_ends_nearly_as_promptly_as_with_bfgs():
    fun, starts = wp.problem("rosenbrock").fun, np.random.default_rng(0).normal(size=(10, 2))
    alone = [wp.minimize(fun, x, (), "bfgs", True, options={"scaling": True}) for x in starts]
    results = [wp.minimize(fun, x, jac=True) for x in starts]
    assert all(result.success for result in results)
    assert sum(r.nfev for r in results) <= 1.5 * sum(r.nfev for r in alone)


def test_a_large_smooth_function_is_left_to_lbfgs_for_as_long_as_it_takes():
    w = np.geomspace(1, 2e4, 2001)
    problem = wp.Problem(lambda x: (w @ x**2 / 2, w * x), np.ones(w.size))
    alone = wp.minimize(problem, method="lbfgs", options={"memory": 100})
    result = wp.minimize(problem)
    assert alone.nfev > 1200 and result.success
    assert result.nfev < 1.3 * alone.nfev


def test_a_wrong_gradient_ends_promptly_without_success():
    result = wp.minimize(lambda x: (x @ x, np.ones(2)), [1.0, -1], jac=True)
    assert result.status == wp.Status.stalled
    assert result.nfev < 2000


def test_a_certificate_is_borne_out_by_gradients_within_the_radius():
    for seed in range(3):
        (problem, _), seen = deviation(40, seed), []
        engine = begun(problem, problem.x0, watch=seen.append, stationarity_tol=1e-6)
        (_, stationarity, *_), x = outcome(engine)
        G = np.unique([e.g for e in seen if np.linalg.norm(e.x - x) <= 1e-4], axis=0)
        zero = linprog(np.zeros(len(G)), A_eq=[*G.T, np.ones(len(G))], b_eq=np.eye(41)[-1])
        assert stationarity <= 1e-6 and zero.success


@pytest.mark.parametrize("box", [(None, None), (-0.1, 0.3)])
def test_a_start_at_or_near_the_linear_programs_solution_ends_there(box):
    problem, best = deviation(12, 0, box)
    for start in best, 0.99 * best + 0.001:
        result = wp.minimize(problem, start)
        assert result.success
        assert result.x == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("box", [None, [(-5, 5)] * 40])
def test_a_run_of_many_stages_is_counted_and_resumes_bit_for_bit(box):
    problem, seen = wp.Problem(deviations(40), n=40, bounds=box), []
    options = {"max_evaluations": 900}
    engine = begun(problem, np.ones(40), 5, seen.append, **options)
    expected = outcome(engine)
    assert engine.state.turn.number > 3
    assert expected[0][2:4] == [seen[-1].iterations, len(seen)]
    assert expected[0][0] == min(e.f for e in seen)
    engine.begin(np.ones((1, 40)), np.array([5]))
    while not any(engine.advance(0) for _ in range(5)):
        file = io.BytesIO()
        assert engine.save(file)
        engine = begun(problem, np.zeros(40), **options)
        engine.load(io.BytesIO(file.getvalue()))
    assert outcome(engine) == expected


@pytest.mark.parametrize("limit", ["max_evaluations", "max_iterations"])
def test_limits_hold_across_stages(limit):
    for most in range(1, 70, 3):
        options = {limit: most, "stationarity_radius": 1e-30}
        result = wp.minimize(largest_magnitude, np.ones(8), jac=True, options=options)
        assert result.status.name == limit
        assert result["nfev" if limit == "max_evaluations" else "nit"] == most


def test_a_compiled_objective_gives_the_bits_of_a_python_one_on_a_long_run():
    problem = wp.problem("les_houches", n=10)
    forms = [wp.Problem(fun, n=10) for fun in (problem.fun, lambda x: problem.fun(x))]
    compiled, interpreted = (outcome(begun(form, np.ones(10))) for form in forms)
    assert compiled == interpreted


def test_a_users_smoothing_is_used_on_a_large_problem_and_not_needed_on_a_small_one():
    def smoothing(mu):
        asked.append(mu)
        return lambda x: (np.hypot(x, mu).sum(), x / np.hypot(x, mu))

    for n, used in (5, False), (101, True):
        asked, start = [], np.linspace(1, 2, n)
        problem = wp.Problem(lambda x: (abs(x).sum(), np.sign(x)), start, smoothing=smoothing)
        assert wp.minimize(problem, options={"target": 1e-3}).success
        assert bool(asked) == used


def test_a_large_problem_needs_no_dense_matrix():
    problem = wp.problem("chained_crescent_1", n=30_000)
    plain = wp.Problem(problem.fun, problem.x0)
    assert SOLVERS["auto"]().footprint(plain) < 8 * problem.n**2 / 20
    assert wp.minimize(plain).fun < 1e-6


@pytest.mark.parametrize("pieces", [4, 7])
def test_a_large_maximum_of_a_few_quadratics_is_solved_and_certified(pieces):
    """The linear parts add up to 0, so the minimum is 1000, at the origin."""
    n, random = 2500, np.random.default_rng(pieces)
    W, B = 10 ** random.uniform(-1, 1, (pieces, n)), random.normal(size=(pieces, n))
    B -= B.mean(axis=0)

    def fun(x):
        values = W @ x**2 + B @ x
        k = values.argmax()
        return 1000 + values[k], 2 * W[k] * x + B[k]

    result = wp.minimize(fun, random.normal(size=n), jac=True, options={"max_evaluations": 3000})
    assert result.success
    assert result.fun == pytest.approx(1000, rel=1e-7)


@pytest.mark.parametrize("box", [None, (-0.5, 0.7)])
def test_thousands_of_kinks_along_the_axes_are_all_found(box):
    """Σ wᵢ(xᵢ − cᵢ)²/2 + |xᵢ|, whose minimiser is c, thresholded and then clipped."""
    n, random = 2001, np.random.default_rng(0)
    c, w = random.normal(size=n), 10 ** random.uniform(-1, 1, n)

    def fun(x):
        return w @ (x - c) ** 2 / 2 + abs(x).sum(), w * (x - c) + np.sign(x)

    best = (np.sign(c) * np.maximum(abs(c) - 1 / w, 0)).clip(*box or (None, None))
    options = {"max_evaluations": 3000}
    result = wp.minimize(fun, np.ones(n) / 2, jac=True, bounds=box and [box] * n, options=options)
    assert result.x == pytest.approx(best, abs=1e-6)


def test_steps_by_signs_shrink_where_f_is_not_finite():
    def fun(x):
        return (abs(x - centre).sum() if (x < centre + 0.01).all() else np.nan), np.sign(x - centre)

    centre = np.linspace(-50, 3, 2001)
    result = wp.minimize(fun, centre - np.geomspace(0.1, 9, centre.size), jac=True)
    assert result.success
    assert result.x == pytest.approx(centre, abs=1e-7)


def test_thousands_of_kinks_across_the_axes_are_followed():
    """Σ (xᵢ − cᵢ)²/2 + |xᵢ₊₁ − xᵢ|, for a c that is built from the optimality conditions."""
    random = np.random.default_rng(0)
    best = np.repeat(random.normal(size=420), 5)
    jumps = np.sign(np.diff(best))
    multipliers = np.where(jumps, jumps, random.uniform(-0.8, 0.8, jumps.size))
    c = best - np.diff(multipliers, prepend=0, append=0)

    def fun(x):
        d = np.diff(x)
        return (x - c) @ (x - c) / 2 + abs(d).sum(), x - c - np.diff(
            np.sign(d), prepend=0, append=0
        )

    target = fun(best)[0] * (1 + 1e-6)
    result = wp.minimize(fun, np.zeros(c.size), jac=True, options={"target": target})
    assert result.status == wp.Status.target


@pytest.mark.lengthy
def test_hundreds_of_kinks_are_certified_soon_after_they_are_found():
    (problem, _), values = deviation(200, 0), []
    result = wp.minimize(lambda x: values.append(at := problem.fun(x)) or at, problem.x0, jac=True)
    reached = np.argmax([f <= problem.f_min * (1 + 1e-6) for f, _ in values])
    assert result.success
    assert error(result, problem) < 1e-6
    assert result.nfev < 3 * reached


def test_a_lasso_is_certified_at_its_hundreds_of_kinks():
    """b is built so that `best` meets the optimality conditions."""
    random, n = np.random.default_rng(0), 500
    A, best = random.normal(size=(2 * n, n)), random.normal(size=n) * (random.random(n) < 0.1)
    signs = np.where(best, np.sign(best), random.uniform(-0.9, 0.9, n))
    b = A @ (best + np.linalg.solve(A.T @ A, 100 * signs))

    def fun(x):
        r = A @ x - b
        return r @ r / 2 + 100 * abs(x).sum(), r @ A + 100 * np.sign(x)

    result = wp.minimize(fun, np.zeros(n), jac=True)
    assert result.success
    assert result.x == pytest.approx(best, abs=1e-6)
    assert result.nfev < 5000


def test_a_variable_that_is_slow_to_join_in_does_not_get_a_unit_of_its_own():
    alone = wp.minimize(rosen, np.zeros(50), jac=rosen_der, method="bfgs")
    result = wp.minimize(rosen, np.zeros(50), jac=rosen_der)
    assert result.success
    assert result.nfev < alone.nfev


def test_the_callers_own_warnings_reach_it():
    with np.errstate(over="raise"), pytest.raises(FloatingPointError):
        wp.minimize(lambda x: (np.exp(1e3 * x).sum(), x), [1.0], jac=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *("maxq", "mxhilb", "active_faces", "brown_2", "chained_lq", "chained_mifflin_2"),
        *("chained_cb3_1", "chained_cb3_2", "chained_crescent_1", "chained_crescent_2"),
    ],
)
def test_the_ten_standard_problems_reach_six_digits_from_f_and_its_gradient(name):
    problem = wp.problem(name, n=1000)
    # Clarabel's optimum of Mifflin's function as a cone program; see benchmarks/accuracy.py.
    best = -706.5460086 if problem.f_min is None else problem.f_min
    options = {"target": best + 1e-6 * max(1, abs(best))}
    assert wp.minimize(wp.Problem(problem.fun, problem.x0), options=options).status.name == "target"
