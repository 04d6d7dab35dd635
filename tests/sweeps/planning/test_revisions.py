"""A store knows which revision made each run, and never mixes revisions unnoticed."""

import itertools
import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import wolfepack as wp
from wolfepack import sweeps
from wolfepack.problems import PROBLEMS
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.foreign import Foreign
from wolfepack.sweeps import submission
from wolfepack.sweeps.store import layout, schema

# The value of a run is the revision under which it was made.
CODE = """
import os

import wolfepack


def stamp(a=1):
    def fun(x):
        if os.environ.get("FAIL") == str(a):
            raise ValueError("not today")
        return float(os.environ["REVISION"]), 0 * x

    return wolfepack.Problem(fun, n=1)


def stay(fun, x0, b=None):
    return {"x": x0}
"""
NOTICE = 'runs from an earlier revision of solver "stay" (revision 1, now 2)'


@pytest.fixture
def aged(project, monkeypatch):
    """A project at revision 1 of users' solvers, until `aged.upgrade(revision)`."""

    def upgrade(revision):
        monkeypatch.setattr(Foreign, "revision", revision, raising=False)
        monkeypatch.setenv("REVISION", str(revision))

    def sweep(a, solver="", rest=""):
        project.write(
            "sweep.toml",
            f'[[problem]]\nname = "code.py:stamp"\nlabel = "stamp"\na = {a}\n'
            f'[[solver]]\nname = "code.py:stay"\nlabel = "stay"\n{solver}\n{rest}\n',
        )

    def run(a, *flags, expect=0, **tables):
        sweep(a, **tables)
        return project("run", "sweep.toml", *flags, expect=expect).out

    project.write("code.py", CODE)
    project.upgrade, project.sweep, project.run = upgrade, sweep, run
    upgrade(1)
    return project


def made_by():
    """The revision of each cell that has a value, having checked that the store says the same."""
    store = sweeps.Store(sweeps.locate("sweep.zarr"))
    cells = np.arange(store.grid.size)
    f, status = (store.variable(name).read(cells) for name in ("f", "status"))
    cells = cells[(status > wp.Status.skipped) & ~np.isnan(f)]
    for cell, generation in zip(cells, store.generations(cells), strict=True):
        entry = store.manifest.entry("solver", store.grid.describe(cell)["solver"])
        assert entry.provenance.revision_in(generation) == f[cell]
        assert f[cell] in entry.provenance.revisions_held()
    return f[cells].tolist()


def held(project):
    ds = project.results()
    return json.loads(ds.revisions)["solver"], ds.mixed


@pytest.mark.lengthy
def test_a_resumed_sweep_goes_on_tells_once_and_is_recomputed_when_asked(aged):
    assert "revision" not in aged.run([1, 2])
    assert held(aged) == ({"stay": [1]}, 0)
    assert not Path("sweep.zarr", schema.GENERATION).exists()

    aged.upgrade(2)
    said = aged("plan", "sweep.toml").out
    assert NOTICE in said and "2, of which 0 to do" in said
    said = aged.run([1, 2])
    assert said.count(NOTICE) == 1 and "--recompute replaces" in said
    assert held(aged) == ({"stay": [1]}, 0)

    assert "revision" not in aged.run([1, 2, 3])
    assert made_by() == [1, 1, 2]
    assert held(aged) == ({"stay": [1, 2]}, 1)
    assert xr.open_zarr("sweep.zarr", consolidated=False).mixed == 1

    new = aged.results().seconds.sel(a=3)
    aged.run([1, 2, 3], "--recompute")
    assert made_by() == [2, 2, 2]
    assert held(aged) == ({"stay": [2]}, 0)
    xr.testing.assert_equal(aged.results().seconds.sel(a=3), new)


@pytest.mark.lengthy
def test_replay_and_the_report_name_the_earlier_revision(aged):
    aged.run([1])
    aged.upgrade(2)
    cause = 'The stored run is from revision 1 of solver "stay", which is now at revision 2.'
    with pytest.warns(UserWarning, match=f"differs from the stored run. {cause}"):
        assert wp.replay("sweep.zarr").earlier_revision == cause
    aged.run([1, 2])
    assert cause in aged("replay", "sweep.zarr", "a=1", expect=1).out
    trace = wp.replay("sweep.zarr", a=2)
    assert (trace.earlier_revision, trace.reproduced) == ("", 1)
    page = wp.analysis.report("sweep.zarr").read_text()
    assert "mixes old and new runs" in page and "(revision 1, now 2)" in page


