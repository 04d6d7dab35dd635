"""A changed limit outdates the runs that it could have changed, and no others."""

import pytest
import xarray as xr

import wolfepack as wp
from wolfepack.sweeps import load_sweep, make_plan
from wolfepack.sweeps.planning.prepare import planned_growth, prepared

NAPS = """
import time

def nap(pause):
    time.sleep(pause)
    return pause

def told(pause, max_seconds):
    return pause

def solver(fun, x0, **options):
    return {"x": x0}
"""


def made_again(project, *flags):
    """Run the sweep, and return a mask of the runs that were made."""
    before = wp.open_usage("sweep.zarr").began.load()
    project("run", "sweep.toml", *flags)
    return (wp.open_usage("sweep.zarr").began != before).squeeze().values.tolist()


@pytest.mark.lengthy
def test_a_task_is_made_again_if_it_reached_the_lower_of_two_time_limits(project):
    project.write("code.py", NAPS)
    project.write(
        "sweep.toml", '[[task]]\nname = "code.py:nap"\npause = [0.0, 0.6, 1.5]\nmax_seconds = 1.4'
    )
    project("run", "sweep.toml")
    project.edit("sweep.toml", "1.4", "60")
    assert "max_seconds was 1.4, and is now 60" in project("run", "sweep.toml", expect=2).err
    assert "3, of which 1 to do" in project("plan", "sweep.toml").out
    project("run", "sweep.toml", "--redo", "pause == 0", expect=2)
    assert made_again(project, "--redo", "status == 'time_limit'") == [False, False, True]
    assert project.results().f.squeeze().values.tolist() == [0, 0.6, 1.5]
    project.edit("sweep.toml", "60", "50")
    assert made_again(project) == [False] * 3
    project.edit("sweep.toml", "50", "0.5")
    assert made_again(project, "--recompute") == [False, True, True]
    assert project.results().status.squeeze().values.tolist() == ["finished", *["time_limit"] * 2]


SOLVERS = {"scipy:BFGS": ()}
SOLVERS |= dict.fromkeys(["scipy:Powell", "bfgs", "lbfgs", "bundle", "auto"], pytest.mark.slow)


@pytest.mark.lengthy
@pytest.mark.parametrize("solver", [pytest.param(k, marks=v) for k, v in SOLVERS.items()])
def test_a_solvers_results_are_those_of_a_fresh_store_after_each_change(project, solver):
    def run(stop, store):
        tables = {"problem": {"name": "rosenbrock", "n": [2, 4]}, "solver": {"name": solver}}
        rest = {"start": {"count": 6}, "stop": stop, "record": {"history": True, "x": True}}
        ds = wp.run(tables | rest, store, on_change="recompute", progress=False)
        return ds.drop_vars("seconds"), wp.open_usage(store).began.load()

    free, began = run({}, "grown.zarr")
    iterations, evaluations = int(free.iterations.median()), int(free.evaluations.quantile(0.3))
    stops = [{"max_iterations": iterations}, {"max_evaluations": evaluations}, {}]
    for number, stop in enumerate(stops):
        grown, now = run(stop, "grown.zarr")
        fresh = run(stop, f"{number}.zarr")[0] if stop else free
        xr.testing.assert_equal(*xr.align(grown, fresh))
        assert 0 < int((now != began).sum()) < now.size
        began = now


def limits_moved(project, table, before, now):
    """Return the limits that the change moves, or None if it outdates every run."""
    project.write("code.py", NAPS)
    plans = (make_plan(load_sweep(project.write("s.toml", table + stop))) for stop in (before, now))
    with prepared(next(plans), path := project.folder / "s.zarr", print, print):
        changes = planned_growth(next(plans), path).changes
    if all(change.limits for change in changes):
        return {limit.scalar for change in changes for limit in change.limits}
    return None


RIDGE = '[[problem]]\nname = "ridge"\n[[solver]]\n'
BFGS, OWN = RIDGE + 'name = "bfgs"\n', RIDGE + 'name = "code.py:solver"\n'
SECONDS = "max_seconds = 5", "max_seconds = 6"


@pytest.mark.parametrize(
    ("table", "before", "now", "moved"),
    [
        (BFGS, *SECONDS, {"seconds"}),
        (BFGS, "", "max_seconds = 6", {"seconds", "evaluations"}),  # The default budget goes.
        (BFGS, "", "max_evaluations = 100000", set()),
        (BFGS, "target = 1", "target = 2", None),
        (OWN, "max_iterations = 5", "max_iterations = 6", None),  # It is given maxiter.
        ('[[task]]\nname = "code.py:told"\npause = 0\n', *SECONDS, None),
        ('[[task]]\ncommand = ["echo", "{max_seconds}"]\n', *SECONDS, None),
    ],
)
def test_which_limits_a_change_moves(project, table, before, now, moved):
    assert limits_moved(project, table, before, now) == moved
