"""What a report says of solvers, of problems and of the user's own metric."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import wolfepack as wp
from wolfepack import analysis
from wolfepack.analysis.reporting import figures, text
from wolfepack.analysis.reporting.comparison import comparison
from wolfepack.analysis.reporting.contents import Picture, Table
from wolfepack.analysis.reporting.histories import histories
from wolfepack.analysis.reporting.metric import metric_section
from wolfepack.analysis.reporting.runs import Runs


def cells(table):
    return [[f"{cell.text}*" if cell.wins else cell.text for cell in row] for row in table.rows]


def axes():
    return Figure().subplots()


@pytest.fixture
def collection(by_hand):
    """Theirs earns no certificate, is the cheaper on P and Q, and alone solves R."""
    members = {"problem_problem": list("PQR")}
    return by_hand(
        {"problem": ["set"], "solver": ["ours", "theirs"], **members, "start": [0]},
        [[["stationary"]], [["stalled"]]],
        {"problem": {"set": ["problem_problem"]}},
        f=[[[0], [-1], [60]], [[1e-9], [-1], [50]]],
        first_f=100,
        n_variables=2,
        evaluations=[[[20], [80], [5]], [[10], [10], [30]]],
    )


def test_the_ranking_the_profiles_and_the_table_agree(collection):
    _, ranking, *profiles, table = comparison(Runs(collection))
    expected = [["theirs", "3 of 3", "1.00", "3", "3"], ["ours", "2 of 3", "4.00", "0", "2"]]
    assert cells(ranking) == expected
    assert cells(table) == [["P", "10*", "20"], ["Q", "10*", "80"], ["R", "30*", "unsolved"]]
    assert len(profiles) == 2
    for ax in (picture.panels[0](ax=axes()) for picture in profiles):
        assert [line.get_ydata()[-1] for line in ax.lines] == [2 / 3, 1]
        assert ax.get_title().startswith("Solved: f ≤ f* + 0.001 (f₀ − f*)")


def test_an_infeasible_run_wins_nothing(collection):
    status = collection.status.where(collection.solver == "ours", "infeasible")
    *_, table = comparison(Runs(collection.assign(status=status)))
    assert [row[1:] for row in cells(table)] == [[n, "unsolved"] for n in ("20*", "80*", "5*")]


def test_f_is_not_pooled_over_problems(collection, monkeypatch):
    rows = text.outcome_rows(collection, collection, [])
    assert [row["numbers"]["Best f"] for row in rows[:3]] == ["0", "-1", "60"]
    monkeypatch.setattr(text, "_MOST_ROWS", 2)
    rows = text.outcome_rows(collection, collection, [])
    assert [row["numbers"] for row in rows] == [{"Median evaluations": n} for n in ("20", "10")]


def test_each_problem_converges_to_its_own_lowest_f(collection):
    history = collection.first_f.expand_dims(evaluation=[1, 100], axis=-1).drop_attrs()
    ds = collection.assign(history=history.where(history.evaluation == 1, collection.f))
    (picture,) = histories(Runs(ds))
    assert picture.titles == list("PQR")
    ax = picture.panels[2](ax=axes())
    assert [line.get_ydata().tolist() for line in ax.lines] == [[50, 10], [50, 0]]
    assert not ax.collections


def test_a_metric_is_ranked_and_drawn_against_each_option(by_hand):
    coords = {"problem": ["p"], "solver": ["s"], "case": range(3), "start": [0, 1]}
    ds = by_hand(coords, "stalled", {"solver": {"s": ["case"]}}, score=[[1, 3], [8, 6], [4, 4]])
    ds = ds.assign_coords(a=("case", [0.3, 0.1, 0.2]), b=("case", [5, 6, 7]))
    table, picture = metric_section(Runs(ds, "score", maximize=True), "score")
    assert isinstance(table, Table) and isinstance(picture, Picture)
    assert cells(table)[0][-5:] == ["0.1", "6", "7*", "1", "2"]
    points = [panel(ax=axes()).lines[0].get_xydata().tolist() for panel in picture.panels]
    assert points == [[[0.1, 7], [0.2, 4], [0.3, 2]], [[5, 2], [6, 7], [7, 4]]]
    assert "median of score" in next(dict(figures.sections(Runs(ds)))["Problem: p"]).caption


def test_all_who_tie_for_a_problem_are_marked(collection):
    table = next(metric_section(Runs(collection, "f"), "f"))
    assert [row[-1] for row in cells(table)] == ["0*", "1e-09", "-1*", "-1*", "50*", "60"]


def test_long_numbers_are_rounded_while_they_differ():
    assert text.with_short_numbers(["a = 0.163197509078, b = 2", "a = 0.5"]) == [
        "a = 0.1632, b = 2",
        "a = 0.5",
    ]
    assert text.with_short_numbers(close := ["a = 1.00000001", "a = 1.00000002"]) == close


def test_one_run_has_no_interval(by_hand):
    ds = by_hand({"a": [1, 2], "start": [0]}, [["target"], ["stalled"]])
    (band,) = analysis.plot_result(ds, "success", "a", ax=axes()).collections
    assert {*map(tuple, band.get_paths()[0].vertices)} == {(1, 1), (2, 0)}


def test_a_quantity_against_time_is_the_latest_that_each_run_had(by_hand):
    ds = by_hand(
        {"start": range(3)},
        evaluations=3,
        history=[3, 2, 1],
        history_seconds=[[1, 2, 3], [1, 4, 8], [1, 6, 9]],
        history_error=[[90, 20, 10], [80, 50, 30], [70, 60, 40]],
    )
    (line,) = analysis.plot_convergence(ds, "error", against="seconds", ax=axes()).lines
    assert np.interp([1.5, 3, 5, 7, 8.5], *line.get_data()).tolist() == [80, 70, 50, 50, 30]
    with pytest.raises(wp.InputError, match='Set loss = "history"'):
        analysis.plot_convergence(ds, "loss")
