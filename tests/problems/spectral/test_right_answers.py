"""Optimal values from the papers, from SDPLIB, from closed forms and from another SDP solver."""

import math

import clarabel
import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import toeplitz

from wolfepack import minimize, problem
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.loop.engine import Observers


def least(built, **options):
    return minimize(built, method="bfgs", tol=0, options=options).fun


def comes_within(built, optimum, relative, **options):
    """Whether BFGS gets that close to the optimum, from above."""
    slack = relative * abs(optimum)
    f = least(built, target=optimum + slack, max_evaluations=20_000, **options)
    return abs(f - optimum) <= slack


def interior_point(c, C, A):
    """The least c'y with Σ yᵢAᵢ − C semidefinite, by Clarabel."""
    i, j = np.tril_indices(len(C))
    weights = np.where(i == j, 1, math.sqrt(2))
    columns = sparse.csc_matrix(np.transpose([-weights * M[i, j] for M in A]))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    linear = sparse.csc_matrix((len(c), len(c)))
    cone = [clarabel.PSDTriangleConeT(len(C))]
    solution = clarabel.DefaultSolver(
        linear, c, columns, -weights * C[i, j], cone, settings
    ).solve()
    assert str(solution.status) in ("Solved", "AlmostSolved")
    return solution.obj_val


def matrices(built):
    C, *shifted = (built.fun.affine.apply(y) for y in np.eye(built.n + 1, built.n, -1))
    return C, [C - W for W in shifted]


def edge_list(n, edges):
    return f"{n} {len(edges)}\n" + "".join(f"{i + 1} {j + 1} {w}\n" for i, j, w in edges)


@pytest.mark.parametrize("instance", range(2))
def test_max_eigenvalue_agrees_with_an_interior_point_solver(instance):
    built = problem("max_eigenvalue", order=8, n=6, instance=instance)
    C, A = matrices(built)
    assert least(built) == pytest.approx(interior_point(np.eye(7)[6], C, [*A, np.eye(8)]), 1e-6)


@pytest.mark.parametrize("instance", range(2))
def test_random_sdp_agrees_with_an_interior_point_solver(instance):
    built = problem("sdp", order=7, n=6, instance=instance)
    assert least(built) == pytest.approx(interior_point(built.fun.b, *matrices(built)), 1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_max_cut_with_signed_weights_agrees_with_an_interior_point_solver(seed, write):
    A = np.triu(np.random.default_rng(seed).integers(-2, 4, (9, 9)), 1)
    graph = write(edge_list(9, [(i, j, A[i, j]) for i, j in np.argwhere(A)]))
    L = np.diag((A + A.T).sum(axis=0)) - A - A.T
    expected = interior_point(np.ones(9), L / 4, [np.diag(e) for e in np.eye(9)])
    assert least(problem("max_cut", graph=graph)) == pytest.approx(expected, 1e-6)


def test_matrix_completion_finds_minus_the_least_nuclear_norm(write):
    X = np.random.default_rng(0).standard_normal((3, 4))
    text = "\n".join(",".join(map(str, row)) for row in X)
    nuclear = np.linalg.norm(X, "nuc")
    assert least(problem("matrix_completion", matrix=write(text))) == pytest.approx(-nuclear, 1e-6)
    # ‖[1 1; 1 t]‖ is least at t = 1, where it is 2.
    assert least(problem("matrix_completion", matrix=write("1,1\n1,"))) == pytest.approx(-2, 1e-6)


def test_random_matrix_completion_agrees_with_an_interior_point_solver():
    built = problem("matrix_completion", rows=4, columns=5, rank=2, density=0.6)
    C, A = matrices(built)
    expected = interior_point(built.fun.b, C.toarray(), [M.toarray() for M in A])
    assert comes_within(built, expected, 1e-6)


def test_standard_start_lets_bfgs_solve_the_petersen_graph(write):
    """A vertex-transitive graph has the value n·λ₁(L)/4, and here λ₁(L) = 5."""
    pairs = [((i, (i + 1) % 5), (i, i + 5), (i + 5, (i + 2) % 5 + 5)) for i in range(5)]
    graph = write(edge_list(10, [(*edge, 1) for three in pairs for edge in three]))
    assert least(problem("max_cut", graph=graph)) == pytest.approx(12.5, 1e-9)


def test_both_files_of_g1_give_one_problem(data):
    gset, market = (problem("max_cut", graph=data(name)) for name in ("G1.txt", "G1.mtx"))
    np.testing.assert_array_equal(np.hstack(gset.fun(gset.x0)), np.hstack(market.fun(market.x0)))


def test_g11_with_its_negative_weights_agrees_with_sdplib(data):
    cut, sdp = problem("max_cut", graph=data("G11.txt")), problem("sdp", file=data("maxG11.dat-s"))
    np.testing.assert_allclose(np.hstack(cut.fun(cut.x0)), np.hstack(sdp.fun(cut.x0)), atol=1e-8)


@pytest.mark.slow
def test_bfgs_comes_close_to_the_value_of_g1(data):
    assert comes_within(problem("max_cut", graph=data("G1.txt")), 12083.19765, 1e-5, scaling=True)


@pytest.mark.parametrize(
    ("name", "options", "value"),
    [
        ("truss1", {"penalty": 30}, -8.999996),
        pytest.param("mcp100", {}, 226.1574, marks=pytest.mark.slow),
        pytest.param("theta1", {}, 23, marks=pytest.mark.slow),
    ],
)
def test_sdplib_values_to_their_seven_digits(data, name, options, value):
    built = problem("sdp", file=data(f"{name}.dat-s"), **options)
    assert least(built) == pytest.approx(value, 3e-7)


@pytest.mark.parametrize(("name", "value"), [("mcp100", 226.1574), ("theta1", 23)])
def test_sdplib_values_roughly(data, name, value):
    assert comes_within(problem("sdp", file=data(f"{name}.dat-s")), value, 1e-3)


def test_eigenvalue_product_ends_with_nine_equal_eigenvalues_and_44_tiny_ones_of_h(data):
    built = problem("eigenvalue_product", matrix=data("covariance63.txt"), order=20, normalize=True)
    engine = SOLVERS["bfgs"].parse({"stationarity_tol": 0}).engine(built, Observers())
    engine.begin(built.x0[None], np.zeros(1))
    assert engine.advance(math.inf) == 1
    assert engine.results["f"][0] == pytest.approx(-7.35564950584, abs=1e-11)
    values = built.record["eigenvalues"](engine.point()[0])
    assert (np.flatnonzero(abs(values - values[9]) < 1e-9) + 1).tolist() == list(range(6, 15))
    assert (engine.recorded("spectrum") < 1e-8).sum() == 44


def test_spectral_radius_is_that_of_overtons_system():
    F = toeplitz([0.5, -0.5] + [0] * 13, [0.5] * 4 + [0] * 11)
    G = np.array([[1] * 15, [1, -1] * 7 + [1]]).T
    X = np.random.default_rng(0).standard_normal((2, 3))
    values = np.linalg.eigvals(F + G @ X @ np.eye(15)[:3])
    built = problem("spectral_radius", order=15, inputs=2, outputs=3)
    assert built.fun(X.ravel())[0] == pytest.approx(abs(values).max(), 1e-12)
    real, imaginary = (built.record[key](X.ravel()) for key in ("real_parts", "imaginary_parts"))
    np.testing.assert_allclose(np.sort_complex(real + 1j * imaginary), np.sort_complex(values))
