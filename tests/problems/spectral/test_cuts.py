"""Max-Cut's bounds and cut, against enumeration and closed forms."""

from itertools import combinations, product

import numpy as np
import pytest

import wolfepack as wp

FIELDS = ["upper_bound", "primal_value", "certified_gap", "cut_value", "cut"]


def graph(write, n, edges, **options):
    lines = [f"{n} {len(edges)}", *(f"{i + 1} {j + 1} {w}" for i, j, w in edges)]
    return wp.problem("max_cut", graph=write("\n".join(lines)), **options)


def weight(edges, sides):
    return sum(w for i, j, w in edges if sides[i] != sides[j])


@pytest.mark.parametrize("seed", range(5))
def test_the_bounds_hold_at_any_point_with_any_weights_and_penalty(write, seed):
    random = np.random.default_rng(seed)
    edges = [(i, j, random.integers(-2, 5)) for i, j in combinations(range(8), 2)][::2]
    problem = graph(write, 9, edges, penalty=1)
    largest = max(weight(edges, sides) for sides in product((0, 1), repeat=8))
    for y in np.zeros(9), 10 * random.standard_normal(9):
        upper, primal, gap, value, cut = (problem.record[name](y) for name in FIELDS)
        assert set(cut) <= {-1, 1}
        assert weight(edges, cut) == value == largest <= primal <= upper
        assert gap == upper - primal


def test_minimize_brackets_the_relaxation_of_the_five_cycle(write):
    result = wp.minimize(graph(write, 5, [(i, (i + 1) % 5, 1) for i in range(5)]), method="bfgs")
    relaxation = 2.5 * (1 + np.cos(np.pi / 5))
    assert result.primal_value - 1e-13 <= relaxation <= result.upper_bound
    assert result.certified_gap < 1e-4
    assert result.cut_value == 4


def test_a_graph_with_no_edges_has_nothing_to_cut():
    problem = wp.problem("max_cut", n=4, density=1e-9)
    assert [problem.record[name](np.zeros(4)) for name in FIELDS[:4]] == [0, 0, 0, 0]
