import json
import os
import shutil

import numpy as np
import pytest
import xarray as xr

from wolfepack.sweeps import load_sweep, make_plan
from wolfepack.sweeps.planning.growth import grow, set_aside
from wolfepack.sweeps.planning.prepare import planned_growth
from wolfepack.sweeps.store import layout, swap

STARTS = "[start]\ncount = {}\n[record]\nx = true\nhistory = true\nnorm = true\n"


def assert_as_if_fresh(mine):
    mine("run", "sweep.toml", "--store", "fresh.zarr")
    mine.runs()
    xr.testing.assert_equal(mine.outcomes(), mine.outcomes("fresh.zarr"))


@pytest.mark.lengthy
def test_only_new_cells_are_computed(mine, monkeypatch):
    monkeypatch.setattr(layout, "CHUNK_CELLS", 40)
    other = '[[solver]]\nname = "code.py:halving"\nlabel = "other"\nrate = 0.1\n'
    steps = [
        (("a = [3, 1]", "", STARTS.format(3)), 6),
        (("a = [1, 2, 3]", "", STARTS.format(3)), 3),  # a value
        (("a = [1, 2, 3]", "", STARTS.format(5)), 6),  # starts
        (("a = [1, 2, 3]", "steps = [2, 3]", STARTS.format(5)), 15),  # a default becomes an axis
        (("a = [1, 2, 3]", "steps = [2, 3]", other + STARTS.format(5)), 15),  # a solver
        (("a = [1, 2, 3]", "steps = [2, 3]\nrate = [0.5, 0.1]", other + STARTS.format(5)), 30),
    ]
    for tables, new in steps:
        before = mine.results() if (mine.folder / "sweep.zarr").exists() else None
        mine.sweep(*tables)
        if new == 30:
            assert "of which 30 to do" in mine("plan", "sweep.toml").out
            mine.runs()
        mine("run", "sweep.toml")
        assert mine.runs() == new
        if before is not None:
            assert np.isin(before.seconds.fillna(-1), mine.results().seconds.fillna(-1)).all()
    assert_as_if_fresh(mine)
    assert sorted(path.name for path in mine.folder.glob("*zarr*")) == ["fresh.zarr", "sweep.zarr"]


@pytest.mark.parametrize("has_links", [True, pytest.param(False, marks=pytest.mark.lengthy)])
@pytest.mark.lengthy
def test_a_new_value_leaves_the_files_of_earlier_results_alone(mine, monkeypatch, has_links):
    def refuse(*_):
        raise PermissionError

    def files():
        chunks = (mine.folder / "sweep.zarr" / "f").glob("c.*")
        return {(path.name, path.stat().st_mtime_ns) for path in chunks}

    monkeypatch.setattr(layout, "CHUNK_CELLS", 9)  # chunks of 3, 3 and 2 values
    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    mine.sweep(f"a = {[*range(1, 9)]}", "", STARTS.format(3))
    mine("run", "sweep.toml")
    before = files()
    mine.sweep(f"a = {[*range(1, 11)]}", "", STARTS.format(3))
    mine("run", "sweep.toml")
    assert (len(before), len(before & files())) == (3, 2 * has_links)
    assert_as_if_fresh(mine)


@pytest.mark.lengthy
@pytest.mark.parametrize(
    ("steps", "starts", "linked"), [([1, 2, 3], 3, 4), ([1, 2], 4, 4), ([1, 2], 13, 0)]
)
def test_so_does_a_value_of_an_inner_axis_or_a_start(mine, monkeypatch, steps, starts, linked):
    def files():
        return {path.stat().st_ino for path in (mine.folder / "sweep.zarr" / "f").glob("c.*")}

    monkeypatch.setattr(layout, "CHUNK_CELLS", 12)  # two values of a in each
    mine.sweep(f"a = {[*range(1, 9)]}", "steps = [1, 2]", STARTS.format(3))
    mine("run", "sweep.toml")
    shutil.copytree(mine.folder / "sweep.zarr", mine.folder / "kept", copy_function=os.link)
    before = files()
    mine.sweep(f"a = {[*range(1, 9)]}", f"steps = {steps}", STARTS.format(starts))
    mine("run", "sweep.toml")
    assert (len(before), len(before & files())) == (4, linked)
    assert_as_if_fresh(mine)


