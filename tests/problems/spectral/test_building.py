"""Penalties, infeasible answers, random instances, and what cannot be built."""

import numpy as np
import pytest

from wolfepack import minimize, problem
from wolfepack.base.errors import InputError

# Minimise y subject to y >= 0 and 4y + 3 >= 0. The primal solution has trace 1. With a penalty
# between ¼ and 1 the minimiser is y = -1, where the slack is -1.
LINEAR = "1\n1\n-2\n1\n0 1 2 2 -3\n1 1 1 1 1\n1 1 2 2 4\n"


@pytest.mark.parametrize("mu", [0, 1e-3])
def test_a_penalty_that_is_too_small_is_no_success(write, mu):
    built = problem("sdp", file=write(LINEAR), penalty=0.5, mu=mu)
    result = minimize(built, method="bfgs")
    assert result.status.name == "stationary" and not result.success
    assert result.message.startswith("infeasible") and "penalty = 0.5" in result.message
    assert result.infeasibility == built.record["infeasibility"](result.x)
    assert result.infeasibility == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("mu", [0, 1e-3])
@pytest.mark.parametrize("penalty", [1.1, 2, 100])
def test_a_penalty_that_is_large_enough_succeeds(write, penalty, mu):
    result = minimize(problem("sdp", file=write(LINEAR), penalty=penalty, mu=mu), method="bfgs")
    assert result.success and result.x[0] == pytest.approx(0, abs=1e-4 + 5 * mu)


def test_an_unbounded_run_blames_the_penalty_too():
    result = minimize(problem("max_cut", n=6, density=1, penalty=3), method="bfgs")
    assert not result.success and "penalty = 3 is too small" in result.message


def test_an_exact_penalty_is_not_blamed_for_a_run_that_stops_early():
    result = minimize(problem("max_cut"), method="bfgs", options={"target": 1e6})
    assert result.success and result.infeasibility > 0.1


def test_trace_is_found_when_only_a_combination_of_the_constraints_fixes_it(write):
    # ⟨diag(1, 2), X⟩ = 5 and ⟨diag(3, -1), X⟩ = 8 make X = diag(3, 1).
    text = "2\n1\n2\n5 8\n1 1 1 1 1\n1 1 2 2 2\n2 1 1 1 3\n2 1 2 2 -1\n"
    assert problem("sdp", file=write(text)).fun.penalty == 2 * 4


@pytest.mark.parametrize(
    ("name", "key", "text", "options", "message"),
    [
        ("sdp", "file", LINEAR, {}, "do not fix the primal trace, so give a penalty"),
        ("sdp", "file", "1\n1\n1\n-2\n1 1 1 1 1\n", {}, "fix the primal trace at -2"),
        ("max_cut", "graph", "2 1\n1 2 1\n", {"n": 7}, '"n" is for a random instance'),
        ("max_cut", "graph", "2 1\n1 3 1\n", {}, "line 2: the second vertex is 3"),
        ("matrix_completion", "matrix", "nan nan\n", {}, "no entry of the matrix is known"),
        ("eigenvalue_product", "matrix", "1 2 3\n4 5 6\n", {}, "2 x 3, but should be square"),
        ("eigenvalue_product", "matrix", "2 1\n0 2\n", {}, "should be symmetric.*row 1, column 2"),
        ("eigenvalue_product", "matrix", "1 2\n2 1\n", {}, "has the eigenvalue -1"),
        ("eigenvalue_product", "matrix", "2 1\n1 2\n", {"order": 3}, "has only 2 rows"),
    ],
)
def test_an_unusable_file_is_refused_when_building(write, name, key, text, options, message):
    with pytest.raises(InputError, match=message):
        problem(name, **{key: write(text)}, **options)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("matrix_completion", {"rank": 21}, "has at most 20"),
        ("matrix_completion", {"density": 1e-9}, "no entry is known"),
        ("matrix_completion", {"rows": 10**9}, "Lower rows or columns"),
        ("spectral_radius", {"outputs": 9}, "at most order = 8"),
    ],
)
def test_options_that_do_not_fit_together_are_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        problem(name, **options)


def test_a_graph_with_no_edges_has_no_cut(write):
    result = minimize(problem("max_cut", graph=write("3 0\n")), method="bfgs", tol=0)
    assert result.fun == pytest.approx(0, abs=1e-9)


def test_random_graph_has_each_edge_with_the_given_chance():
    def adjacency(**options):
        C = problem("max_cut", n=6, **options).fun.affine.apply(np.zeros(6)).toarray()
        return -4 * C[np.triu_indices(6, 1)]

    assert (adjacency(density=1) == 1).all() and (adjacency(density=1e-300) == 0).all()
    shares = np.mean([adjacency(density=0.3, instance=k) for k in range(200)], axis=0)
    assert abs(shares - 0.3).max() < 4 * np.sqrt(0.3 * 0.7 / 200)


def test_a_file_is_read_once_until_it_changes(write):
    path = write("2 1\n1 2 1\n")
    first = problem("max_cut", graph=path).fun.affine
    assert problem("max_cut", graph=str(path), mu=0.1).fun.affine is first
    write("3 1\n1 2 10\n")
    assert problem("max_cut", graph=path).n == 3
