"""Runs that need runs: matching, what is handed over, failures, and what becomes outdated."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import wolfepack as wp

CODE = """
import os
import numpy as np
import pandas as pd
import wolfepack

HERE = os.path.dirname(__file__)


def note(*words):
    with open(f"{HERE}/made.log", "a") as log:
        print(*words, file=log)


def mesh(n):
    note("mesh", n)
    assert not os.path.exists(f"{HERE}/broken-{n}")
    with open("mesh.dat", "w") as file:
        file.write(str(10 * n))
    counts = pd.Series([n, 1], ["b", "a"])
    return {"cells": n * n, "points": np.arange(n), "kind": "fine", "z": n + 1j, "counts": counts}


def heat(mesh, n, nu, seed):
    note("heat", n, nu)
    assert mesh["points"].tolist() == list(range(n)) and mesh["kind"] == "fine"
    assert mesh["z"] == n + 1j and mesh["counts"].sel(counts_index="b") == n
    mesh["points"][:] = -1
    with open(f"{mesh['folder']}/mesh.dat") as file:
        return int(file.read()) + mesh["cells"] + nu


def step(weight, previous, a=0):
    note("step", a, weight)
    assert weight != 13
    return {"total": (previous["total"] * 10 if previous else a) + weight}


def draw(seed):
    return seed


def echo(source, seed):
    return source["f"] - seed


def bowl(weight, n=3):
    c = np.arange(1.0, n + 1)
    return wolfepack.Problem(lambda x: (((x - weight * c) ** 2).sum(), 2 * (x - weight * c)), n=n)
