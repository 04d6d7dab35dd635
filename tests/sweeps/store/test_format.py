"""A store of each released format opens, whole, and resumes."""

import io
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import wolfepack as wp
from wolfepack.sweeps import load_sweep, make_plan
from wolfepack.sweeps.planning.prepare import prepared
from wolfepack.sweeps.store.repair import repair
from wolfepack.sweeps.store.writable import WritableStore
from wolfepack.sweeps.store.writer import Writer


def assert_true_to_its_sweep(ds):
    line = ds.sel(problem="line é", solver="stay", shape="flat").dropna("start", subset=["f"])
    x = line.x.isel(variable=0)
    for name, expected in {"f": x * line.slope, "gap": x * line.slope + 100, "first": x}.items():
        xr.testing.assert_equal(line[name].variable, expected.transpose(*x.dims).variable)
    np.testing.assert_array_equal(line.pair, np.stack([x, -x], axis=-1))
    np.testing.assert_array_equal(x.sel(twice=True), 2 * x.sel(twice=False))
    np.testing.assert_array_equal(line.history.isel(evaluation=-1, twice=0), line.f.isel(twice=0))
    norm = ds.sel(problem="norm").sel(start=line.start.values)
    np.testing.assert_allclose(norm.f, np.sqrt((norm.x**2).sum("variable")))
    assert (ds.status.sel(problem="line é", shape="broken", slope=-1.5, start=0) == "crashed").all()


def test_format_1_opens(released):
    ds = released.results()
    assert_true_to_its_sweep(ds)
    assert (ds.status.sel(start=1) == "pending").all()
    assert "exited with status 7" in released("logs", "sweep.zarr").out
    assert wp.replay("sweep.zarr", problem="norm", twice=True, start=0).reproduced == 1


def test_format_1_resumes_and_grows(released):
    before = released.results().sel(start=[0])
    released("run", "sweep.toml", expect=1)
    released.edit("sweep.toml", "slope = [3, -1.5]", "slope = [3, -1.5, 8]")
    released("run", "sweep.toml", expect=1)
    after = released.results()
    assert not (after.status == "pending").any()
    xr.testing.assert_equal(after[list(before)].sel(start=[0], slope=before.slope), before)
    assert_true_to_its_sweep(after)


@pytest.mark.lengthy
def test_format_1_grows_by_cases(released):
    before = released.results().sel(start=[0])
    with Path("sweep.toml").open("a") as file:
        file.write('[[problem]]\nname = "ridge"\ncases = [{ n = 2, a = 2 }, { n = 3, a = 5 }]\n')
    released("run", "sweep.toml", expect=1)
    after = released.results()
    np.testing.assert_array_equal([after.n, after.a], [[3, 2, 3], [np.nan, 2, 5]])
    old = after.isel(case=0, drop=True).reindex_like(before)
    xr.testing.assert_equal(old[list(before)], before)
    ridge = after.sel(problem="ridge", slope=1, case=[1, 2])
    expected = ridge.a * abs(ridge.x[..., 0]) + ridge.x[..., 1:].sum("variable")
    np.testing.assert_allclose(ridge.f, expected.transpose(*ridge.f.dims), equal_nan=False)


@pytest.fixture
def notebook(project):
    """Runs the notebook with some values of `a`, and counts the runs that `halving` made."""
    if sys.version_info[:2] != (3, 11):
        pytest.skip("the store holds functions as the bytecode of Python 3.11")
    shutil.copytree(Path(__file__).with_name("format-1-notebook"), ".", dirs_exist_ok=True)

    def run(*values):
        log = Path("runs.log")
        log.write_text("")
        command, code = [sys.executable, "-", *map(str, values)], Path("notebook.py").read_text()
        done = subprocess.run(command, input=code, capture_output=True, text=True)
        return done.stderr if done.returncode else len(log.read_text().split())

    return run


def assert_replays(ds, a):
    solvers = ["halving", "wrapped", "lbfgsb_ns"] * 3
    for problem, solver in zip(ds.problem.values, solvers[2:], strict=True):
        trace = wp.replay("sweep.zarr", problem=problem, solver=solver, a=a, start=1)
        stored = ds.x.sel(problem=problem, solver=solver, a=a, start=1).dropna("variable")
        assert trace.reproduced == 1
        np.testing.assert_array_equal(trace.final_x, stored)


def names_in(content):
    """The modules from which a pickle, or one within it, takes a class or a function."""
    names = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(module)
            return super().find_class(module, name)

    loaded = Noting(io.BytesIO(content)).load()
    inner = loaded["function"] if isinstance(loaded, dict) else None
    return names | (names_in(inner) if inner else set())


@pytest.mark.lengthy
def test_a_released_store_of_notebook_functions_replays_and_grows(project, notebook):
    before = project.results()
    assert_replays(before, a=2)
    assert notebook(1, 2) == 0
    assert notebook(1, 2, 3) == 4 * 2  # the four problems that take `a`, from two starts
    after = project.results()
    assert not (after.status == "pending").any()
    xr.testing.assert_equal(after[[*before]].sel(a=before.a), before)
    assert_replays(after, a=3)

    private = Path("sweep.zarr/wolfepack")
    manifest = json.loads((private / "manifest.json").read_text())
    for entry in manifest["problems"] + manifest["solvers"]:
        if entry["pickle"] and entry["label"] != "on_its_parts":  # which holds a smoothing(mu)
            modules = names_in((private / entry["pickle"]).read_bytes())
            assert not any(module.startswith("wolfepack.") for module in modules)


@pytest.mark.lengthy
def test_a_released_store_still_notices_a_change_in_a_notebook(project, notebook):
    project.edit("notebook.py", '"les_houches", n=3', '"les_houches", n=3, mu=0.1')
    project.edit("notebook.py", "[0] + 1,", "[0] + 2,")
    changed = [line for line in notebook(1, 2).splitlines() if "the sweep, " in line]
    assert [line.partition("(")[2].partition(")")[0] for line in changed] == [
        "by_name",
        "on_a_built_in",
        "on_its_parts",
    ]


def test_plain_xarray_finds_the_best_label_in_a_new_store_and_a_released_one(released):
    assert repair(WritableStore(Writer(released.folder / "sweep.zarr"))) == []
    with prepared(make_plan(load_sweep("sweep.toml")), released.folder / "new.zarr", print, print):
        pass
    assert xr.open_zarr("new.zarr", consolidated=False).f.idxmin("solver").isnull().all()
    plain, ours = xr.open_zarr("sweep.zarr", consolidated=False), released.results()
    cell = {"solver": "stay", "twice": True, "slope": 3, "start": 0}
    for dim, other in (("problem", {"shape": "flat"}), ("shape", {"problem": "line é"})):
        best = plain.f.idxmin(dim).sel(cell | other).compute().item()
        assert ours.f.sel(cell | other | {dim: best}) == ours.f.sel(cell | other).min()
