import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import wolfepack as wp

A, B = "a/sweep.zarr", "b/sweep.zarr"
FIXTURES = Path(__file__).parents[1] / "store"


def contents(*folders):
    return {p: p.read_bytes() for f in folders for p in Path(f).rglob("*") if p.is_file()}


def new_runs(folder):
    log = Path(folder, "runs.log")
    count = len(log.read_text().split()) if log.exists() else 0
    log.unlink(missing_ok=True)
    return count


def edit_manifest(store, change):
    path = Path(store, "wolfepack/manifest.json")
    change(manifest := json.loads(path.read_text()))
    path.write_text(json.dumps(manifest))


def test_a_merge_has_every_run_with_its_usage_files_and_traceback(places):
    before = contents(A, B)
    merged = places("merge", A, B, "--out", "c.zarr")
    assert merged.err == ""  # a = 2 is in both, with another timing and with NaN.
    assert contents(A, B) == before
    ds = places.results("c.zarr").sel(task="t")
    nan = np.nan
    np.testing.assert_equal(ds.f.sel(flag=True).values, [[0, nan], [4, 4], [nan, nan], [16, 16]])
    assert ds.status.sel(flag=False, start=0).values.tolist() == [
        *("finished", "finished", "error", "skipped")
    ]
    four = ds.sel(a=4, flag=True, start=1)
    assert (four.word.item(), four.z.item()) == ("éééé", 4 + 2j)
    assert int(four.large.item()) == 2**70 + 4
    assert four.steps.values.tolist() == [0, 1, 2, 3, 4]
    assert four.named.to_series().dropna().to_dict() == {"both": 1, "only 4": 4}
    usage = wp.open_usage("c.zarr").sel(a=4, flag=True, drop=True).load()
    xr.testing.assert_equal(usage, wp.open_usage(B).sel(a=4, drop=True).load())
    assert (usage.host != "").all()
    assert (wp.run_folder("c.zarr", a=4, flag=True, start=1) / "note.txt").read_text() == "a is 4"
    assert len(list(Path("c.zarr/wolfepack/runs").iterdir())) == 7
    assert "three is unlucky" in places("logs", "c.zarr").out


@pytest.mark.lengthy
def test_a_merge_resumes_with_only_what_no_store_had(places):
    places("merge", A, B, "--out", "c.zarr")
    assert wp.replay("c.zarr", a=4, flag=True, start=1).attrs["reproduced"]
    new_runs("a")
    # These are all the values and starts of the two, which have 9 of the 16 runs.
    places.write_sweep("a", "a = [2, 0, 3, 4]\nflag = [true, false]", 2)
    places("run", "a/sweep.toml", "--store", "c.zarr", expect=1)
    assert new_runs("a") == 7
    places("run", "b/sweep.toml", "--store", "c.zarr")
    assert new_runs("b") == 0


@pytest.mark.slow
def test_parts_of_one_file_made_with_only_join_into_the_whole(places):
    options = 'a = [0, 1, 2]\nflag = [true, false]\nwhere = "flag or a > 0"'
    for folder, only in (("p", "a < 2"), ("q", "a > 0 and start == 0")):
        sweep = places.write_sweep(folder, options, 2, 'layout = "cases"')
        places("run", sweep, "--only", only, "--store", f"{folder}/s.zarr")
    merged = places("merge", "p/s.zarr", "q/s.zarr", "--out", "c.zarr")
    assert ("8 of 10" in merged.out, merged.err) == (True, "")
    new_runs("q")
    assert "10 of 10" in places("run", "q/sweep.toml", "--store", "c.zarr").out
    assert new_runs("q") == 2


