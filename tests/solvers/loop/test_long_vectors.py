"""Long vectors take other passes, and several threads, to the same answers."""

import io
import multiprocessing
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
import scipy.optimize

import wolfepack as wp
from wolfepack.kernels import stripes
from wolfepack.kernels.threads import MOST_THREADS, given_threads
from wolfepack.problems.interface import traits
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.loop import loop_solver, main_loop
from wolfepack.solvers.loop.engine import Observers

LIMITED = ["lbfgs", "lbfgsb_ns"]
interpreted = np.errstate(all="ignore")(main_loop.proceed)


@pytest.fixture
def all_long(monkeypatch, request, both_ways):
    """Treats every vector as long, in stripes of three."""
    monkeypatch.setattr(stripes, "LONG", 1)
    monkeypatch.setattr(stripes, "_STRIPE", 3)
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr(loop_solver, "_compiled_loop", lambda *_: interpreted)


def kinked(name, seed):
    problem = wp.problem("max_affine", n=7, pieces=40, instance=seed)
    return traits.fitted(problem, 7, [(-0.1, 2)] * 7) if name == "lbfgsb_ns" else problem


@pytest.mark.parametrize("name", LIMITED)
@pytest.mark.parametrize(("memory", "scaling"), [(1, True), (3, False), (6, True)])
def test_each_step_follows_the_textbook_product_formula(all_long, trace, name, memory, scaling):
    problem, pairs = wp.problem("chebyshev_rosenbrock", n=11), []
    run = trace(problem, problem.x0, name, memory=memory, scaling=scaling, max_iterations=15)
    assert len(run.accepted) == 16
    for old, new in pairwise(run.accepted):
        H = identity = np.eye(11)
        for s, y in pairs[-1:] if scaling else []:
            H = identity * (s @ y) / (y @ y)
        for s, y in pairs[-memory:]:
            V = identity - np.outer(s, y) / (s @ y)
            H = V @ H @ V.T + np.outer(s, s) / (s @ y)
        assert new.x - old.x == pytest.approx(-new.step * H @ old.g, rel=1e-6, abs=1e-10)
        pairs.append((new.x - old.x, new.g - old.g))


def test_henaos_value_is_found_in_stripes(all_long):
    result = wp.minimize(wp.problem("modified_rosenbrock", n=10, p=2), method="lbfgsb_ns")
    assert result.fun == pytest.approx(36981.56, abs=0.005)


@pytest.mark.parametrize("name", LIMITED)
def test_the_hull_rebuilds_gradients_that_were_evaluated_within_its_radius(all_long, name):
    counts = []

    def check(evaluation):
        seen.append(evaluation)
        hull = engine.run.hull
        kept, tile = hull.window.kept, np.empty((21, 7))
        hull.load(kept, 0, 7, tile)
        near = np.array([e.g for e in seen if np.linalg.norm(e.x - hull.x) <= 0.1])
        assert all(np.abs(near - g).max(axis=1).min() < 1e-13 for g in tile[: kept + 1])
        counts.append(kept)

    options = {"memory": 3, "max_bisections": 4, "max_evaluations": 150, "stationarity_tol": 0}
    solver = SOLVERS[name].parse(options | {"stationarity_radius": 0.1})
    for seed in range(6):
        seen, engine = [], solver.engine(kinked(name, seed), Observers(evaluation=check))
        engine.begin(np.ones((1, 7)), np.zeros(1))
        engine.advance(np.inf)
    assert max(counts) > 3  # differences and copies together


@pytest.mark.parametrize("name", LIMITED)
def test_a_kink_is_certified_from_the_differences(all_long, name):
    problem = wp.Problem(lambda x: (abs(x[0]) + x[1] ** 2, [np.copysign(1, x[0]), 2 * x[1]]), n=2)
    result = wp.minimize(problem, [0.7, 1.3], method=name)
    assert result.status == wp.Status.stationary
    assert result.x == pytest.approx([0, 0], abs=1e-4)


def test_a_gradient_that_rounding_has_lost_certifies_nothing(all_long):
    engine = SOLVERS["lbfgs"]().engine(wp.problem("norm", n=1), Observers())
    hull = engine.run.hull
    for row, (g, next_g) in enumerate(pairwise([1.0, 1e20, 1.0])):
        hull.store.Y[row], hull.g[0] = next_g - g, next_g
        hull.leave(0.0, 0.0, row)
    assert hull.measure(2)[0] >= 1


@pytest.mark.parametrize("name", LIMITED)
def test_a_run_resumes_bit_for_bit_on_another_number_of_threads(all_long, monkeypatch, name):
    built = wp.problem("les_houches", n=40)
    problem = wp.Problem(lambda x: built.fun(x), n=40)
    solver = SOLVERS[name].parse({"max_evaluations": 40, "memory": 3, "stationarity_radius": 9})

    def begun(threads):
        monkeypatch.setenv("NUMBA_NUM_THREADS", str(threads))
        engine = solver.engine(problem, Observers())
        engine.begin(np.sin(np.arange(40.0))[None], np.zeros(1))
        assert engine.run.stripes.threads == threads
        return engine

    whole, engine = begun(1), begun(2)
    whole.advance(np.inf)
    while not engine.advance(0):
        engine.save(file := io.BytesIO())
        engine = begun(1 + engine.run.now.evaluations % 3)
        engine.load(io.BytesIO(file.getvalue()))
    assert np.array_equal(engine.point(), whole.point())
    assert engine.results["stationarity"] == whole.results["stationarity"]


def large_run(name):
    n = 1000 if name == "bfgs" else 2 * stripes.LONG + 5
    weights = 1 + np.arange(n) % 97
    result = wp.minimize(
        lambda x: ((weights * x * x).sum() / 2, weights * x),
        np.cos(np.arange(n)),
        jac=True,
        method=name,
        bounds=scipy.optimize.Bounds(-0.5, 0.5) if name == "lbfgsb_ns" else None,
        options={"max_iterations": 12, "stationarity_radius": 1e3},
    )
    assert result.nit == 12
    return result.x.tobytes(), result.stationarity


@pytest.mark.parametrize(
    "name",
    ["bfgs", *(pytest.param(name, marks=pytest.mark.slow) for name in ("lbfgs", "lbfgsb_ns"))],
)
def test_any_number_of_threads_shares_the_work_and_gives_the_same_bits(monkeypatch, name):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    expected = large_run(name)
    for count in (2, 3, 200):
        monkeypatch.setenv("NUMBA_NUM_THREADS", str(count))
        elsewhere = time.process_time() - time.thread_time()
        assert large_run(name) == expected
        assert time.process_time() - time.thread_time() > elsewhere + 1e-4


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_work_from_several_python_threads_and_after_a_fork(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    expected = large_run("bfgs")
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(large_run, ["bfgs"] * 3)) == [expected] * 3
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(large_run, ["bfgs"]).get(60) == expected


@pytest.mark.parametrize(
    ("numba", "omp", "count"),
    [("", "", 1), ("3", "2", 3), ("", "4,2", 4), ("0", "many", 1), ("999", "", MOST_THREADS)],
)
def test_the_environment_gives_the_threads(monkeypatch, numba, omp, count):
    monkeypatch.setenv("NUMBA_NUM_THREADS", numba)
    monkeypatch.setenv("OMP_NUM_THREADS", omp)
    assert given_threads() == count
