"""The gradient, subgradient, BFGS and L-BFGS methods give the papers' answers."""

from itertools import pairwise

import numpy as np
import pytest

import wolfepack as wp
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.loop.engine import Observers
from wolfepack.solvers.starts import Starts


def failure_rate(problem, name, **options):
    solver = SOLVERS[name].parse({"max_iterations": 1000, "stationarity_tol": 0} | options)
    engine, starts = solver.engine(problem, Observers()), Starts(count=1000)
    engine.begin(starts.draw(problem, 0, 1000), starts.seeds(0, 1000))
    while engine.advance(1) < 1000:
        pass
    return np.mean(engine.results["status"] == wp.Status.line_search_failed)


def test_scaled_memoryless_bfgs_fails_on_the_ridge_from_asls_threshold():
    def rate(a, scaling):
        return failure_rate(wp.problem("ridge", n=30, a=a), "lbfgs", memory=1, scaling=scaling)

    assert rate(9.327, True) == rate(9.337, True) == 1
    assert rate(9.317, True) < 0.01
    assert rate(9.317, False) == rate(9.337, False) == 0


def test_the_gradient_method_fails_on_the_ridge_as_asls_tau_predicts():
    # τ = c₁ + (n − 1)(c₁ − 1)/a² is 0.0009 at a = 4.4 and −0.61 at a = 1.2.
    assert failure_rate(wp.problem("ridge", a=4.4), "gradient", c1=0.05) == 1
    assert failure_rate(wp.problem("ridge", a=1.2), "gradient", c1=0.05) == 0


@pytest.mark.parametrize(("n", "iterations"), [(5, 370), (10, 50_000)])
def test_bfgs_follows_the_chebyshev_rosenbrock_valley_in_overtons_iterations(n, iterations):
    options = {"target": 1e-15, "stationarity_tol": 0, "max_iterations": 100_000}
    result = wp.minimize(wp.problem("chebyshev_rosenbrock", n=n), method="bfgs", options=options)
    assert result.status == wp.Status.target
    assert result.nit == pytest.approx(iterations, rel=0.05)


def test_bfgs_solves_les_houches_in_asls_budget():
    problem = wp.problem("les_houches", n=100)
    options = {"max_evaluations": 5000, "stationarity_tol": 0}
    assert wp.minimize(problem, method="bfgs", options=options).fun - problem.f_min <= 1e-12


def test_steepest_descent_halves_its_way_to_a_point_that_is_not_stationary(trace):
    run = trace(wp.problem("ridge", a=6, slope=3), [2, 3], "gradient", stationarity_tol=1e-6)
    expected = [[2 * (-0.5) ** k, 3 * 0.5**k] for k in range(25)]
    assert run.iterates[:25].tolist() == expected
    assert run.status == "line_search_failed"
    assert run.result["stationarity"] == pytest.approx(3)


def test_the_subgradient_method_takes_steps_of_one_over_k_and_reports_its_best_point(trace):
    run = trace(wp.problem("norm", n=1), [0.1], "subgradient", max_iterations=5)
    expected = 0.1 + np.cumsum([0, -1, 1 / 2, 1 / 3, 1 / 4, -1 / 5])
    assert run.iterates.ravel() == pytest.approx(expected)
    run = trace(wp.problem("norm", n=1), [0.1], "subgradient", max_iterations=4)
    assert run.x == pytest.approx(expected[3])


def random_case(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 9))
    name, options = [
        ("max_affine", {"pieces": 6 * n, "instance": seed}),
        ("chebyshev_rosenbrock", {"p": random.uniform(1, 2)}),
        ("norm", {}),
    ][seed % 3]
    return wp.problem(name, n=n, **options), random.normal(size=n), random


@pytest.mark.parametrize("name", ["gradient", "bfgs", "lbfgs"])
def test_an_accepted_step_meets_both_conditions(trace, name):
    steps = 0
    for seed in range(30):
        problem, x0, random = random_case(seed)
        c1, c2 = np.sort(random.uniform(0, 1, 2))
        run = trace(problem, x0, name, c1=c1, c2=c2, max_iterations=15)
        for old, new in pairwise(run.accepted):
            s, steps = new.x - old.x, steps + 1
            assert new.f <= old.f + c1 * old.g @ s + 1e-12
            assert new.g @ s >= c2 * old.g @ s - 1e-12
    assert steps > 200


@pytest.mark.parametrize("scaling", [False, True])
def test_h_stays_symmetric_and_positive_definite_and_meets_the_secant_equation(trace, scaling):
    for seed in range(30):
        problem, x0, _ = random_case(seed)
        run = trace(problem, x0, "bfgs", scaling=scaling, max_iterations=12)
        assert len(run.matrices) > 1
        for (old, new), H in zip(pairwise(run.accepted), run.matrices[1:], strict=True):
            assert np.array_equal(H, H.T)
            assert np.linalg.eigvalsh(H)[0] > 0
            assert H @ (new.g - old.g) == pytest.approx(new.x - old.x, rel=1e-7, abs=1e-11)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("bfgs", {"scaling": False}),
        ("bfgs", {"scaling": True}),
        ("lbfgs", {"scaling": False, "memory": 3}),
        ("lbfgs", {"scaling": True, "memory": 1}),
        ("lbfgs", {"scaling": True, "memory": 4}),
    ],
)
def test_each_step_follows_the_textbook_product_formula(trace, name, options):
    for seed in range(9):
        problem, x0, _ = random_case(seed)
        run, pairs = trace(problem, x0, name, max_iterations=10, **options), []
        for old, new in pairwise(run.accepted):
            H = identity = np.eye(problem.n)
            if pairs and options["scaling"]:
                s, y = pairs[0 if name == "bfgs" else -1]
                H = identity * (s @ y) / (y @ y)
            for s, y in pairs[-options.get("memory", 10) :]:
                V = identity - np.outer(s, y) / (s @ y)
                H = V @ H @ V.T + np.outer(s, s) / (s @ y)
            assert new.x - old.x == pytest.approx(-new.step * H @ old.g, rel=1e-6, abs=1e-10)
            pairs.append((new.x - old.x, new.g - old.g))


@pytest.mark.parametrize("name", ["gradient", "bfgs", "lbfgs"])
def test_no_bracket_means_unbounded(name):
    result = wp.minimize(lambda x: (x.sum(), np.ones(2)), [0, 0], jac=True, method=name)
    assert result.status == wp.Status.unbounded
    assert result.fun == result.x.sum() < -1e15


def test_a_search_ends_even_if_its_direction_is_too_short_to_measure():
    def fun(x):
        return 1e-161 * x[0], [1e-161]

    options = {"max_iterations": 1, "stationarity_tol": 0}
    assert wp.minimize(fun, [0], jac=True, options=options).nfev < 1100


def test_a_search_gives_up_after_its_bisections_and_a_long_direction_gets_more():
    def evaluations(slope, **options):
        result = wp.minimize(lambda x: (abs(x[0]), [slope]), [0], (), "bfgs", True, options=options)
        assert result.status == wp.Status.line_search_failed
        return result.nfev

    assert evaluations(1.0) == 1 + 1 + 30
    assert evaluations(1.0, max_bisections=5) == 1 + 1 + 5
    assert evaluations(2**10 * 1e4) == 1 + 1 + 30 + 10
