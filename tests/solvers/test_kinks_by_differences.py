"""Where several kinks meet, differences give no gradient, and must not lead to a false success."""

import numpy as np
import pytest
from scipy import optimize

import wolfepack as wp


def minimax_fit(seed):
    """The largest error of a random linear fit, a start, and the minimum by linear programming."""
    random = np.random.default_rng(seed)
    n = random.integers(3, 8)
    A, b, ones = random.normal(size=(5 * n, n)), random.normal(size=5 * n), np.ones((5 * n, 1))
    rows = np.block([[A, -ones], [-A, -ones]])
    least = optimize.linprog(np.eye(n + 1)[-1], rows, np.r_[b, -b], bounds=(None, None)).fun
    return lambda x: np.abs(A @ x - b).max(), random.normal(size=n), least


@pytest.mark.parametrize("method", ["auto", "bundle"])
def test_a_minimax_fit_is_solved_from_its_values(method):
    for seed in range(12):
        fun, x0, least = minimax_fit(seed)
        result = wp.minimize(fun, x0, method=method, options={"max_evaluations": 4000})
        assert result.fun == pytest.approx(least, abs=1e-6), seed


def test_a_constraint_that_is_a_minimum_of_many_needs_no_jacobian():
    for seed in range(8):
        random = np.random.default_rng(seed)
        half, b, c = random.normal(size=(25, 5)), random.uniform(0.5, 2, 50), random.normal(size=5)
        A = np.r_[half, -half]
        result = wp.minimize(
            lambda x, c=c: (c @ x, c),
            np.zeros(5),
            jac=True,
            constraints={"type": "ineq", "fun": lambda x, A=A, b=b: (b - A @ x).min()},
            options={"max_evaluations": 600},
        )
        assert result.fun == pytest.approx(optimize.linprog(c, A, b, bounds=(None, None)).fun, 1e-6)
