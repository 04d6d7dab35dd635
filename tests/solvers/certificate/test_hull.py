"""The certificate is the smallest norm in the convex hull of nearby gradients."""

import numpy as np
import pytest
import scipy.optimize

import wolfepack as wp
from wolfepack.kernels.storage import Storage
from wolfepack.solvers.certificate.hull import ITERATE, hull
from wolfepack.solvers.certificate.min_norm import TILE

NONE = np.zeros(0)


def by_quadratic_programming(G):
    """SLSQP's answer, confirmed by the lower bound that duality gives for it."""
    k, Q = len(G), G @ G.T / (G * G).sum(axis=1).max()
    solution = scipy.optimize.minimize(
        lambda u: (u @ Q @ u, 2 * Q @ u),
        np.full(k, 1 / k),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * k,
        constraints=scipy.optimize.LinearConstraint(np.ones(k), 1, 1),
        options={"ftol": 1e-16, "maxiter": 1000},
    )
    u = solution.x
    assert u @ Q @ u - (Q @ u).min() < 1e-6
    return np.linalg.norm(u @ G)


def in_python(G, x=None, lower=NONE, upper=NONE):
    x = np.zeros(G.shape[1]) if x is None else x
    recent = hull(x, G[-1], lower, upper, 1.0, len(G), Storage())
    for g in G[:-1]:
        recent.remember(g, 0.0, 0.0)
    assert recent.window.kept == len(G) - 1
    return recent.measure(len(G) - 1)[0]


def compiled(G):
    """The certificate of a run that meets these gradients in turn, and hardly moves."""
    script = ((-k, g) for k, g in enumerate(G))
    options = {"step": 1e-30, "max_evaluations": len(G), "stationarity_tol": 0}
    x0 = np.zeros(G.shape[1])
    return wp.minimize(lambda x: next(script), x0, (), "subgradient", True, options=options)[
        "stationarity"
    ]


@pytest.fixture(params=[in_python, compiled])
def certificate(request):
    return request.param


def gradients(seed, n=None):
    random = np.random.default_rng(seed)
    n = n or int(random.integers(1, 25))
    k = int(random.integers(1, min(2 * n, n + 10, 30) + 2))
    return random.normal(size=(k, n)) + random.choice([0, 0.3, 2]) * random.normal(size=n), random


def test_it_agrees_with_a_quadratic_programme(certificate):
    for seed in range(60):
        G, _ = gradients(seed)
        assert certificate(G) == pytest.approx(by_quadratic_programming(G), rel=1e-7, abs=1e-6)


@pytest.mark.parametrize("n", [TILE, TILE + 1, 2 * TILE + 37])
def test_it_agrees_when_the_vectors_span_several_tiles(certificate, n):
    for seed in range(3):
        G, _ = gradients(seed, n)
        assert certificate(G) == pytest.approx(by_quadratic_programming(G), rel=1e-7)


def test_duplicates_and_dependent_vectors_change_nothing(certificate):
    for seed in range(40):
        G, random = gradients(seed, 20)
        G = G[:8, :3] @ random.normal(size=(3, 20))
        inside = random.dirichlet(np.ones(len(G)), 6) @ G
        crowded = random.permutation(np.vstack([G, G, inside, G * (1 + 1e-15)]))
        expected = by_quadratic_programming(G)
        assert certificate(crowded) == pytest.approx(expected, rel=1e-7, abs=1e-5)


@pytest.mark.parametrize("n", [6, 40, TILE + 9])
@pytest.mark.parametrize("distance", [1e-3, 1e-6, 1e-9, 1e-12, 0])
def test_a_tiny_norm_keeps_its_digits(certificate, n, distance):
    for seed in range(5):
        # Vectors around 0 within a hyperplane, which is then lifted off 0 and rotated.
        random = np.random.default_rng(seed)
        G = random.normal(size=(int(random.integers(2, 12)), n))
        G -= random.dirichlet(np.ones(len(G))) @ G
        G[:, 0] = distance
        mirror = random.normal(size=n)
        G -= 2 * np.outer(G @ mirror, mirror) / (mirror @ mirror)
        assert certificate(G) == pytest.approx(distance, rel=1e-6, abs=1e-13)


@pytest.mark.parametrize("scale", [1e-100, 1e-8, 1e8, 1e20])
def test_it_scales_with_the_gradients(certificate, scale):
    G, _ = gradients(3, 12)
    assert certificate(scale * G) / scale == pytest.approx(by_quadratic_programming(G), rel=1e-7)


def test_gradients_of_very_different_lengths_can_cancel(certificate):
    assert certificate(np.array([[1e6, 1e-7], [-1e-3, 1e-7]])) == pytest.approx(1e-7, rel=1e-6)


@pytest.mark.parametrize("n", [7, TILE + 30])
def test_components_that_push_out_of_the_box_do_not_count(n):
    for seed in range(8):
        G, random = gradients(seed, n)
        lower, upper = random.choice([0, -1, -np.inf], n), random.choice([0, 1, np.inf], n)
        projected = np.where(((lower == 0) & (G > 0)) | ((upper == 0) & (G < 0)), 0, G)
        expected = by_quadratic_programming(projected)
        assert in_python(G, np.zeros(n), lower, upper) == pytest.approx(expected, 1e-7, 1e-6)


def test_a_gradient_is_forgotten_once_the_path_leads_beyond_the_radius():
    g = np.array([1.0])
    recent = hull(np.zeros(1), g, NONE, NONE, 1.0, 2, Storage())
    recent.leave(0.6, 0.0, ITERATE)
    g[0] = -1
    assert recent.measure(recent.window.kept)[0] == pytest.approx(0)
    recent.leave(0.6, 0.0, ITERATE)
    assert recent.measure(recent.window.kept)[0] == 1


@pytest.mark.parametrize("name", ["bfgs", "lbfgs"])
def test_a_run_is_called_stationary_only_if_its_nearby_gradients_bear_that_out(trace, name):
    stationary = 0
    for seed in range(10):
        problem = wp.problem("max_affine", n=3, pieces=20, instance=seed)
        run = trace(problem, [1, 2, 3], name, stationarity_tol=1e-6)
        if run.status == "stationary":
            near = [e.g for e in run.evaluations if np.linalg.norm(e.x - run.x) <= 1e-4]
            assert by_quadratic_programming(np.unique(near, axis=0)) < 2e-6
            assert run.result["f"] - problem.f_min < 4e-4
            stationary += 1
    assert stationary >= 5
