"""Lewis and Zhang's closed forms, and the other line searches."""

from itertools import pairwise

import numpy as np
import pytest

import wolfepack as wp

ROOT_3 = [[3, "-sqrt(3)"], ["-sqrt(3)", 3]]


def parabolic_iterate(a, k):
    """Lewis and Zhang, Proposition 3.2."""
    rho, c = a / (a + 1) ** 2, 2 / (a * a + 3 * a + 1)
    if k % 2:
        return [rho ** (k // 2) / (a + 1), -c * rho**k]
    return [rho ** (k // 2), c * rho**k]


def parabolic_matrix(a, k):
    r, c = (a / (a + 1) ** 2) ** (k // 2), 2 * (a * a + a + 1)
    if k == 1:
        off = 2 * a * (1 - a) / (1 + a)
        return np.array([[2 * a * a + a, off], [off, 4 * (a**3 + a + 1) / (1 + a) ** 3]]) / c
    corner = 4 * (a * a + 1) * r * r
    if k % 2:
        b, off = (1 + a) ** 2, -2 * a * a * (1 + a) * r
        return np.array([[b * (2 * a * a + 2 * a + 1), off], [off, corner]]) / (c * b)
    return np.array([[a * a * (a * a + 2 * a + 2), 2 * a * r], [2 * a * r, corner]]) / (c * a * a)


def follow_parabolas(trace, a, name, **options):
    problem = wp.problem("parabolic_ridge", a=a)
    run = trace(problem, problem.x0, name, line_search="exact", max_iterations=8, **options)
    expected = np.array([parabolic_iterate(a, k) for k in range(9)])
    assert run.iterates == pytest.approx(expected, rel=1e-7, abs=0)
    return run


@pytest.mark.parametrize("a", [0.5, 1, 3])
def test_bfgs_oscillates_between_two_parabolas(trace, a):
    run = follow_parabolas(trace, a, "bfgs", h0=[a / (2 * (a + 1)), 2 / (a + 1) ** 2])
    for k in range(1, 9):
        assert run.matrices[k] == pytest.approx(parabolic_matrix(a, k), rel=1e-6, abs=1e-14)


def test_sr1_gives_the_same_iterates_with_guos_diagonal_matrices(trace, both_ways):
    run = follow_parabolas(trace, 1, "sr1", h0=[0.5, 1])
    for k, H in enumerate(run.matrices):
        assert pytest.approx(np.diag([0.5, 0.25**k]), rel=1e-6, abs=1e-9) == H
    assert [seen.step for seen in run.accepted[1:]] == pytest.approx([0.5] * 8)


def test_from_other_starts_the_exact_search_stops_on_the_kink(trace):
    for x0 in np.random.default_rng(0).normal(size=(20, 2)):
        run = trace("parabolic_ridge", x0, "bfgs", line_search="exact")
        assert run.status == "line_search_failed"
        assert abs(run.x[1]) < 1e-14 < abs(run.x[0])


@pytest.mark.parametrize("name", ["bfgs", "lbfgs", "lbfgsb_ns"])
def test_exact_searches_minimise_a_quadratic_in_n_steps(trace, name):
    weights = np.array([1, 3, 10, 30])
    run = trace(
        lambda x: (weights @ x**2, 2 * weights * x),
        [1, 1, 1, 1],
        name,
        line_search="exact",
        stationarity_tol=1e-9,
    )
    assert (run.status, run.result["iterations"]) == ("stationary", 4)


def spiral(steps):
    """The iterates and matrices of Lewis and Zhang's Proposition 5.2."""
    turn = np.array([[1, -np.sqrt(3)], [np.sqrt(3), 1]]) / 2
    turns = [np.linalg.matrix_power(turn, k) for k in range(steps + 1)]
    H0 = np.array([[3, -np.sqrt(3)], [-np.sqrt(3), 3]])
    return np.array([R[:, 0] for R in turns]), np.array([R @ H0 @ R.T for R in turns])


@pytest.mark.parametrize(
    ("problem", "steps", "options"),
    [
        ("norm", 12, {}),
        ("norm", 12, {"line_search": "exact"}),
        ("rose", 2, {}),
        ("rose", 20, {"precision": 300}),
    ],
)
def test_bfgs_turns_by_sixty_degrees_and_halves(trace, problem, steps, options):
    run = trace(problem, [1, 0], "bfgs", h0=ROOT_3, max_iterations=steps, **options)
    (iterates, matrices), halves = spiral(steps), 0.5 ** np.arange(steps + 1)
    assert run.iterates / halves[:, None] == pytest.approx(iterates, abs=1e-8)
    assert run.matrices / halves[:, None, None] == pytest.approx(matrices, abs=1e-8)
    assert [seen.step for seen in run.accepted[1:]] == pytest.approx([0.25] * steps)


def test_the_rose_needs_more_digits_in_h0_than_a_double_has(trace):
    h0 = [[3, -np.sqrt(3)], [-np.sqrt(3), 3]]
    run = trace("rose", [1, 0], "bfgs", h0=h0, max_iterations=20, precision=300)
    assert run.result["f"] < 0


def test_the_strong_search_bounds_the_slope_on_both_sides(trace):
    problem = wp.problem("chebyshev_rosenbrock", n=3)
    run = trace(problem, problem.x0, "bfgs", line_search="strong_wolfe", c2=0.1, target=1e-12)
    assert run.status == "target"
    for old, new in pairwise(run.accepted):
        s = new.x - old.x
        assert new.f <= old.f + 1e-4 * old.g @ s
        assert abs(new.g @ s) <= 0.1 * abs(old.g @ s)


def test_the_strong_search_fails_on_the_absolute_value_where_the_weak_one_succeeds(trace):
    problem = wp.problem("norm", n=1)
    assert trace(problem, [0.7], "bfgs", line_search="strong_wolfe").result["iterations"] == 0
    assert trace(problem, [0.7], "bfgs", target=1e-12).status == "target"
