from functools import partial

import numpy as np
import pytest

import wolfepack as wp
from wolfepack.analysis import data_profile, performance_profile

OK, NO = "stationary", "stalled"
by_status = partial(performance_profile, success=[OK, "target"])


def steps(profile):
    axis = profile[profile.dims[1]].values.tolist()
    return axis, dict(zip(profile.solver.values.tolist(), profile.values.tolist(), strict=True))


def test_a_win_a_tie_a_failure_and_an_unsolved_instance(by_hand):
    ds = by_hand(
        {"solver": ["A", "B"], "start": range(4)},
        [[OK, OK, "error", NO], [OK, OK, OK, NO]],
        evaluations=[[10, 7, 1, 1], [30, 7, 50, 2]],
    )
    assert steps(by_status(ds)) == ([1, 3], {"A": [0.5, 0.5], "B": [0.5, 0.75]})


def test_costs_of_zero_tie(by_hand):
    ds = by_hand({"solver": ["A", "B"], "start": range(2)}, iterations=[[0, 0], [0, 4]])
    assert steps(performance_profile(ds, "iterations")) == ([1], {"A": [1], "B": [0.5]})


def test_a_repeated_solver_is_one_contender_and_pending_instances_wait(repeated):
    profile = by_status(repeated)
    shares = {"bfgs": [1], **{f"lbfgs, memory = {m}": [s] for m, s in [(1, 0), (2, 1), (3, 1)]}}
    assert steps(profile) == ([1], shares)
    assert profile.attrs == {"instances": 1, "left_out": 1}
    assert steps(by_status(repeated.sel(solver="bfgs"))) == ([1], {"bfgs": [0.5]})


def test_a_repeated_problem_is_one_instance(by_hand):
    ds = by_hand(
        {"problem": ["fixed", "sized"], "solver": ["A"], "n": [1, 2, 3]},
        [[[OK, OK, OK]], [[NO, NO, "skipped"]]],
        depends_on={"problem": {"fixed": [], "sized": ["n"]}},
    )
    assert steps(by_status(ds)) == ([1], {"A": [1 / 3]})


@pytest.fixture
def histories(by_hand):
    """Both start at 10. p has the optimum 0; that of q is unknown, and its best value is 5."""
    history = np.array([[[10, 5, 1, 1], [10, 9, 8, 2]], [[10, 6, 5.6, 5.4], [10, 5, 5, 5]]])
    return by_hand(
        {"problem": ["p", "q"], "solver": ["A", "B"]},
        marks=[1, 2, 4, 8],
        history=history,
        f=history[..., -1],
        gap=[[1, 2], [np.nan, np.nan]],
        evaluations=[[4, 8], [6, 3]],
        x=[[[0, np.nan, np.nan]], [[0, 0, 0]]],
    )


def test_a_data_profile_by_hand(histories):
    # The levels are 1 and 5.5. A takes 4 / 2 on p and 6 / 4 on q; B fails p and takes 2 / 4 on q.
    expected = ([0, 0.5, 1.5, 2], {"A": [0, 0, 0.5, 1], "B": [0, 0.5, 0.5, 0.5]})
    assert steps(data_profile(histories, 0.1)) == expected
    assert steps(data_profile(histories, 0.1, n=0))[0] == [0, 2, 4, 6]
    assert steps(data_profile(histories, 0.1, optimum=-50))[1] == {"A": [0], "B": [0]}


def test_a_performance_profile_can_use_the_same_test(histories):
    expected = ([1, 3], {"A": [0.5, 1], "B": [0.5, 0.5]})
    assert steps(performance_profile(histories, tolerance=0.1)) == expected


def test_a_run_that_ends_far_off_does_not_blur_the_known_optimum(by_hand):
    f = np.array([0.1, 3.3])  # 3.3 − (3.3 − 0.1) is not 0.1
    ds = by_hand({"solver": ["A", "B"]}, history=[[4, 0.1], [4, 3.3]], f=f, gap=f - 0.1)
    assert steps(data_profile(ds, 0, n=0)) == ([0, 2], {"A": [0, 1], "B": [0, 0]})
    ds = by_hand({"solver": ["A", "B"]}, history=[[6, 5], [6, 6]], f=[5, 1e20], gap=[0, 1e20])
    assert steps(data_profile(ds, n=0)) == ([0, 2], {"A": [0, 1], "B": [0, 0]})


def test_a_run_made_before_history_was_recorded_is_left_out_and_no_failure(histories):
    histories["history"] = histories.history.where(histories.problem == "q")
    profile = data_profile(histories, 0.1)
    assert steps(profile) == ([0, 0.5, 1.5], {"A": [0, 0, 1], "B": [0, 1, 1]})
    assert profile.attrs == {"instances": 1, "left_out": 1}


def test_a_history_without_its_beginning_is_refused(histories):
    with pytest.raises(wp.InputError, match="begin at evaluation 1"):
        data_profile(histories.sel(evaluation=[4, 8]))


def test_sizes_come_from_the_problems_where_x_is_not_recorded(store, histories):
    ds = wp.open_results(store).load()
    assert data_profile(ds.drop_vars("x")).identical(data_profile(ds))
    assert data_profile(ds.assign(x=ds.x.where(ds.n == 2))).identical(data_profile(ds))
    assert data_profile(ds).instances == 12
    with pytest.raises(wp.InputError, match='problem "p" is unknown'):
        data_profile(histories.drop_vars("x"))


def test_many_instances_give_few_steps_and_the_same_curve(by_hand):
    ratios = np.random.default_rng(0).uniform(1, 3, 300_000)
    coords = {"solver": ["A", "B"], "start": np.arange(ratios.size)}
    ds = by_hand(coords, int(wp.Status.target), seconds=[np.ones(ratios.size), ratios])
    profile = performance_profile(ds, "seconds")
    assert profile.sizes["ratio"] < 1000
    assert profile.sel(solver="B", ratio=2) == (ratios <= 2).mean()


def test_solvers_without_a_common_instance_are_refused(by_hand):
    ds = by_hand({"solver": ["A", "B"], "start": [0, 1]}, [[OK, "skipped"], ["pending", OK]])
    with pytest.raises(wp.InputError, match="no instance"):
        performance_profile(ds)