@pytest.mark.slow
def test_axes_join_cases_and_different_results_are_reported(places, monkeypatch):
    monkeypatch.setenv("DRIFT", "1")
    cases = "cases = [{ a = 5, flag = false }, { a = 2, flag = true }]"
    places("run", places.write_sweep("d", cases), "--store", "d.zarr")
    merged = places("merge", A, B, "d.zarr", "--out", "c.zarr")
    assert "d.zarr has different results for 1 run" in merged.err
    assert "task=t case=1 start=0: in f\n" in merged.err
    ds = places.results("c.zarr").sel(task="t", start=0)
    found = dict(zip(zip(ds.a.values, ds.flag.values, strict=True), ds.f.values, strict=True))
    expected = {(a, flag): a**2 for a in (0, 2) for flag in (True, False)}
    expected |= {(3, True): np.nan, (3, False): np.nan, (4, True): 16, (5, False): 25}
    np.testing.assert_equal(found, expected)
    for folder, status in (("a", 1), ("b", 0), ("d", 0)):
        new_runs(folder)
        places("run", f"{folder}/sweep.toml", "--store", "c.zarr", expect=status)
        assert new_runs(folder) == 0


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("options", {"scale": 2}, f"scale is 1 in {A}, and 2 in {B}."),
        ("files", {"code.py": "code:0"}, "the file code.py differs"),
        ("start", {"seed": 1}, f"[start] seed is 0 in {A}, and 1 in {B}."),
        ("surroundings", {"env": {"X": "1"}}, "in env, X was absent"),
    ],
)
def test_stores_that_differ_are_refused_with_the_cause(places, key, value, message):
    def change(manifest):
        entry = manifest["problems"][0]
        entry[key] = entry[key] | value if isinstance(value, dict) else value

    edit_manifest(B, change)
    assert message in places("merge", A, B, "--out", "c.zarr", expect=2).err
    assert sorted(path.name for path in Path().iterdir()) == ["a", "b"]


@pytest.mark.parametrize("lost", ["f/c.*", "status/c.*", "wolfepack/runs/*", "*/failures.jsonl"])
def test_a_store_with_a_lost_file_is_refused(places, lost):
    path = next(Path(A).glob(lost))
    shutil.rmtree(path) if path.is_dir() else path.unlink()
    assert "is missing" in places("merge", A, B, "--out", "c.zarr", expect=2).err
    assert sorted(path.name for path in Path().iterdir()) == ["a", "b"]


@pytest.mark.parametrize("out", [A, f"{B}/inner", "a/code.py"])
def test_nothing_is_overwritten(places, out):
    before = contents(".")
    assert "new name" in places("merge", A, B, "--out", out, expect=2).err
    assert contents(".") == before


@pytest.mark.parametrize(
    "fixture", ["format-1", "format-2-solvers", "format-2-functions", "format-2-program"]
)
def test_a_released_store_comes_through_whole(project, fixture):
    for name in "ab":
        shutil.copytree(FIXTURES / fixture, name)
    assert project("merge", A, B, "--out", "c.zarr").err == ""
    merged = project.results("c.zarr")
    xr.testing.assert_equal(merged, project.results(A))
    assert json.loads(project.results(A).versions) in json.loads(merged.all_versions)


@pytest.mark.slow
def test_a_store_of_format_1_joins_a_new_one_and_each_run_keeps_its_revision(project):
    for name in "ab":
        shutil.copytree(FIXTURES / "format-1", name)
    shutil.rmtree(B)
    project.edit("b/sweep.toml", "slope = [3, -1.5]", "slope = [7, 3]")
    project.edit("b/sweep.toml", '[[problem]]\nname = "norm"\nn = 3', "")
    project("run", "b/sweep.toml", "--store", B)
    assert 'earlier revision of solver "stay"' in project("merge", A, B, "--out", "c.zarr").err
    merged = project.results("c.zarr").sel(problem="line é")
    assert merged.mixed == 1
    for store, slope in ((A, -1.5), (B, 3), (B, 7)):
        for name in ("status", "seconds", "history", "pair"):
            theirs = project.results(store)[name].sel(problem="line é", slope=slope)
            xr.testing.assert_equal(merged[name].sel(slope=slope), theirs)
    assert "of which 0 to do" in project("plan", "b/sweep.toml", "--store", "c.zarr").out
    project("run", "a/sweep.toml", "--store", "c.zarr", "--recompute", expect=1)
    again = project.results("c.zarr").sel(problem="line é")
    is_kept = (again.seconds == merged.seconds).sel(shape="flat")
    assert is_kept.sel(slope=[3, 7]).all() and not is_kept.sel(slope=-1.5).any()
    assert again.mixed == 0


KILLER = """
import os, signal, sys
from wolfepack import cli

def kill(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith(sys.argv[-1].rpartition("=")[2]):
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(kill)
cli.main()
"""


@pytest.mark.slow
def test_a_merge_that_is_killed_at_its_last_step_leaves_no_store(places):
    command = [sys.executable, "-c", KILLER, "merge", A, B, "--out=c.zarr"]
    assert subprocess.run(command).returncode == -9
    assert "no such store" in places("status", "c.zarr", expect=2).err
    places("merge", A, B, "--out", "c.zarr")