@pytest.mark.lengthy
def test_retrying_repairing_and_a_further_upgrade_keep_the_record_true(aged, monkeypatch):
    monkeypatch.setattr(layout, "CHUNK_CELLS", 1)
    monkeypatch.setenv("FAIL", "2")
    aged.run([1, 2, 3, 4], expect=1)
    monkeypatch.delenv("FAIL")
    aged.upgrade(2)
    Path("sweep.zarr/f/c.0.0.2.0").unlink()
    aged.run([1, 2, 3, 4], "--retry")
    assert made_by() == [1, 2, 2, 1]

    aged.upgrade(3)
    Path("sweep.zarr", schema.GENERATION, "c.0.0.1.0").unlink()
    assert '"stay" (revision 1 and 2, now 3)' in aged.run([1, 2, 3, 4, 5])
    assert made_by() == [1, 3, 2, 1, 3]

    aged.run([2, 3, 4, 5], "--recompute")  # what is not asked for cannot be made again, and stays
    assert made_by() == [1, 3, 3, 3, 3]
    assert held(aged) == ({"stay": [1, 3]}, 1)


@pytest.mark.lengthy
def test_results_that_are_set_aside_keep_their_revisions(aged):
    aged.run([1])
    aged.upgrade(2)
    aged.run([1, 2])
    aged.upgrade(3)
    said = aged.run([1, 2], "--keep", solver="b = [7]")
    assert 'revision of solver "stay (kept)" (revision 1 and 2, now 3), and' in said
    aged.run([1, 2], "--recompute", solver="b = [7]")
    assert made_by() == [3, 3, 1, 2]
    assert held(aged) == ({"stay": [3], "stay (kept)": [1, 2]}, 1)


@pytest.mark.lengthy
def test_a_new_label_beside_an_outdated_one_makes_a_store_mixed(aged):
    aged.run([1])
    aged.upgrade(2)
    aged.edit("sweep.toml", 'label = "stay"', 'label = "new"')
    assert NOTICE in aged("run", "sweep.toml").out
    assert held(aged) == ({"stay": [1], "new": [2]}, 1)


@pytest.mark.lengthy
def test_built_ins_have_revisions_and_only_their_own_runs_are_replaced(project, monkeypatch):
    sweep = {
        "problem": [{"name": "norm"}, {"name": "ridge"}],
        "solver": [{"name": "bfgs"}, {"name": "lbfgs"}],
        "stop": {"max_iterations": 3},
    }
    before = wp.run(sweep, progress=False).seconds
    for declared in (PROBLEMS["ridge"], SOLVERS["bfgs"]):
        monkeypatch.setattr(declared, "revision", 99, raising=False)
    with pytest.warns(UserWarning, match='problem "ridge" .* now 99.*, solver "bfgs" .*recompute'):
        xr.testing.assert_equal(wp.run(sweep, progress=False).seconds, before)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*revision")
        wp.run(sweep, progress=False)
        after = wp.run(sweep, progress=False, on_change="recompute").seconds
    assert (after == before).squeeze().values.tolist() == [[False, True], [False, False]]


def test_submit_tells_the_person_who_submits(aged, monkeypatch):
    aged.run([1])
    aged.upgrade(2)
    aged.sweep([1, 2])
    aged.write("site.toml", 'scheduler = "slurm"\ncores = 1\nmemory = "1GiB"\nwalltime = "1h"')
    monkeypatch.setattr(sweeps.Backend, "check", lambda *_: None)
    monkeypatch.setattr(submission, "launch_driver", lambda *_, **__: "17")
    assert NOTICE in aged("submit", "sweep.toml", "--cluster", "site.toml").out


@pytest.mark.lengthy
def test_a_store_of_format_1_has_revision_1_and_becomes_format_2(aged):
    shutil.copytree(Path(__file__).parents[1] / "store/format-1", ".", dirs_exist_ok=True)

    def files():
        return {p: p.read_bytes() for p in Path("sweep.zarr").rglob("*") if p.is_file()}

    before = files()
    aged.upgrade(2)
    assert held(aged) == ({"stay": [1]}, 0)
    trace = wp.replay("sweep.zarr", problem="norm", twice=True, start=0)
    assert "from revision 1 of" in trace.earlier_revision
    assert (aged.results().format_version, files()) == (1, before)
    assert NOTICE in aged("run", "sweep.toml", expect=1).out
    assert (aged.results().format_version, held(aged)) == (3, ({"stay": [1, 2]}, 1))