@pytest.mark.lengthy
def test_a_new_value_gets_the_runs_that_do_not_depend_on_its_axis(mine):
    tables = '[[problem]]\nname = "norm"\n'
    mine.sweep("a = [1, 2]", rest=tables)
    mine("run", "sweep.toml")
    assert mine.runs() == 3
    mine.sweep("a = [1, 2, 3]", rest=tables)
    mine("run", "sweep.toml")
    assert mine.runs() == 1
    assert np.unique(mine.results().seconds.sel(problem="norm")).size == 1


@pytest.mark.lengthy
def test_reordering_recomputes_nothing_and_removing_deletes_nothing(mine):
    mine.sweep("a = [1, 2]\nshift = 0", "steps = [1, 2]", STARTS.format(4))
    mine("run", "sweep.toml")
    first, _ = mine.results(), mine.runs()
    mine.sweep(
        "shift = 0.0\n# a note\na = { from = 2, to = 1, count = 2 }",
        "steps = [2e0, 1]",
        STARTS.format(4),
    )
    mine("run", "sweep.toml")
    mine.sweep("a = 2", "steps = [1]", STARTS.format(2))
    mine("run", "sweep.toml")
    assert mine.runs() == 0
    xr.testing.assert_equal(mine.results(), first)

    # New cells beside the removed values are skipped, until a sweep asks for them.
    mine.sweep("a = [2, 3]", "steps = [1]", STARTS.format(4))
    mine("run", "sweep.toml")
    assert mine.runs() == 4
    assert (mine.results().status.sel(a=3, steps=2) == "skipped").all()
    mine.sweep("a = [1, 2, 3]", "steps = [1, 2]", STARTS.format(4))
    mine("run", "sweep.toml")
    assert mine.runs() == 4
    assert_as_if_fresh(mine)


@pytest.mark.slow
def test_a_fixed_value_that_the_new_axis_leaves_out_is_kept(mine):
    mine.sweep("shift = 5")
    mine("run", "sweep.toml")
    first = mine.results()
    mine.sweep("shift = [1, 2]")
    mine("run", "sweep.toml")
    xr.testing.assert_equal(mine.results().sel(shift=5, drop=True), first)


TWO_FILES = """
problem = [
    { name = "first.py:make", label = "first", data = ["a.txt", "b.txt"] },
    { name = "code.py:bowl", label = "second" },
]
solver = { name = "solvers.py:halving", label = "halving", steps = 2 }
start = { count = 2, seed = 1 }
record = { x = false }
"""
FIRST = """
import numpy as np
import wolfepack

def make(data, weight=1.0):
    offset = np.loadtxt(data) + np.loadtxt("common.txt")

    def fun(x):
        from helpers import scale
        return weight * scale.FACTOR * x @ x + offset, x

    return wolfepack.Problem(fun, n=2)
"""


@pytest.fixture
def two_files(mine):
    files = {"a.txt": "1", "b.txt": "2", "common.txt": "3", "helpers/scale.py": "FACTOR = 4"}
    files |= {"first.py": FIRST, "solvers.py": (mine.folder / "code.py").read_text()}
    for name, text in (files | {"sweep.toml": TWO_FILES}).items():
        mine.write(name, text)
    mine("run", "sweep.toml")
    assert mine.runs() == 6
    return mine


