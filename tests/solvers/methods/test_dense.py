"""SR1, Shor, unit steps and trust regions, and the matrices that they start from and record."""

from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize

import wolfepack as wp
from wolfepack.kernels.storage import Storage
from wolfepack.kernels.symmetric import diagonalise
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.loop.engine import Observers
from wolfepack.solvers.methods.bfgs_trust_region import Ball

DESCENTS = ["absolute", "bidirectional", "negative_curvature"]


def starts(count, n, scale=1):
    return scale * np.random.default_rng(n).normal(size=(count, n))


@pytest.mark.parametrize("descent", DESCENTS)
def test_sr1_meets_the_secant_equation_and_mends_uphill_directions(trace, descent, both_ways):
    uphill = 0
    for x0 in starts(6, 4):
        run = trace(wp.problem("rosenbrock", n=4), x0, "sr1", descent=descent, max_iterations=20)
        length = 1
        for (old, new), (H, following) in zip(
            pairwise(run.accepted), pairwise(run.matrices), strict=True
        ):
            s, d, (values, Q) = new.x - old.x, -H @ old.g, np.linalg.eigh(H)
            assert following @ (new.g - old.g) == pytest.approx(s, rel=1e-6, abs=1e-10)
            uphill += old.g @ d > 0
            if descent == "absolute":
                d = -Q @ (np.abs(values) * (old.g @ Q))
            elif old.g @ d > 0 and descent == "bidirectional":
                d = -d
            elif old.g @ d > 0:
                d, length = -np.sign(old.g @ Q[:, 0]) * length * Q[:, 0], np.linalg.norm(s)
            assert s == pytest.approx(new.step * d, rel=1e-6, abs=1e-10)
    assert uphill >= 3


def test_sr1_learns_a_quadratic_in_n_steps(trace, both_ways):
    weights = np.array([2, 3, 10, 30])
    run = trace(lambda x: (weights @ x**2 / 2, weights * x), [1] * 4, "sr1", target=1e-20)
    assert run.result["iterations"] <= 5
    assert run.engine.recorded("spectrum") == pytest.approx(1 / weights)


def test_sr1_needs_about_half_of_the_evaluations_of_bfgs_on_the_norm(trace, both_ways):
    def evaluations(name):
        problem, options = wp.problem("norm", n=8), {"c1": 1e-8, "target": 1e-15}
        runs = [trace(problem, x0, name, **options) for x0 in starts(3, 8, 10)]
        return np.median([run.result["evaluations"] for run in runs])

    assert evaluations("bfgs") == pytest.approx(450, rel=0.2)  # Guo 4.6.3
    assert evaluations("sr1") == pytest.approx(200, rel=0.35)


def test_jacobis_method_agrees_with_lapack_and_keeps_tiny_eigenvalues():
    for n in (1, 2, 7):
        S = starts(n, n) + starts(n, n).T
        A, Q = S.copy(), np.empty((n, n))
        diagonalise(A, Q)
        assert np.sort(A.diagonal()) == pytest.approx(np.linalg.eigvalsh(S), rel=1e-12)
        assert Q.T @ np.diag(A.diagonal()) @ Q == pytest.approx(S, abs=1e-13)
    A = np.array([[1, 1e-20], [1e-20, 2e-40]])
    diagonalise(A, np.empty((2, 2)))
    assert A.diagonal() == pytest.approx([1, 1e-40], rel=1e-12, abs=0)


@pytest.mark.parametrize("dilation", [1 / 3, 2 / 3])
def test_shor_follows_guos_algorithm(trace, dilation, both_ways):
    problem = wp.problem("max_quadratic")
    run = trace(problem, starts(1, problem.n)[0], "shor", dilation=dilation, max_iterations=25)
    V = np.eye(problem.n)
    for old, new in pairwise(run.accepted):
        assert new.x - old.x == pytest.approx(-new.step * V.T @ V @ old.g, rel=1e-6)
        e = V @ (new.g - old.g)
        V = V - dilation * np.outer(e, e) @ V / (e @ e)
    assert run.engine.recorded("spectrum") == pytest.approx(np.linalg.svd(V)[1] ** 2, rel=1e-5)


def test_unit_steps_converge_on_a_maximum_of_strictly_convex_quadratics(trace, both_ways):
    random = np.random.default_rng(0)
    A, b = random.normal(size=(4, 5, 5)), random.normal(size=(4, 5))
    A, b = A @ A.transpose(0, 2, 1), b - b.mean(axis=0)

    def fun(x):
        i = np.argmax(A @ x @ x + b @ x)
        return x @ A[i] @ x + b[i] @ x, 2 * A[i] @ x + b[i]

    for x0 in starts(3, 5):
        run = trace(fun, x0, "bfgs_unit_step", target=1e-10, max_evaluations=1000)
        assert run.status == "target"
        H, iterate = np.eye(5), run.evaluations[0]
        for seen in run.evaluations[1:20]:
            s, y = seen.x - iterate.x, seen.g - iterate.g
            assert s == pytest.approx(-H @ iterate.g, rel=1e-6)
            assert seen.accepted == (seen.f < iterate.f)
            V = np.eye(5) - np.outer(s, y) / (s @ y)
            H, iterate = V @ H @ V.T + np.outer(s, s) / (s @ y), seen if seen.accepted else iterate


def test_sr1_trust_region_stalls_where_guo_says(trace, both_ways):
    problem = wp.problem("parabolic_ridge", slope=24)
    run = trace(problem, [1, 1], "sr1_trust_region", b0=[2, 0], max_iterations=100)
    assert run.iterates[:, 1] == pytest.approx(0.25 ** np.arange(26), rel=1e-9, abs=0)
    assert [seen.iterations for seen in run.accepted] == list(range(0, 101, 4))
    assert run.x[0] == pytest.approx(0.7375, abs=5e-5)


