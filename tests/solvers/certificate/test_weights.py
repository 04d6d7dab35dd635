"""The bundle method's quadratic program, against its optimality conditions."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from wolfepack.solvers.certificate.weights import Rows, Weights


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 8), st.integers(1, 25), st.booleans(), st.booleans())
def test_the_weights_are_optimal_from_a_cold_start_and_a_warm_one(seed, n, m, rays, repeats):
    random = np.random.default_rng(seed)
    G = random.integers(-1, 2, (m, n)) * 1.0 if repeats else random.normal(size=(m, n))
    rows = Rows(G, np.linalg.norm(G, axis=1), m, np.ones(n), rays)
    A = np.vstack([G, -np.eye(n), np.eye(n)]) if rays else G
    weights, is_cut = Weights(n, len(A)), np.arange(len(A)) < m
    for _ in range(2):
        costs = random.exponential(size=len(A)) * (random.random(len(A)) < 0.7)
        for _ in range(5):
            p = weights.solve(rows, costs)
        w = np.zeros(len(A))
        w[weights.active] = weights.w
        slopes = A @ p + costs
        slopes -= is_cut * (w @ slopes)
        assert w.min() >= 0 and np.isclose(w @ is_cut, 1) and np.allclose(w @ A, p)
        assert slopes.min() > -1e-9 and abs(w * slopes).max() < 1e-9
