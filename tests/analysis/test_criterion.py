"""The test of Moré and Wild, by which all solvers are judged."""

import numpy as np
import pytest

import wolfepack as wp
from wolfepack import analysis
from wolfepack.analysis import best, data_profile, performance_profile, problem_table, solved

TWO, THREE = ({"solver": list(names)} for names in ("AB", "ABC"))
NAN = np.nan


def test_a_solver_that_stops_by_its_own_test_has_solved_what_it_reached(by_hand):
    f = [1e-12, 3e-9, 0.2]  # the level is 0.1
    status = ["stationary", "stalled", "stationary"]
    ds = by_hand(THREE, status, f=f, gap=f, first_f=100, evaluations=[40, 20, 5])
    profile = performance_profile(ds)
    assert profile.ratio.values.tolist() == [1, 2]
    assert profile.values.tolist() == [[0, 1], [1, 1], [0, 0]]
    assert profile.ratio.test == "f ≤ f* + 0.001 (f₀ − f*), where f* is the optimum"
    assert solved(ds, 0.01).all()
    by_status = performance_profile(ds, success=["stationary", "target"])
    assert by_status.values.tolist() == [[0, 1], [0, 0], [1, 1]]
    assert by_status.ratio.test == "the status is stationary or target"
    with pytest.raises(wp.InputError, match="success replaces the test"):
        performance_profile(ds, success="target", tolerance=0.1)


def test_without_the_first_f_the_scale_is_that_of_the_lowest(by_hand):
    ds = by_hand(THREE, f=[-2000, -1998.5, -1997.5])
    assert solved(ds).values.tolist() == [True, True, False]
    assert "max(1, |f*|), where f* is the lowest f of any" in performance_profile(ds).ratio.test


def test_n_and_the_first_f_come_from_the_store_under_whatever_name(by_hand):
    ds = by_hand(TWO, f=[0, 2], run_first_f=4000, n_variables=4, evaluations=[20, 10])
    ds["first_f"] = 0 * ds.f + 1  # the user's own
    profile = data_profile(ds)
    assert profile.budget.values.tolist() == [0, 2, 4]
    assert profile.values.tolist() == [[0, 0, 1], [0, 1, 1]]


def test_seconds_count_until_the_test_is_passed_if_the_history_has_them(by_hand):
    history, seconds = [[9, 0, 0], [9, 5, 0]], [[1, 6, 50], [1, 2, 3]]
    ds = by_hand(TWO, f=0, history=history, history_seconds=seconds, seconds=[51, 4], evaluations=3)
    assert problem_table(ds, "seconds").values.tolist() == [[6, 3]]
    assert problem_table(ds.drop_vars("history_seconds"), "seconds").values.tolist() == [[51, 4]]
    assert problem_table(ds).values.tolist() == [[2, 3]]


@pytest.fixture
def constrained(by_hand):
    """The start is infeasible. A and B become feasible; C has the lowest f, and never does."""
    return by_hand(
        THREE | {"start": [0]},
        [["stationary"], ["stalled"], ["infeasible"]],
        f=[[3e-4], [5e-4], [-7]],
        history=[[[NAN, 9e-4, 3e-4]], [[NAN, NAN, 5e-4]], [[NAN, NAN, NAN]]],
        evaluations=[[3], [3], [1]],
        violation=[[0], [0], [2]],
        first_f=1e-4,
        n_variables=2,
        error=[[2], [3], [1]],
    )


@pytest.mark.parametrize("has_history", [True, False])
def test_only_feasible_points_count(constrained, has_history):
    ds = constrained if has_history else constrained.drop_vars("history")
    assert solved(ds).values.ravel().tolist() == [True, False, False]  # within 0.001 × 2e-4
    for profile in (performance_profile(ds), data_profile(ds)):
        assert (profile.values[:, -1].tolist(), profile.instances) == ([1, 0, 0], 1)
    assert "0.001 |f₀ − f*|" in performance_profile(ds).ratio.test
    assert problem_table(ds).values.tolist() == [[3, np.inf, np.inf]]
    assert best(ds).solver.tolist() == best(ds, "error").solver.tolist() == ["A", "B"]
    assert analysis.summary(ds, ...).best_f == 3e-4
    assert analysis.success_rate(ds, ..., success=ds.f < 1)["count"] == 2


def test_a_known_optimum_is_not_reached_from_outside(constrained):
    ds = constrained.assign(gap=constrained.f - 3e-4)
    assert solved(ds).values.ravel().tolist() == [True, False, False]


@pytest.mark.parametrize("first_f", [0, 1e-13, -1e-13, np.inf, NAN])
def test_a_first_f_that_gives_no_scale_is_passed_over(by_hand, first_f):
    ds = by_hand(THREE, f=[0, 1e-9, 0.5], first_f=first_f, violation=0)
    assert solved(ds).values.tolist() == [True, True, False]


def test_an_instance_on_which_nobody_is_feasible_is_unsolved_and_counts(by_hand):
    status = [["infeasible", "stalled"], ["infeasible", "infeasible"]]
    ds = by_hand(TWO | {"start": [0, 1]}, status, f=1, first_f=1, violation=1)
    assert performance_profile(ds).values.tolist() == [[0.5], [0]]