def test_bfgs_trust_region_can_stall_on_a_kink_where_the_line_search_does_not(trace, both_ways):
    problem = wp.problem("parabolic_ridge", slope=24)
    runs = (trace(problem, x0, "bfgs_trust_region", target=1e-3) for x0 in starts(40, 2))
    run = next(run for run in runs if run.status != "target")
    assert run.status == "stalled"
    assert abs(run.x[1]) < 1e-12
    assert trace(problem, run.iterates[0], "bfgs", target=1e-15).status == "target"


def test_the_trust_region_subproblem_is_solved_exactly():
    for seed in range(20):
        random = np.random.default_rng(seed)
        Q, g = np.linalg.qr(random.normal(size=(5, 5)))[0], random.normal(size=5)
        values, radius, s = 10 ** random.uniform(-1, 6, 5), 10 ** random.uniform(-4, 1), np.empty(5)
        B = Q @ np.diag(values) @ Q.T
        predicted = Ball(radius, np.empty((5, 5)), np.empty(5)).step(B, g, 1.0, s)

        def excess(shift, values=values, c=g @ Q, radius=radius):
            return np.linalg.norm(c / (values + shift)) - radius

        shift = scipy.optimize.brentq(excess, 0, 1e6) if excess(0) > 0 else 0
        assert s == pytest.approx(-Q @ (g @ Q / (values + shift)), rel=1e-7)
        assert predicted == pytest.approx(-g @ s - s @ B @ s / 2)


SMOOTH = ["sr1", "shor", "bfgs_unit_step", "bfgs_trust_region", "sr1_trust_region"]


@pytest.mark.parametrize("name", SMOOTH)
def test_each_solves_the_smooth_rosenbrock_function(name, both_ways):
    result = wp.minimize(wp.problem("rosenbrock", n=3), [-1, 1, 1], method=name)
    assert result.success
    assert result.x == pytest.approx([1, 1, 1], abs=1e-3)


@pytest.mark.parametrize("name", ["bfgs_trust_region", "sr1_trust_region"])
def test_a_trust_region_that_only_grows_means_unbounded(name, both_ways):
    result = wp.minimize(lambda x: (x.sum(), [1, 1]), [0, 0], (), name, True, options={"b0": 1e-30})
    assert result.status == wp.Status.unbounded


def test_the_spectrum_of_h_has_a_tiny_eigenvalue_for_the_kink(trace):
    run = trace("parabolic_ridge", [1.3, 0.7], "bfgs", target=1e-14)
    large, tiny = run.engine.recorded("spectrum")
    assert 0.1 < large < 10
    assert abs(tiny) < 1e-10
    assert list(run.solver.records) == ["spectrum"]


def test_44_eigenvalues_of_h_vanish_on_overtons_eigenvalue_product():
    path = Path(__file__).resolve().parents[4] / "shared" / "data" / "covariance63.txt"
    if not path.exists():
        pytest.skip("the public data is not beside the repository")
    problem = wp.problem("eigenvalue_product", matrix=path, order=20, normalize=True)
    engine = SOLVERS["bfgs"](stationarity_tol=0).engine(problem, Observers())
    engine.begin(problem.x0[None], [0])
    while not engine.advance(1):
        pass
    assert engine.results["f"][0] == pytest.approx(-7.35564950584, abs=1e-10)
    spectrum = engine.recorded("spectrum")
    # Nine eigenvalues coalesce, which takes 9·10/2 − 1 conditions.
    assert spectrum[-44] < 1e-9 < 1e-5 < spectrum[-45]


@pytest.mark.parametrize(
    ("h0", "H"),
    [
        (2, [[2, 0], [0, 2]]),
        ("1/4", [[0.25, 0], [0, 0.25]]),
        (np.array([2, 3]), [[2, 0], [0, 3]]),
        ([Fraction(1, 3), Decimal("0.1")], [[1 / 3, 0], [0, 0.1]]),
        (np.float32([[2, 1], [1, 3]]), [[2, 1], [1, 3]]),
        ([[2, 1 + 1e-12], ["sqrt(4) - 1", " 2 * (1 + .5)"]], [[2, 1], [1, 3]]),
    ],
)
def test_h0_is_a_number_a_diagonal_or_a_matrix(h0, H):
    solver = SOLVERS["bfgs"].parse({"h0": h0})
    rule = solver.rule(2, Storage())
    rule.reset()
    assert rule.H.tolist() == H
    assert type(solver).model_validate_json(solver.model_dump_json(exclude_defaults=True)) == solver


@pytest.mark.parametrize(
    ("h0", "message"),
    [
        (0, "positive definite"),
        ([1, -1], "positive definite"),
        ([[1, 2], [2, 1]], "positive definite"),
        ([[1, 0.5], [0, 1]], "symmetric"),
        ([[1, 0], [0]], "list of as many rows"),
        ([[1, 0, 0], [0, 1, 0]], "list of as many rows"),
        ([], "should be a number"),
        (True, "should be a number"),
        (None, "should be a number"),
        (np.nan, "finite"),
        (10**400, "finite"),
        ("1e999", "finite"),
        ("sqrt(-1)", "decimals"),
        ("1/0", "decimals"),
        ("abs(1)", "decimals"),
        ("9**9**9", "decimals"),
        ("", "decimals"),
        ([1, 2, 3], "h0 is for 3 variables, but the problem has 2"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_bad_h0_is_explained(h0, message):
    with pytest.raises(wp.InputError, match=message):
        wp.minimize(wp.problem("norm"), method="bfgs", options={"h0": h0})
