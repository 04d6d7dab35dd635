import json

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from wolfepack import analysis


@pytest.fixture
def tasks():
    """Task a has the same four runs at both values of memory, which only b has."""
    f = [[[0, 0, 5, 0]] * 2, [[0, 1, 5.001, 0], [0, 0, 9, np.nan]]]
    spent = [[[10, 10, 10, 10]] * 2, [[20, 1, 5, 40], [10, 30, 1, np.nan]]]
    dims = ("task", "memory", "n")
    status = np.where(np.isnan(f), "error", "finished")
    return xr.Dataset(
        {"status": (dims, status), "f": (dims, f), "evaluations": (dims, spent)},
        {"task": ["a", "b"], "memory": [1, 2], "n": [1, 4, 9, 19]},
        {"depends_on": json.dumps({"task": {"a": ["n"], "b": ["memory", "n"]}})},
    )


def test_tasks_are_compared_on_the_axes_that_they_share(tasks):
    profile = analysis.performance_profile(tasks)
    assert profile.task.values.tolist() == ["a", "b, memory = 1", "b, memory = 2"]
    assert profile.ratio.values.tolist() == [1, 2, 3, 4]
    np.testing.assert_array_equal(4 * profile, [[3, 4, 4, 4], [1, 2, 2, 3], [1, 1, 2, 2]])
    assert len(analysis.plot_profile(profile, ax=Figure().subplots()).lines) == 3
    budgets = analysis.data_profile(tasks).sel(task="a").sel(budget=[0.5, 1, 2, 5])
    np.testing.assert_array_equal(4 * budgets, [1, 2, 3, 4])


def test_a_task_that_gives_no_f_has_succeeded_if_it_finished(tasks):
    profile = analysis.performance_profile(tasks.drop_vars("f"))
    assert (4 * profile.sel(ratio=1)).values.tolist() == [2, 1, 2]
    table = analysis.summary(tasks.drop_vars("f"), ...)
    assert (table.runs, table.successes, table.errors) == (12, 11, 1)
    one = analysis.performance_profile(tasks.sel(task="b"), contenders="memory")
    assert one.instances == 4 and one.sizes["task"] == 2


def test_cases_go_by_their_options(tasks):
    ds = tasks.sel(task="b", memory=1).rename(n="case")
    ds = ds.assign_coords(c=("case", [0.3, 0.1, np.nan, 0.2]), w=("case", ["u", "", "v", "u"]))
    ds.attrs["depends_on"] = json.dumps({"task": {"b": ["case"]}})
    (points,) = analysis.plot_result(ds, "evaluations", "c", ax=Figure().subplots()).lines
    assert points.get_xydata().tolist() == [[0.1, 1], [0.2, 40], [0.3, 20]]
    curves = analysis.plot_sorted(ds, ax=Figure().subplots()).lines
    assert [c.get_label() for c in curves][:3] == ["c = 0.3, w = u", "c = 0.1", "w = v"]