"""
MESH = {"name": "code.py:mesh", "label": "mesh", "n": [2, 3], "files": {"keep": ["mesh.dat"]}}
HEAT = {"name": "code.py:heat", "label": "heat", "n": [3, 2], "nu": [0.25, 0.5]}
HEAT["needs"] = {"mesh": "mesh"}
BOTH = {"task": [HEAT, MESH], "start": {"count": 2}}


@pytest.fixture
def run(project):
    """Run a sweep, and return its results with the runs that were made."""
    project.write("code.py", CODE)

    def run(sweep, **options):
        log = Path("made.log")
        log.write_text("")
        ds = wp.run(sweep, "s.zarr", progress=False, workers=2, **options)
        return ds, sorted(log.read_text().splitlines())

    return run


def path(weights, **more):
    needs = {"previous": {"along": "weight"}}
    return {"task": {"name": "code.py:step", "weight": weights, "needs": needs, **more}}


@pytest.mark.lengthy
def test_a_need_is_made_once_and_only_what_depends_on_it_follows_it(run):
    ds, made = run(BOTH)
    assert [line for line in made if "mesh" in line] == ["mesh 2", "mesh 3"]
    assert ds.f.sel(task="heat", start=1).values.tolist() == [[24.25, 24.5], [39.25, 39.5]]
    assert ds.status.sel(task="mesh", n=2, nu=0.5).values.tolist() == ["finished", "skipped"]
    assert wp.attach("s.zarr").status()["total"] == 10
    assert wp.replay("s.zarr", task="heat", n=3, nu=0.5, start=1).attrs["reproduced"]
    assert run(BOTH)[1] == []

    again = [*["heat 3 0.25"] * 2, *["heat 3 0.5"] * 2, "mesh 3"]
    assert run(BOTH, redo="task == 'mesh' and n == 3")[1] == again
    shutil.rmtree(wp.run_folder("s.zarr", task="mesh", n=3, start=0))
    assert run(BOTH)[1] == again
    # The mesh is remade by a sweep that knows nothing of what was built on it.
    assert run({"task": MESH}, redo="n == 3")[1] == ["mesh 3"]
    after, made = run(BOTH)
    assert made == again[:-1]
    xr.testing.assert_equal(after.f, ds.f)


@pytest.mark.lengthy
def test_the_runs_that_need_a_failed_one_say_so_and_wait_for_a_retry(run, project):
    project.write("broken-3", "")
    ds, made = run(BOTH)
    assert not any("heat 3" in line for line in made)
    assert (ds.status.sel(task="heat") == "error").all(["nu", "start"]).values.tolist() == [0, 1]
    assert 'it needs a run of "mesh", which ended as error' in project("logs", "s.zarr").out
    Path("broken-3").unlink()
    assert run(BOTH)[1] == []
    ds, made = run(BOTH, retry=True)
    assert len(made) == 5 and (ds.status.sel(task="heat") == "finished").all()


def test_a_pilot_takes_its_needs_along(run):
    only = "task == 'heat' and n == 2 and nu == 0.5 and start == 1"
    assert run(BOTH, only=only)[1] == ["heat 2 0.5", "mesh 2"]
    assert wp.attach("s.zarr").status()["state"] == "finished"


def test_a_need_that_takes_a_seed_is_matched_by_start(run):
    echo = {"name": "code.py:echo", "label": "echo", "needs": {"source": "code.py:draw"}}
    ds, _ = run({"task": [{"name": "code.py:draw"}, echo], "start": {"count": 20}})
    assert ds.f.sel(task="echo").values.tolist() == [0] * 20


@pytest.mark.lengthy
def test_a_path_goes_in_the_order_written_and_grows_at_its_end(run):
    ds, _ = run(path([3, 1, 2], a=[0, 4]))
    assert ds.total.squeeze().sel(weight=2).values.tolist() == [312, 712]
    ds, made = run(path([3, 1, 2, 5], a=[0, 4]))
    assert made == ["step 0 5", "step 4 5"] and ds.total.sel(a=0, weight=5) == 3125
    assert wp.replay("s.zarr", a=4, weight=1).total == 71
    inserted = path([3, 1, 4, 2, 5], a=[0, 4])
    with pytest.raises(wp.InputError, match="the value before weight = 2 is another"):
        run(inserted)
    ds, made = run(inserted, on_change="recompute")
    assert len(made) == 6 and ds.total.sel(a=0, weight=5) == 31425


@pytest.mark.lengthy
def test_kept_results_of_a_changed_path_stay_until_their_need_is_remade(run):
    run(path([1, 2, 3]))
    ds, made = run(path([1, 5, 2, 3]), on_change="keep")
    assert made == ["step 0 5"] and ds.total.sel(weight=3) == 123
    assert run(path([1, 5, 2, 3]))[1] == []
    assert run(path([1, 5, 2, 3]), redo="weight == 5")[0].total.sel(weight=3) == 1523


def test_a_path_passes_over_what_where_leaves_out_and_ends_at_a_failure(run):
    ds, made = run(path([1, 2, 3, 13, 4, 5], a=[0, 4], where="a == 0 or weight != 2"))
    assert ds.total.squeeze().sel(weight=3).values.tolist() == [123, 53]
    assert (ds.status.sel(weight=[13, 4, 5]) == "error").all() and len(made) == 7


@pytest.mark.lengthy
def test_a_solver_starts_where_the_run_before_it_ended(run):
    def sweep(**start):
        problem = {"name": "code.py:bowl", "weight": [3, 1, 2]}
        solver = {"name": "scipy:BFGS", "max_iterations": [0, 50]}
        return {"problem": problem, "solver": solver, "start": {"count": 2, **start}}

    ds = run(sweep(along="weight"))[0].squeeze().sel(max_iterations=50)
    # From the minimiser for 3, the function for 1 is (3 - 1)² (1 + 4 + 9).
    np.testing.assert_allclose(ds.first_f.sel(weight=[1, 2]), [[56, 56], [14, 14]], rtol=1e-5)
    again = wp.replay("s.zarr", weight=2, max_iterations=50, start=1)
    assert again.attrs["reproduced"] and (again.x[0] == ds.x.sel(weight=1, start=1)).all()
    with pytest.raises(wp.InputError, match=r"\[start\] along has changed"):
        run(sweep())


def test_an_option_may_serve_only_to_match_the_need(run):
    sizes = {"n": [2, 3], "needs": {"source": "size"}}
    tasks = [
        {"label": "size", "command": ["echo", "f = {n}"], "n": [2, 3]},
        {"label": "program", "command": ["echo", "f = {source.f}0"], **sizes},
        {"label": "function", "name": "code.py:echo", "seed": 1, **sizes},
    ]
    f = run({"task": tasks})[0].f.squeeze().sel(task=["program", "function"])
    assert f.values.tolist() == [[20, 30], [1, 2]]


def test_a_needed_program_may_only_make_files_and_has_its_own_rows_in_the_summary(project):
    project.write(
        "s.toml",
        """
        start = { count = 3 }
        [[task]]
        label = "mesh"
        command = ["sh", "-c", "echo f = {n} >mesh.dat"]
        n = [64, 128]
        files = { keep = ["mesh.dat"] }
        [[task]]
        command = ["cat", "{mesh.folder}/mesh.dat"]
        needs = { mesh = "mesh" }
        n = [64, 128]
        """,
    )
    rows = {" ".join(line.split()[:3]) for line in project("run", "s.toml").out.splitlines()}
    assert {"mesh 64 1", "mesh 128 1", "cat 64 3"} <= rows
    assert project.results("s.zarr").f.sel(task="cat", start=2).values.tolist() == [64, 128]
    assert wp.replay("s.zarr", task="mesh", n=64, start=0).attrs["reproduced"]


def program(script, **keys):
    return {"label": "use", "command": ["sh", "-c", *script], "n": [2, 3], **keys}


@pytest.mark.lengthy
def test_a_program_gets_outputs_and_files_in_its_templates(run):
    script = ["echo $(($(cat $0) + $(cat mesh.dat) + $1 + {n})); echo 1 >mesh.dat"]
    script += ["{grid.folder}/mesh.dat", "{grid.cells}"]
    files = {"copy": ["{grid.folder}/mesh.dat"]}
    use = program(script, needs={"grid": "mesh"}, files=files, outputs={"f": r"(\d+)"})
    sweep = {"task": [MESH, use]}
    assert run(sweep)[0].f.sel(task="use").squeeze().values.tolist() == [46, 72]
    assert run(sweep, redo="task == 'mesh'")[0].f.sel(task="use", n=3) == 72
    assert "runs/" not in wp.open_results("s.zarr").attrs["hashes"]


@pytest.mark.lengthy
def test_a_run_that_alters_the_files_of_its_need_spoils_no_result(run, project):
    script = ["cat $0; echo 7 >$0; : {n}", "{mesh.folder}/mesh.dat"]
    use = program(script, n=2, needs={"mesh": "mesh"}, outputs={"f": r"(\d+)"})
    ds, _ = run({"task": [MESH, use], "start": {"count": 3}})
    assert (ds.status.sel(task="use", n=2) == "error").all()
    assert "mesh.dat, a file of a run that this one needs" in project("logs", "s.zarr").out
    assert run({"task": MESH})[1] == ["mesh 2"]


@pytest.mark.parametrize(
    ("tasks", "message"),
    [
        ([HEAT, MESH | {"n": 2}], '"mesh" has no run with n = 3'),
        ([HEAT | {"needs": {"mesh": "mseh"}}, MESH], 'Did you mean "mesh"'),
        ([{"name": "code.py:echo", "n": 2, "needs": {"source": "mseh"}}, MESH], 'label "mseh"'),
        ([HEAT, MESH | {"needs": {"h": "heat"}}], '" needs "(mesh|heat)", which is a circle'),
        ([HEAT | {"needs": {"mesh": ["mesh"]}}, MESH], "should be the label of a task"),
        ([HEAT | {"needs": {"mesh": "mesh", "nu": "mesh"}}, MESH], "have a nu already"),
        (
            [{"name": "code.py:echo", "needs": {"source": "mesh"}}, MESH],
            "2 runs, which differ in n",
        ),
        ([path([1], needs={"previous": {"along": "wieght"}})["task"]], 'axis "wieght"'),
    ],
)
def test_a_need_that_cannot_be_met_is_refused_before_anything_starts(run, tasks, message):
    with pytest.raises(wp.InputError, match=message):
        run({"task": tasks})
    assert not Path("s.zarr").exists()