@pytest.fixture
def auto(aged, monkeypatch):
    """`auto.run(keys)` runs `auto`, whose tolerance is 1e-6 until `auto.upgrade()` unsets it."""
    declared = SOLVERS["auto"]
    declared.parse({})  # so that its validator is not built from the defaults below

    def release(revision, tolerance):
        monkeypatch.setattr(declared, "revision", revision, raising=False)
        monkeypatch.setattr(declared.model_fields["stationarity_tol"], "default", tolerance)

    def run(keys="", *flags, other="", expect=0):
        aged.sweep([1], other, f'[[solver]]\nname = "auto"\nmax_evaluations = 3\n{keys}')
        return aged("run", "sweep.toml", *flags, expect=expect)

    release(1, 1e-6)
    aged.run, aged.upgrade = run, lambda: release(2, None)
    aged.seconds = lambda label="auto": aged.results().seconds.sel(solver=label).values.ravel()
    return aged


AXIS = "stationarity_tol = [1e-6, 1e-3]"


@pytest.mark.lengthy
@pytest.mark.parametrize("other", ["", AXIS])
def test_a_default_that_changed_with_a_revision_is_not_the_users_change(auto, other):
    auto.run()
    (before,) = auto.seconds()
    auto.upgrade()
    for keys in ("stationarity_tol = 1e-6", "stationarity_tol = 1e-8", AXIS):
        assert "stationarity_tol was unset, and is now" in auto.run(keys, expect=2).err
    assert 'solver "auto" (revision 1, now 2)' in auto.run(other=other).out
    assert set(auto.seconds()) == {before}
    assert "was unset, and is now" in auto.run("stationarity_tol = 1e-8", expect=2).err


@pytest.mark.lengthy
def test_a_value_that_the_user_gave_is_no_default(auto):
    auto.run("stationarity_tol = 1e-6")
    auto.upgrade()
    assert "stationarity_tol was 1e-06, and is now unset" in auto.run(expect=2).err
    auto.run("stationarity_tol = 1e-6")


@pytest.mark.lengthy
@pytest.mark.parametrize("choice", ["set it", "--keep", "--recompute"])
def test_a_lost_default_on_another_tables_axis_is_asked_about(auto, choice):
    auto.run(other=AXIS)
    before = auto.seconds()
    auto.upgrade()
    said = auto.run(other=AXIS, expect=2).err
    assert "To go on as before, set stationarity_tol = 1e-06." in said and "--keep" in said
    if choice == "set it":
        auto.run("stationarity_tol = 1e-6", other=AXIS)
        np.testing.assert_array_equal(auto.seconds(), before)
        return
    auto.run("", choice, other=AXIS)
    first, second = auto.seconds()
    assert first == second != before[0]
    assert held(auto)[0] == {"stay": [1], "auto": [2], "auto (kept)": [1]}
    np.testing.assert_array_equal(auto.seconds("auto (kept)"), before)


UPGRADED = """
from wolfepack.solvers.foreign import Foreign

Foreign.revision = 2
matters = lambda *paths: ".new/" not in str(paths)  # what is built aside is not yet the store
"""


@pytest.mark.slow
@pytest.mark.parametrize(("a", "flag"), [([1, 2], "--recompute"), ([1, 2, 3], "--retry")])
def test_a_kill_at_every_step_leaves_the_record_true(aged, killed_run, a, flag):
    aged.run([1, 2])
    shutil.move("sweep.zarr", "old.zarr")
    aged.upgrade(2)
    aged.sweep(a)
    for step in itertools.count(1):
        shutil.rmtree("sweep.zarr", ignore_errors=True)
        shutil.copytree("old.zarr", "sweep.zarr")
        killed = killed_run(step, UPGRADED, flag)
        made_by()
        said = killed.stdout + aged.run(a, flag)
        assert made_by() == ([2, 2] if flag == "--recompute" else [1, 1, 2])
        assert (NOTICE in said) == (flag != "--recompute")
        if killed.returncode == 0:
            break
    assert step > 10