CHANGES = [
    ("helpers/scale.py", "4", "5", "the file helpers/scale.py has changed", 4),
    ("b.txt", "2", "9", "the file b.txt has changed", 2),
    ("sweep.toml", "steps = 2", "steps = 4", "steps was 2, and is now 4", 6),
    ("sweep.toml", "seed = 1", "seed = 2", "[start]: seed was 1, and is now 2", 6),
    ("sweep.toml", "x = false", "x = true", "[record]: x is new", 6),
    ("first.py", "x @ x +", "x @ x -", "the file first.py has changed", 4),
    ("common.txt", "3", "7", "the file common.txt has changed", 4),
]


@pytest.mark.parametrize(
    "changes", [CHANGES[:3], pytest.param(CHANGES[3:], marks=pytest.mark.slow)]
)
@pytest.mark.lengthy
def test_a_change_is_named_and_only_its_cells_are_recomputed(two_files, changes):
    for file, old, new, message, affected in changes:
        before = two_files.results()
        two_files.edit(file, old, new)
        said = two_files("run", "sweep.toml", expect=2).err
        assert message in said and "--recompute" in said and "--keep" in said
        assert len(said.splitlines()) == 2
        xr.testing.assert_identical(two_files.results(), before)
        two_files("run", "sweep.toml", "--recompute")
        assert two_files.runs() == affected
    assert_as_if_fresh(two_files)


@pytest.mark.lengthy
def test_keep_leaves_the_results_and_notes_the_change(two_files):
    before = two_files.results()
    two_files.edit("a.txt", "1", "1000")
    two_files("run", "sweep.toml", "--keep")
    two_files("run", "sweep.toml")
    assert two_files.runs() == 0
    xr.testing.assert_equal(two_files.results(), before)
    assert "a.txt has changed" in json.loads(two_files.results().kept)[0]
    said = two_files("replay", "sweep.zarr", "problem=first", "data=a.txt", "start=0", expect=1)
    assert "differs from the stored run" in said.err and "a.txt has changed" in said.err


@pytest.mark.slow
def test_results_with_no_place_on_a_new_axis_are_kept_under_their_own_label(mine):
    mine.sweep()
    mine("run", "sweep.toml")
    first = mine.results().f.item()
    mine.sweep(solver="max_evaluations = [1, 2]")
    assert "max_evaluations was unset" in mine("run", "sweep.toml", expect=2).err
    mine("run", "sweep.toml", "--keep")
    ds = mine.results().squeeze()
    assert (ds.f.sel(solver="halving (kept)") == first).all()
    assert ds.evaluations.sel(solver="halving").values.tolist() == [1, 2]


def test_more_starts_do_not_pass_off_the_standard_start_as_a_random_one(mine):
    mine.edit("code.py", "n=2", "x0=[1, 2]")
    mine.sweep()
    mine("run", "sweep.toml")
    mine.sweep(rest="[start]\ncount = 3")
    assert 'distribution was "standard"' in mine("run", "sweep.toml", expect=2).err


@pytest.mark.slow
def test_a_moved_project_is_unchanged(two_files, monkeypatch):
    moved = two_files.folder.rename(two_files.folder.with_name("moved é"))
    two_files.folder = moved
    monkeypatch.chdir(moved.parent)
    two_files("run", "moved é/sweep.toml", "--store", "moved é/sweep.zarr")
    assert two_files.runs() == 0
    two_files("replay", "moved é/sweep.zarr", "problem=first", "data=a.txt", "start=1")


@pytest.mark.slow
def test_a_file_edited_during_the_sweep_stops_it(mine):
    mine.write("level.txt", "1")
    mine.edit(
        "code.py",
        "    def fun(x):",
        "    level = float(open('level.txt').read())\n\n    def fun(x):",
    )
    mine.edit("code.py", "return a * np.abs(x - shift).sum(),", "return level,")
    mine.sweep("a = { from = 1, to = 400, step = 1 }\npause = 0.02")
    driver = mine.start("run", "sweep.toml")
    mine.wait_for((mine.folder / "runs.log").exists)
    mine.write("level.txt", "2")
    assert "level.txt changed while the sweep was running" in driver.communicate()[0]
    assert driver.returncode == 2
    assert not (mine.results().f == 2).any()


