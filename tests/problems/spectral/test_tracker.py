"""Warm-started eigensolves, against LAPACK, and the runs that use them."""

import io

import numpy as np
import pytest
from scipy import sparse

import wolfepack as wp
from wolfepack.problems.spectral import family, subspace
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.loop import loop_solver, main_loop
from wolfepack.solvers.loop.engine import Observers


@pytest.fixture
def small(monkeypatch):
    """A graph that is tracked though it is small, and a loop that needs no compiling."""
    monkeypatch.setattr(family, "LEAST_ORDER", 0)
    monkeypatch.setattr(loop_solver, "compiled_loop", lambda *_: main_loop.proceed)
    return wp.problem("max_cut", n=80, density=0.1)


@pytest.mark.parametrize("mu", [1e-6, 1e-3, 0.1])
def test_a_walk_of_long_and_short_steps_agrees_with_the_whole_spectrum(mu):
    problem, random = wp.problem("max_cut", n=300, density=0.02, top=20), np.random.default_rng(0)
    tracker, y = problem._tracker(), problem.x0
    for step in (0, 1e-4, 1, 1e-2, 1e-6):
        y = y + step * random.standard_normal(300)
        (f, _), (smoothed, g) = tracker(y, mu)
        expected, gradient = problem.smoothing(mu)(y)
        assert f == pytest.approx(problem.fun(y)[0], abs=0.1 * 600 * mu)
        assert smoothed == pytest.approx(expected, abs=0.1 * 600 * mu)
        assert np.linalg.norm(g - gradient) < 0.1 * np.linalg.norm(gradient)


@pytest.mark.parametrize("rise", [1e-5, 1e-2, 10])
@pytest.mark.parametrize("seed", range(5))
def test_an_eigenvalue_whose_vector_is_orthogonal_to_the_warm_start_is_found(seed, rise):
    values = np.r_[np.zeros(10), -np.linspace(0.05, 5, 989), rise]
    W, V = sparse.diags_array(values, format="csr"), np.eye(1000, 22)
    pairs = subspace.refine(W, V, 40, seed, subspace.Accuracy(1e-6, 20))
    assert pairs.values[0] == pytest.approx(rise, abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_an_eigenvalue_above_a_crowd_is_found_though_the_block_ends_far_below(seed):
    """The spectrum of a star graph, whose hub has the one low eigenvalue."""
    values = np.r_[-60, np.zeros(398), 0.3]
    W, V = sparse.diags_array(values, format="csr"), np.eye(400, 37)[:, 1:]
    V[[0, 36], -1] = np.sqrt(0.5)
    pairs = subspace.refine(W, V, 41, seed, subspace.Accuracy(0.15, 29))
    assert pairs.values[0] == pytest.approx(0.3, abs=3e-3)


def test_the_long_first_steps_of_a_run_need_no_cold_eigensolve(small, monkeypatch):
    """They bring a crowd of new eigenvalues above the block, and those below must converge too."""
    found, refine = [], subspace.refine
    monkeypatch.setattr(
        subspace, "refine", lambda *a, **k: found.append(refine(*a, **k)) or found[-1]
    )
    wp.minimize(wp.problem("max_cut", n=1500, density=5 / 1500), options={"max_evaluations": 20})
    assert len(found) > 15
    assert None not in found


def test_the_block_follows_the_number_of_eigenvalues_that_have_weight():
    problem = wp.problem("max_cut", n=300, density=0.02)
    tracker, sizes = problem._tracker(), []
    for mu in [1.0] + 30 * [1e-6]:
        tracker(problem.x0, mu)
        sizes.append(tracker._counts[0])
    assert sizes[0] > 24  # √(2n) have weight
    assert sizes[-1] == subspace.block_size(1)


@pytest.mark.parametrize("density", [1e-9, 1])
def test_empty_and_complete_graphs_whose_eigenvalues_are_all_equal(density):
    problem, y = wp.problem("max_cut", n=300, density=density), np.zeros(300)
    assert problem._tracker()(y, 1e-3)[0][0] == pytest.approx(problem.fun(y)[0], abs=0.06)


def test_the_lower_bound_is_below_the_spectrum():
    for seed in range(20):
        W = sparse.random_array((30, 30), density=0.1, rng=seed)
        W = sparse.csr_array(W + W.T - sparse.diags_array(np.linspace(-seed, seed, 30)))
        assert subspace.lower_bound(W) <= np.linalg.eigvalsh(W.toarray())[0] + 1e-12


@pytest.mark.parametrize("name", ["smoothed_lbfgs", "auto"])
def test_a_tracked_run_reports_the_pure_function_and_resumes_bit_for_bit(small, name):
    def begun(engine=None):
        engine = engine or SOLVERS[name](max_evaluations=25).engine(small, Observers())
        engine.begin(small.x0[None], np.zeros(1, int))
        return engine

    whole = begun()
    for _ in range(2):  # the second run must not start warm
        while not begun(whole).advance(1e9):
            pass
    engine = begun()
    while not engine.advance(0):
        file = io.BytesIO()
        assert engine.save(file)
        engine = begun()
        engine.load(io.BytesIO(file.getvalue()))
    x, g = engine.point()
    assert x.tolist() == whole.point()[0].tolist()
    assert [engine.results["f"][0], *g] == np.hstack(small.fun(x)).tolist()


def test_a_tracked_run_closes_the_certified_gap(small):
    result = wp.minimize(small, options={"max_evaluations": 300})
    assert 0 < result.certified_gap < 1e-4 * result.fun


@pytest.mark.slow
@pytest.mark.parametrize(("name", "optimum"), [("G1", 12083.19765), ("G11", 629.1648)])
def test_gset_graphs_reach_their_published_values(data, name, optimum):
    problem, accuracy = wp.problem("max_cut", graph=data(f"{name}.txt")), {"G1": 1e-6, "G11": 1e-4}
    result = wp.minimize(problem, options={"target": optimum * (1 + accuracy[name])})
    assert result.status == wp.Status.target
    assert result.primal_value - 1e-4 <= optimum <= result.upper_bound + 1e-4
    assert result.nfev < 2000


def test_one_estimate_that_is_far_too_low_does_not_become_the_result():
    problem = wp.problem("max_affine", n=5)

    class Misjudging:
        state, footprint = (), 0

        def reset(self):
            self.calls = 0

        def __call__(self, x, mu):
            self.calls += 1
            f, g = problem.fun(x)
            return (f - 100 * (self.calls == 3), g), problem.smoothing(mu)(x)

    misled = wp.Problem(problem.fun, np.ones(5), smoothing=problem.smoothing)
    misled._tracker = Misjudging
    assert wp.minimize(misled, method="smoothed_lbfgs").fun < problem.f_min + 1e-5
