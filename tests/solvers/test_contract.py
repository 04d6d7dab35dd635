"""What every solver promises, on every kind of problem that it takes."""

import io
import tracemalloc
from functools import partial

import numba
import numpy as np
import pytest
from scipy.special import expit

import wolfepack as wp
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.loop.engine import Observers
from wolfepack.solvers.loop.search import SearchEngine
from wolfepack.solvers.starts import Starts

VARIANTS = [
    *((name, {}) for name in SOLVERS),
    ("bfgs", {"scaling": True}),
    ("lbfgs", {"memory": 1, "scaling": False}),
    ("lbfgsb_ns", {"memory": 2, "recovery": False}),
    ("bfgs", {"line_search": "strong_wolfe", "h0": 0.5}),
    ("sr1", {"descent": "bidirectional"}),
    ("sr1", {"descent": "negative_curvature"}),
    ("separate_shor", {"randomized": True}),
    ("separate_bfgs", {"cholesky": True}),
]
PROBLEMS = [
    ("norm", {"n": 3}),
    ("polytope", {"n": 3}),
    ("ridge", {"n": 3, "a": 2}),
    ("max_affine", {"n": 4, "pieces": 20}),
    ("chebyshev_rosenbrock", {"n": 3, "p": 1}),
    ("chebyshev_rosenbrock", {"n": 4, "p": 2, "box": 1}),
]
OUTCOME = ["f", "stationarity", "iterations", "evaluations", "status"]
BUDGET = 40


@pytest.fixture(params=VARIANTS, ids=lambda v: "-".join(map(str, [v[0], *v[1].values()])))
def variant(request, both_ways):
    name, options = request.param
    return name, {"max_evaluations": BUDGET} | options


@pytest.fixture
def solver(variant):
    return SOLVERS[variant[0]].parse(variant[1])


@pytest.fixture
def problems(solver):
    built = (wp.problem(name, **options) for name, options in PROBLEMS)
    taken = [problem for problem in built if solver.refusal(problem) is None]
    assert taken
    return taken


def begun(solver, problem, first=0, count=1, engine=None, **observers):
    engine = engine or solver.engine(problem, Observers(**observers))
    starts = Starts(distribution="normal")
    engine.begin(starts.draw(problem, first, count), starts.seeds(first, count))
    return engine


def finish(engine):
    """The bytes of each run's result, and of the last one's point."""
    while engine.advance(1) < len(engine.results):
        pass
    rows = [b"".join(row[key].tobytes() for key in OUTCOME) for row in engine.results]
    return rows, np.array(engine.point()).tobytes()


def in_python(problem, fun=None):
    known = {"n": problem.n, "bounds": problem.bounds, "smoothing": problem.smoothing}
    return wp.Problem(fun or (lambda x: problem.fun(x)), **known)


def test_the_result_is_a_point_that_was_evaluated_with_its_own_f_and_gradient(solver, problems):
    for problem in problems:
        seen = []
        engine = begun(solver, problem, evaluation=seen.append)
        finish(engine)
        (x, g), row = engine.point(), engine.results[0]
        f, gradient = problem.fun(x)
        assert row["f"] == f
        assert np.array_equal(g, gradient)
        assert row["evaluations"] == len(seen) <= BUDGET
        assert row["iterations"] == seen[-1].iterations
        assert f <= seen[0].f
        assert wp.Status.stationary <= row["status"] <= wp.Status.max_evaluations
        if problem.bounds:
            assert all(np.array_equal(e.x, e.x.clip(*problem.bounds)) for e in seen)


def test_compiled_python_and_observed_objectives_give_the_same_bits(solver, problems):
    for problem in problems:
        values, seen = [], []
        expected = finish(begun(solver, problem))
        assert finish(begun(solver, in_python(problem))) == expected
        assert finish(begun(solver, problem, values=values.extend)) == expected
        assert finish(begun(solver, problem, evaluation=seen.append)) == expected
        assert values == [evaluation.f for evaluation in seen]


def weighted_l1(x):
    f, g = 0.0, np.empty(x.size)
    for i in range(x.size):
        g[i] = i + 1.0 if x[i] >= 0 else -0.3
        f += g[i] * x[i]
    return f, g


COMPILED_L1 = numba.njit(weighted_l1)


def l1_problem(fun=weighted_l1):
    def smoothed(x, mu):
        up = np.arange(1.0, 4)
        terms = mu * np.logaddexp(up * x / mu, -0.3 * x / mu)
        return terms.sum(), (up + 0.3) * expit((up + 0.3) * x / mu) - 0.3

    return wp.Problem(fun, n=3, smoothing=lambda mu: partial(smoothed, mu=mu))


def norm_problem():
    def smoothed(x, mu):
        return (f := np.sqrt(x @ x + mu * mu)), x / f

    return wp.Problem(wp.problem("norm").fun, n=2, smoothing=lambda mu: partial(smoothed, mu=mu))


def test_a_users_numba_objective_gives_the_bits_of_its_python_form(solver):
    engine = begun(solver, l1_problem(COMPILED_L1))
    assert finish(engine) == finish(begun(solver, l1_problem()))


def test_a_run_does_not_depend_on_the_runs_before_it(solver, problems):
    for problem in problems:
        alone = [finish(begun(solver, problem, first)) for first in range(3)]
        engine = begun(solver, problem, 7)
        engine.advance(0)  # abandoned half way
        for first in (2, 0, 1):
            assert finish(begun(solver, problem, first, engine=engine)) == alone[first]
        if engine.takes_many:
            rows, _ = finish(begun(solver, problem, 0, 3, engine))
            assert rows == [row for (row,), _ in alone]


