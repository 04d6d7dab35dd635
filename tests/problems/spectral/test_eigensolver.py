"""The eigensolvers, on spectra that are known by construction."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from wolfepack import minimize, problem
from wolfepack.problems.spectral import eigensolver, inverse_iteration

ORDER = 400


@pytest.fixture(params=["dense", "lanczos"])
def either_method(request, monkeypatch):
    if request.param == "lanczos":
        monkeypatch.setattr(eigensolver, "DENSE_ORDER", 100)


def with_spectrum(values):
    """A sparse matrix with these eigenvalues: a diagonal one, turned in random planes."""
    random, W = np.random.default_rng(0), sparse.diags_array(values)
    for _ in range(2):
        angles = random.uniform(0, 6, len(values) // 2)
        turns = [[[c, s], [-s, c]] for c, s in zip(np.cos(angles), np.sin(angles), strict=True)]
        R = sparse.block_diag([*map(sparse.csr_array, turns)], format="csr")
        R = R[random.permutation(len(values))]
        W = R @ W @ R.T
    return sparse.csr_array((W + W.T) / 2)


def cluster(size, width):
    return np.r_[-width * np.linspace(0, 1, size), -np.linspace(0.05, 5, ORDER - size)]


SPECTRA = {
    "13 equal": cluster(13, 0),
    "13 within 1e-7": cluster(13, 1e-7),
    "45 within 1e-10": cluster(45, 1e-10),
    "one just above 30 equal": cluster(31, 0) + 1e-9 * np.eye(ORDER)[0],
    "most equal": cluster(ORDER - 10, 0),
    "three distinct": np.repeat([2.0, 1, -7], [5, 9, ORDER - 14]),
    "an outlier": cluster(5, 0.01) + 1e4 * np.eye(ORDER)[0],
    "all equal": np.full(ORDER, -3.0),
    "zero": np.zeros(ORDER),
}


@pytest.mark.parametrize("count", [1, 20])
@pytest.mark.parametrize("name", SPECTRA)
def test_no_leading_eigenvalue_is_missed_and_every_call_agrees(name, count, either_method):
    expected, W = SPECTRA[name], with_spectrum(SPECTRA[name])
    error = 1e-11 * abs(expected).max()
    values, Q = eigensolver.largest(W, count)
    np.testing.assert_allclose(values, expected[:count], rtol=0, atol=error)
    np.testing.assert_allclose(W @ Q, Q * values, rtol=0, atol=error)
    np.testing.assert_allclose(Q.T @ Q, np.eye(count), atol=1e-10)
    np.testing.assert_array_equal(eigensolver.largest(W, count).vectors, Q)


@pytest.mark.parametrize("scale", [1e-140, 1, 1e140])
@pytest.mark.parametrize("name", SPECTRA)
def test_a_dense_matrix_gives_all_that_is_within_reach(name, scale):
    expected, error = SPECTRA[name], 1e-11 * abs(SPECTRA[name]).max()
    for W in with_spectrum(expected).toarray(), np.diag(expected):
        values, Q = eigensolver.near_largest(scale * W, 50, scale * 1e-6)
        assert min(50, (expected > expected[0] - 1e-6).sum()) <= values.size <= 50
        np.testing.assert_allclose(values / scale, expected[: values.size], rtol=0, atol=error)
        np.testing.assert_allclose(W @ Q, Q * values / scale, rtol=0, atol=error)
        np.testing.assert_allclose(Q.T @ Q, np.eye(values.size), atol=1e-10)


def test_a_cluster_wider_than_the_lanczos_basis_is_resolved(either_method):
    values, _ = eigensolver.largest(with_spectrum(cluster(70, 1e-5)), 1)
    assert values[0] == pytest.approx(0, abs=1e-11)


@pytest.mark.parametrize("order", range(4, 60, 5))
def test_complete_graphs_whose_top_eigenvalue_is_as_multiple_as_can_be(order):
    for count in (1, 2, 3):
        values, _ = eigensolver.largest(order * np.eye(order) - 1, count)
        np.testing.assert_allclose(values, np.full(count, order))


@pytest.mark.parametrize("top", [None, 5, 50])
@pytest.mark.parametrize("mu", [1e-16, 1e-3, 0.02, 1])
def test_smoothing_leaves_out_no_eigenvalue_that_has_weight(mu, top, either_method):
    """Asl (4.2.14), from the whole spectrum."""
    built = problem("max_cut", n=200, density=0.03, mu=mu, top=top)
    values, Q = np.linalg.eigh(built.fun.affine.apply(built.x0).toarray())
    values, Q = values[-(top or 200) :], Q[:, -(top or 200) :]
    w = np.exp((np.append(values, 0) - values[-1]) / mu)
    f, g = built.fun(built.x0)
    assert f == pytest.approx(built.x0.sum() + 400 * (values[-1] + mu * np.log(w.mean())), 1e-13)
    np.testing.assert_allclose(g, 1 - 400 * (Q * Q) @ w[:-1] / w.sum(), atol=1e-8)


@pytest.mark.parametrize(("n", "share"), [(4000, 1 / 4), (16000, 1 / 30)], ids=["factor", "arpack"])
def test_a_large_sparse_graph_stays_sparse_and_within_its_footprint(n, share):
    built = problem("max_cut", n=n, density=4 / n)
    tracemalloc.start()
    built.fun(built.x0)
    assert built.record["eigenvalues"](built.x0).size == 20
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < built._footprint < share * 8 * n**2


@pytest.mark.parametrize(("most", "reach"), [(1, 0), (10, 1e-6), (60, 1e-6), (60, 1e-12)])
@pytest.mark.parametrize("name", SPECTRA)
def test_inverse_iteration_finds_all_that_is_within_reach(name, most, reach, monkeypatch):
    monkeypatch.setattr(inverse_iteration, "LEAST_ORDER", 100)
    expected, W = SPECTRA[name], with_spectrum(SPECTRA[name])
    pairs = inverse_iteration.near_largest(W, most, reach, -np.inf)
    if name == "zero":
        assert pairs is None
        return
    (values, Q), error = pairs, 1e-11 * abs(expected).max()
    assert values.size >= min(most, (expected > expected[0] - reach + error).sum())
    assert 1 <= values.size <= most
    np.testing.assert_allclose(values, expected[: values.size], rtol=0, atol=error)
    np.testing.assert_allclose(W @ Q, Q * values, rtol=0, atol=error)
    np.testing.assert_allclose(Q.T @ Q, np.eye(values.size), atol=1e-10)


@pytest.mark.parametrize("mu", [0, 1e-7])
@pytest.mark.parametrize("density", [0.002, 0.01, 0.3])
def test_inverse_iteration_agrees_with_lapack_along_a_run(density, mu, monkeypatch):
    """Sparse graphs have isolated vertices and many rounds of pivots, and dense ones none."""
    monkeypatch.setattr(inverse_iteration, "LEAST_ORDER", 100)
    built, points = problem("max_cut", n=200, density=density, mu=mu, top=30), []
    options = {"max_evaluations": 100, "stationarity_tol": 0}
    minimize(built, method="bfgs", options=options, callback=lambda x: points.append(x.copy()))
    points = [*points[::4], points[-1] + 1, points[-1] * 1e100, points[-1] - 1e-3]
    found = [built.fun(x) for x in points]
    monkeypatch.setattr(inverse_iteration, "LEAST_ORDER", 1000)
    for x, (f, g) in zip(points, found, strict=True):
        assert f == pytest.approx(built.fun(x)[0], rel=1e-12)
        np.testing.assert_allclose(g, built.fun(x)[1], atol=1e-3)