@pytest.mark.lengthy
def test_growth_works_where_folders_cannot_be_exchanged_or_files_linked(mine, monkeypatch):
    def unsupported(*_):
        raise PermissionError

    mine.sweep("a = [1]")
    mine("run", "sweep.toml")
    mine.write("sweep.zarr/notes.txt", "mine")
    monkeypatch.setattr(swap, "_exchange", lambda *_: False)
    monkeypatch.setattr(os, "link", unsupported)
    mine.sweep("a = [1, 2]")
    mine("run", "sweep.toml")
    assert mine.runs() == 2
    assert (mine.folder / "sweep.zarr/notes.txt").read_text() == "mine"


@pytest.mark.slow
def test_chunks_that_a_kill_kept_out_of_the_list_are_carried_over(mine):
    mine.sweep("a = [1, 2]")
    mine("run", "sweep.toml")
    first = mine.results()
    mine.edit("sweep.zarr/wolfepack/inventory.json", '"f": [["c.0.0.0.0"]', '"f": [[]')
    mine.sweep("a = [1, 2, 3]")
    mine("run", "sweep.toml")
    xr.testing.assert_equal(mine.results().sel(a=[1, 2]), first)


@pytest.mark.slow
def test_every_way_of_reading_data_is_watched_wherever_the_project_is(mine, monkeypatch):
    def changes(*arguments):
        return [line for line in mine("plan", *arguments).out.splitlines() if "Changed" in line]

    monkeypatch.setenv("XDG_CACHE_HOME", str(mine.folder.parent))
    mine.edit(
        "code.py",
        "pause=0.0):",
        "pause=0.0, data=''):\n    import glob\n    [open(f) for f in glob.glob('more/*')]",
    )
    for name in ("a.csv", "b.csv", "c.csv", "more/1"):
        mine.write(name, "1")
    mine.sweep('data = ["a.csv", "b.csv"]\na = [1, 2]\nzip = ["data", "a"]')
    monkeypatch.chdir("more")
    mine("run", "../sweep.toml", "--store", "../sweep.zarr")
    monkeypatch.chdir("..")

    mine.sweep('data = ["a.csv", "c.csv", "a.csv"]\na = [1, 2, 3]\nzip = ["data", "a"]')
    mine.write("b.csv", "no longer asked for")
    assert changes("sweep.toml") == []
    mine.write("a.csv", "2")
    mine.write("more/2", "1")
    found = changes("sweep.toml")
    assert [line.rpartition(": ")[2] for line in found] == [
        "the file a.csv has changed.",
        "it now reads more/2 too.",
    ]


@pytest.mark.slow
def test_a_file_that_only_replaced_results_used_can_go(two_files):
    two_files.edit("first.py", "common.txt", "a.txt")
    two_files("run", "sweep.toml", "--recompute")
    (two_files.folder / "common.txt").unlink()
    two_files("run", "sweep.toml")


def test_a_store_keeps_one_kind_of_history(mine):
    mine.sweep(rest="[record]\nhistory = true")
    mine("run", "sweep.toml")
    mine.edit("sweep.toml", "true", '"all"')
    assert "has history = true" in mine("run", "sweep.toml", "--recompute", expect=2).err


def test_growing_changes_neither_the_manifest_nor_the_plan(tmp_path):
    def plan(**options):
        return make_plan(
            load_sweep({"problem": {"name": "ridge", **options}, "solver": {"name": "bfgs"}})
        )

    stored = planned_growth(plan(a=2), tmp_path / "new.zarr").new
    later = plan(a=[3, 4], cases=[{"n": 2}, {"n": 5}])
    before = stored.to_json(), repr(later)
    first, second = grow(stored, later, {}), grow(stored, later, {})
    text = first.new.to_json()
    set_aside(first, [("problem", "ridge")])
    assert (stored.to_json(), repr(later)) == before
    assert first.new.to_json() == second.new.to_json() == text != before[0]