def test_a_run_saved_after_every_evaluation_resumes_bit_for_bit(solver, problems):
    for problem in map(in_python, problems):
        expected = finish(begun(solver, problem))
        engine = begun(solver, problem)
        while not engine.advance(0):
            file = io.BytesIO()
            assert engine.save(file)
            engine = begun(solver, problem, first=5)
            engine.load(io.BytesIO(file.getvalue()))
        assert finish(engine) == expected


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_a_run_goes_on_or_halts_cleanly_after_its_objective_raised(solver, error):
    problem, calls = l1_problem(), []

    def fails_once(x):
        calls.append(x)
        if len(calls) == 3:
            raise error
        return problem.fun(x)

    engine = begun(solver, in_python(problem, fails_once))
    with pytest.raises(error):
        finish(engine)
    assert finish(engine) == finish(begun(solver, problem))

    calls.clear()
    with pytest.raises(error):
        finish(begun(solver, problem, engine=engine))
    engine.halt(wp.Status.time_limit)
    row = engine.results[0]
    assert (row["status"], row["evaluations"]) == (wp.Status.time_limit, 2)
    assert (
        row["f"] == problem.fun(engine.point()[0])[0] == min(problem.fun(x)[0] for x in calls[:2])
    )


@pytest.mark.parametrize(
    ("stop", "status", "key", "count"),
    [
        ({"max_iterations": 0}, "max_iterations", "nfev", 1),
        ({"max_iterations": 2}, "max_iterations", "nit", 2),
        ({"max_evaluations": 1}, "max_evaluations", "nfev", 1),
        ({"max_evaluations": 3}, "max_evaluations", "nfev", 3),
        ({"max_seconds": 1e-9}, "time_limit", "nfev", 1),
        ({"target": 1e3}, "target", "nfev", 1),
    ],
)
def test_each_limit_is_kept_exactly(variant, stop, status, key, count):
    name, options = variant
    options = options | {"max_evaluations": 500, "stationarity_tol": 0} | stop
    result = wp.minimize(l1_problem(), [3.1, -2.2, 5.3], method=name, options=options)
    assert (result.status.name, result[key]) == (status, count)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("where", ["f", "gradient"])
@pytest.mark.parametrize("after", [0, 1, 4])
def test_an_objective_that_breaks_down_ends_the_run_without_success(variant, bad, where, after):
    name, options = variant
    answers = []

    def fun(x):
        assert np.isfinite(x).all()
        f, g = weighted_l1(x)
        if answers or np.array_equal(x, start):
            if len(answers) >= after:
                f, g = (bad, g) if where == "f" else (f, g * bad)
            answers.append((x, f))
        return f, g

    start = [3.1, -2.2, 5.3]
    result = wp.minimize(l1_problem(fun), start, method=name, options=options)
    assert not result.success
    assert any(np.array_equal([*x, f], [*result.x, result.fun], True) for x, f in answers)
    if after:
        assert -np.inf < result.fun <= answers[0][1]
    else:
        assert result.status == wp.Status.non_finite


def test_a_stationary_start_ends_the_run_at_once(variant):
    name, options = variant
    result = wp.minimize(norm_problem(), [0, 0], method=name, options=options)
    assert (result.status.name, result.nfev, result.stationarity) == ("stationary", 1, 0)


def test_bounds_are_kept_or_refused_with_a_reason(variant):
    try:
        result = wp.minimize(norm_problem(), [3, 4], (), variant[0], bounds=[(1, 5)] * 2)
    except wp.InputError as error:
        assert "bounds" in str(error)
        assert "lbfgsb_ns" in str(error)
    else:
        # A random search comes to a corner only in the limit.
        assert result.x.tolist() == pytest.approx([1, 1], abs=1e-12 * (variant[0] == "cma_es"))


def test_the_footprint_is_close_to_what_is_allocated(solver):
    problem = wp.problem("maxq", n=300)
    engine = solver.engine(problem, Observers())
    if isinstance(engine, SearchEngine):  # it allocates as it goes
        wp.minimize(problem, options={"max_evaluations": 50})
        tracemalloc.start()
        engine.begin(problem.x0[None], np.zeros(1, int))
        for _ in range(100):
            engine.advance(0)
        held = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert held <= solver.footprint(problem) <= 2 * held
    else:
        held = engine._storage._distinct_leaves((engine.method, engine.run))
        assert solver.footprint(problem) == pytest.approx(sum(a.nbytes for a in held), rel=0.25)


def test_a_damaged_or_foreign_checkpoint_is_refused():
    solver, problem = SOLVERS["bfgs"].parse({}), in_python(wp.problem("norm", n=3))
    engine, file = begun(solver, problem), io.BytesIO()
    assert not engine.save(file)
    engine.advance(0)
    engine.save(file)
    with pytest.raises(EOFError):
        begun(solver, problem).load(io.BytesIO(file.getvalue()[:-1]))
    for other in begun(solver, wp.problem("norm", n=4)), begun(SOLVERS["lbfgs"](), problem):
        with pytest.raises(ValueError, match="another solver or size"):
            other.load(io.BytesIO(file.getvalue()))


def test_a_long_run_logs_every_value_in_order():
    solver = SOLVERS["subgradient"].parse({"max_evaluations": 9000, "stationarity_tol": 0})
    problem, values, seen = wp.problem("max_affine"), [], []
    finish(begun(solver, problem, values=values.extend))
    finish(begun(solver, problem, evaluation=seen.append))
    assert len(values) == 9000
    assert values == [evaluation.f for evaluation in seen]
