"""--recompute never erases a result that it will not make again."""

import json

import numpy as np
import pytest
import xarray as xr

import wolfepack as wp

WAITS = "import time\ndef wait(t):\n    time.sleep(t)\n    return t + 1"
SWEEP = """
[[task]]
name = "code.py:wait"
label = "wait"
t = [0, 0.1, 1.5]

[stop]
max_seconds = 0.7
"""


@pytest.mark.lengthy
def test_results_that_a_stricter_condition_leaves_out_move_to_a_label_of_their_own(project):
    # A function that is told of its limit has every run outdated by a new one.
    project.write("code.py", WAITS.replace("(t):", "(t, max_seconds):"))
    project.write("sweep.toml", SWEEP)
    project("run", "sweep.toml")
    before = project.results().sel(task="wait", drop=True)
    project.edit("sweep.toml", "0.7", "20")
    project.edit("sweep.toml", "1.5]", '1.5]\nwhere = "t > 1"')
    note = '2 outdated results of wait, which --recompute moves to "wait (kept)"'
    assert note in project("plan", "sweep.toml").out
    assert note in project("run", "sweep.toml", expect=2).err
    assert note in project("run", "sweep.toml", "--recompute").out

    ds = project.results().squeeze("start")
    np.testing.assert_array_equal(ds.f, [[np.nan, np.nan, 2.5], [1, 1.1, np.nan]])
    kept = ds.sel(task="wait (kept)", drop=True)
    xr.testing.assert_equal(kept.isel(t=[0, 1]), before.squeeze("start").isel(t=[0, 1]))
    assert kept.status.sel(t=1.5) == "skipped"
    limits = {label: o["max_seconds"] for label, o in json.loads(ds.options)["task"].items()}
    assert limits == {"wait": 20, "wait (kept)": 0.7}
    assert wp.replay("sweep.zarr", task="wait (kept)", t=0.1).reproduced == 1


@pytest.mark.lengthy
def test_each_result_moves_on_the_sides_that_have_changed(mine):
    other = '[[solver]]\nname = "code.py:halving"\nlabel = "other"\n'
    mine.sweep("a = [1, 2]", "steps = 2", f"{other}[start]\ncount = 3")
    mine("run", "sweep.toml")
    before, _ = mine.results().f, mine.runs()
    mine.sweep("a = [2]\nshift = 1", "steps = 3", "[start]\ncount = 2")
    mine("run", "sweep.toml", "--recompute")
    assert mine.runs() == 2
    f = mine.results().f
    held = f.count(["a", "start"]).to_series()
    assert held[held > 0].to_dict() == {
        ("bowl", "halving"): 2,
        ("bowl (kept)", "halving (kept)"): 4,
        ("bowl (kept)", "other"): 6,
    }
    for then, now in (("other", "other"), ("halving", "halving (kept)")):
        kept = f.sel(problem="bowl (kept)", solver=now, drop=True)
        old = before.sel(problem="bowl", solver=then, drop=True)
        xr.testing.assert_equal(kept, old.where(kept.notnull()))


@pytest.mark.lengthy
def test_a_changed_file_moves_only_the_results_that_used_it(project):
    project.write("code.py", "def read(file, k):\n    return k * float(open(file).read())")
    sweep = '[[task]]\nname = "code.py:read"\nlabel = "read"\nfile = ["a", "b"]\nk = [1, 2]'
    for name, text in {"a": "1", "b": "10", "sweep.toml": sweep}.items():
        project.write(name, text)
    project("run", "sweep.toml")
    project.write("b", "100")
    project.edit("sweep.toml", "[1, 2]", "[2]")
    project("run", "sweep.toml", "--recompute")
    expected = [[[1, 2], [np.nan, 200]], [[np.nan, np.nan], [10, np.nan]]]
    np.testing.assert_array_equal(project.results().f.squeeze("start"), expected)


@pytest.mark.lengthy
@pytest.mark.parametrize(
    ("before", "after"),
    [("p = [1, 2]", ""), ("", "p = [1, 2]"), ("", "cases = [{ p = 1 }, { p = 2 }]")],
)
def test_a_run_with_an_option_set_does_not_replace_one_without_it(project, before, after):
    project.write("code.py", "def h(a, p=None):\n    return 10 * a + (p or 0)")
    sweep = '[[task]]\nname = "code.py:h"\nlabel = "h"\na = [1, 2]\n'
    project.write("sweep.toml", sweep + before)
    project("run", "sweep.toml")
    old = set(project.results().f.values.flat)
    project.edit("code.py", "10 * a", "100 * a")
    project.write("sweep.toml", sweep + after)
    project("run", "sweep.toml", "--recompute")
    assert set(project.results().f.sel(task="h (kept)").values.flat) == old


@pytest.mark.lengthy
def test_a_result_is_kept_where_the_new_solver_refuses_the_problem(project):
    project.write(
        "code.py",
        """
        import wolfepack

        def bowl(boxed):
            bounds = [(1, 2)] if boxed else None
            return wolfepack.Problem(lambda x: (x @ x, 2 * x), [1.5], bounds=bounds)
        """,
    )
    problem = {"name": "code.py:bowl", "boxed": [False, True]}
    for method in ("L-BFGS-B", "BFGS"):
        sweep = {"problem": problem, "solver": {"name": f"scipy:{method}", "label": "s"}}
        ds = wp.run(sweep, on_change="recompute", progress=False)
    np.testing.assert_allclose(ds.f.squeeze(), [[0, np.nan], [np.nan, 1]], atol=1e-9)
