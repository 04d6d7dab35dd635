"""The r-algorithm with an adaptive step."""

import numpy as np
import pytest

import wolfepack as wp


def test_its_first_iterations_follow_the_formulas():
    A = np.random.default_rng(0).normal(size=(6, 3))

    def fun(x):
        return np.abs(A @ x - 1).sum(), np.sign(A @ x - 1) @ A

    x, B, h, iterates = np.array([2.0, -1, 1]), np.eye(3), 1.0, []
    wp.minimize(fun, x, (), "r_algorithm", True, callback=iterates.append)
    for expected in iterates[:8]:
        (f, g), steps = fun(x), 0
        d = -B @ B.T @ g / np.linalg.norm(B.T @ g)
        while not steps or fun(x)[1] @ d < 0:
            h *= 1.1 if steps == 3 else 1
            x, steps = x + h * d, steps + 1
        h *= 1 - 3 / 23 if steps == 1 and fun(x)[0] > f else 1
        r = B.T @ (fun(x)[1] - g)
        B = B - 0.75 * np.outer(B @ r, r) / (r @ r)
        np.testing.assert_allclose(expected, x, rtol=1e-10)


def test_it_reaches_a_minimiser_on_the_faces_of_a_box_and_then_ends():
    weights = np.geomspace(1, 100, 8)
    result = wp.minimize(
        lambda x: (weights @ np.abs(x - np.arange(8)), weights * np.sign(x - np.arange(8))),
        np.full(8, 3.3),
        method="r_algorithm",
        jac=True,
        bounds=[(1.5, 5.5)] * 8,
    )
    assert result.x == pytest.approx(np.arange(8).clip(1.5, 5.5), abs=1e-6) and result.nfev < 3000


def test_it_finds_that_a_function_is_unbounded():
    result = wp.minimize(wp.problem("ridge", n=5, a=3), np.ones(5), method="r_algorithm")
    assert result.status == wp.Status.unbounded
