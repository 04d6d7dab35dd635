"""Seconds, and a problem's own quantities, along the history."""

import numpy as np
import pytest
import xarray as xr

import wolfepack as wp
from wolfepack.sweeps.runs.optimisation import history
from wolfepack.sweeps.runs.optimisation.history import TracedHistory

WALK = """
import wolfepack as wp

def line():
    record = {"twice": lambda x: 2 * x[0], "history_twice": lambda x: 7, "both": lambda x: [1, 2]}
    return wp.Problem(lambda x: abs(x[0]), [9.0], jac=None, record=record)

def bare():
    return wp.Problem(lambda x: abs(x[0]), [9.0], jac=None)

def walk(fun, x0, steps=7):
    for x in [9, 8, -20, -5, 30, 4, -3, 2, 1][:steps]:
        fun([x])
    return {"x": [x]}
"""
SWEEP = """
[[problem]]
name = "walk.py:line"
label = "line"
[[solver]]
name = "walk.py:walk"
steps = [7]
[stop]
max_evaluations = 10
[record]
twice = "history"
seconds = "history"
"""
TWICE = [18, 16, 16, -10, -10, 8, -6]


@pytest.fixture
def walk(project):
    project.write("walk.py", WALK)
    project.write("sweep.toml", SWEEP)
    return project


def test_a_quantity_is_of_the_best_point_so_far_and_outlasts_the_run(walk):
    walk("run", "sweep.toml")
    run = walk.results().squeeze()
    assert run.evaluation.values.tolist() == [1, 2, 3, 4, 5, 6, 8, 10]
    assert run.history.values.tolist() == [9, 8, 8, 5, 5, 4, 3, 3]
    assert (run.history_twice.values.tolist(), run.twice) == ([*TWICE, -6], -6)
    assert (np.diff(run.history_seconds[:7], prepend=0) > 0).all()
    assert run.history_seconds[6] == run.history_seconds[7] <= run.seconds


@pytest.mark.lengthy
def test_a_store_of_every_evaluation_grows_by_a_longer_run_without_the_quantity(walk):
    walk.write("sweep.toml", SWEEP + 'history = "all"\nhistory_twice = true\n')
    walk("run", "sweep.toml")
    walk.edit("sweep.toml", "[7]", "[7, 9]")
    walk.edit("sweep.toml", 'twice = "history"\n', "")
    walk("run", "sweep.toml")
    ds = walk.results().squeeze()
    np.testing.assert_array_equal(ds.run_history_twice, [[*TWICE, np.nan, np.nan], [np.nan] * 9])
    assert ds.history_seconds.count("evaluation").values.tolist() == [7, 9]
    assert (ds.history_twice == 7).all()
    assert xr.open_zarr("sweep.zarr", consolidated=False).sizes["evaluation"] == 9


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("history = false", 'twice = "history" needs a history'),
        ('x = "history"', 'x = "history": should be true or false'),
        ('both = "all"', 'both = "all": should be true, false or "history"'),
        ('nit = "history"', "no problem has a function nit"),
    ],
)
@pytest.mark.lengthy
def test_what_cannot_be_followed_is_refused(walk, line, message):
    walk.write("sweep.toml", SWEEP + line)
    assert message in " ".join(walk("run", "sweep.toml", expect=2).err.split())


@pytest.mark.parametrize("most_held", [0, 1000])
def test_there_is_no_quantity_before_the_first_feasible_point(monkeypatch, most_held):
    monkeypatch.setattr(history, "_MOST_HELD", most_held)
    followed = TracedHistory(0, needs_points=True)
    for k, f in enumerate([np.nan, 5, np.nan, 6, 2]):
        followed.note(f, k, np.array([k]), lambda x: [10 * x[0]])
    np.testing.assert_array_equal(
        followed.conclude(lambda x: [10 * x[0]])[1], [[np.nan, 10, 10, 10, 40]]
    )
    np.testing.assert_array_equal(followed.result(), [np.nan, 5, 5, 5, 2])


ROSENBROCK = """
import numpy as np
import wolfepack as wp

def rosenbrock(jac):
    fun = wp.problem("nonsmooth_rosenbrock").fun
    record = {"again": lambda x: fun(x)[0]}
    return wp.Problem(fun if jac else record["again"], [-1.2, 1], jac=jac or None, record=record)
"""


@pytest.mark.lengthy
def test_following_changes_no_result_of_any_kind_of_solver(project):
    project.write("mine.py", ROSENBROCK)
    sweep = {
        "problem": {"name": "mine.py:rosenbrock", "jac": [True, False]},
        "solver": [{"name": name} for name in ("bfgs", "bundle", "auto", "scipy:BFGS")],
        "stop": {"max_evaluations": 150},
    }
    plain = wp.run(sweep | {"record": {"history": "all"}}, "plain.zarr", progress=False).load()
    record = {"history": "all", "again": "history", "seconds": "history"}
    ds = wp.run(sweep | {"record": record}, "followed.zarr", progress=False).load()
    assert (ds.evaluations > 10).all()
    xr.testing.assert_equal(ds[list(plain)].drop_vars("seconds"), plain.drop_vars("seconds"))
    np.testing.assert_array_equal(ds.history_again, ds.history)
    np.testing.assert_array_equal(ds.history_seconds.count("evaluation"), ds.evaluations)


DISC = """
import numpy as np
import wolfepack as wp

def disc(jac):
    def fun(x):
        return (x[0] + 2 * x[1], np.array([1.0, 2.0])) if jac else x[0] + 2 * x[1]

    inside = {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: -2 * x}
    record = {"again": lambda x: x[0] + 2 * x[1]}
    return wp.Problem(fun, [2.0, 2.0], jac=jac or None, constraints=inside, record=record)
"""


@pytest.mark.lengthy
def test_with_constraints_a_quantity_is_of_the_best_feasible_point(project):
    project.write("mine.py", DISC)
    sweep = {
        "problem": {"name": "mine.py:disc", "jac": [True, False]},
        "solver": [{"name": name} for name in ("auto", "bfgs_sqp", "scipy:SLSQP")],
        "record": {"history": "all", "again": "history"},
    }
    ds = wp.run(sweep, "followed.zarr", progress=False).load()
    assert ds.history.isel(evaluation=0).isnull().all()
    np.testing.assert_allclose(ds.history.min("evaluation"), -np.sqrt(5), rtol=1e-5)
    np.testing.assert_array_equal(ds.history_again, ds.history)
