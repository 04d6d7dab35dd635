"""Sweeps with [refine], from the file to the answer."""

import json
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import wolfepack as wp
from wolfepack.sweeps.store import layout

EXAMPLE = Path(__file__).parents[3] / "examples/refined-threshold.toml"
CODE = """
import numpy as np


def noisy(spread, rng):
    assert spread < 9 and rng.random() > 0.05
    return 3 + spread * rng.normal()


def power(a, p=2):
    return a**p


def hidden(a):
    return a + 0.05 * np.random.normal()


def bowl(x, k, kind="near"):
    return (x - 0.3) ** 2 + (k - 4) ** 2 / 100 + (kind == "far")


def arm(mean, n, rng):
    return mean * n + rng.normal()


def mesh(n):
    return {"cells": n * n}


def solve(mesh, n):
    return mesh["cells"]
"""
ROOT = {"goal": "threshold", "metric": "f", "along": "a", "level": 2, "width": 0.01}


@pytest.fixture
def run(project):
    project.write("code.py", CODE)

    def run(task, refine, store="s.zarr", start=None, **options):
        sweep = {"task": task, "refine": {"max_runs": 2000} | refine, "start": start or {}}
        ds = wp.run(sweep, store, progress=False, **{"workers": 2} | options)
        return ds, wp.analysis.answer(ds)

    return run


def test_each_setting_gets_the_starts_that_it_needs_and_failures_are_counted(run):
    task = {"name": "code.py:noisy", "spread": [0.1, 1, 9]}
    refine = {"goal": "precision", "metric": "f", "width": 0.4}
    ds, table = run(task, refine, start={"count": 20})
    ds = ds.squeeze()
    assert table.settled.tolist() == [True, True, False] and table.spread.tolist() == [0.1, 1, 9]
    assert table.runs.tolist() == (ds.status != "skipped").sum("start").values.tolist()
    assert table.failed.tolist() == (ds.status == "error").sum("start").values.tolist()
    assert table.runs[0] < table.runs[1] and table.runs[2] == table.failed[2] == 20
    np.testing.assert_allclose(table.value[:2], ds.f.mean("start")[:2])
    assert ((table.low < 3) & (table.high > 3) & (table.high - table.low <= 0.4))[:2].all()
    best = wp.analysis.best(ds, "f", top=2).set_index("spread")
    assert best.missing.to_dict() == dict(zip([0.1, 1], table.failed, strict=False))
    assert wp.attach("s.zarr").status()["state"] == "finished"


@pytest.mark.lengthy
def test_a_threshold_is_found_for_each_setting_and_is_narrowed_on_request(run, project):
    task = {"name": "code.py:power", "a": [0, 1, 3], "p": [0, 2, 3]}
    _, table = run(task, ROOT | {"min_round": 20})
    assert table.settled.all() and "no crossing" in table.note[0] and np.isnan(table.value[0])
    roots = [2 ** (1 / 2), 2 ** (1 / 3)]
    assert (table.low[1:] < roots).all() and (roots < table.high[1:]).all()
    ds, finer = run(task, ROOT | {"min_round": 20, "width": 0.001})
    assert (finer.high - finer.low)[1:].max() <= 0.001 and (finer.runs - table.runs).max() < 20
    assert (np.diff(ds.a) > 0).all()
    squares = ds.f.sel(p=2, start=0).squeeze().dropna("a")
    np.testing.assert_allclose(squares, squares.a**2, rtol=1e-15)
    assert wp.replay("s.zarr", a=finer.low[1], p=2, start=0).attrs["reproduced"]
    assert "f crosses 2.0 at a = 1.414" in project("status", "s.zarr").out
    assert "f crosses 2.0 at a = 1.414" in wp.analysis.report("s.zarr").read_text()
    assert xr.open_zarr("s.zarr", consolidated=False).sizes == ds.sizes


@pytest.mark.lengthy
def test_noise_that_no_seed_announces_is_noticed(run):
    _, table = run({"name": "code.py:hidden", "a": [1, 3]}, ROOT | {"width": 0.05, "min_round": 30})
    assert table.settled[0] and table.low[0] < 2 < table.high[0] and table.runs[0] > 100


@pytest.mark.lengthy
def test_a_needed_task_follows_a_threshold_in_whole_numbers(run):
    tasks = [
        {"name": f"code.py:{name}", "label": name, "n": [1, 100]} for name in ("mesh", "solve")
    ]
    tasks[1]["needs"] = {"mesh": "mesh"}
    _, table = run(tasks, ROOT | {"along": "n", "level": 1000, "width": 1, "min_round": 9})
    assert table[["task", "low", "high", "settled"]].values.tolist() == [["solve", 31, 32, True]]


@pytest.mark.lengthy
def test_listed_settings_race_until_one_is_ahead(run):
    task = {"name": "code.py:arm", "mean": [-9, 0, 1], "n": 1}
    ds, table = run(task, {"goal": "best", "metric": "f", "maximize": True})
    assert table[["mean", "settled"]].values.tolist() == [[1, True]]
    runs = (ds.status == "finished").sum("start").squeeze()
    assert runs[0] < runs[1] <= runs[2]


@pytest.mark.lengthy
def test_a_search_spends_its_runs_the_same_on_any_number_of_workers(run):
    ranges = {"x": {"from": -5.0, "to": 5.0}, "k": {"from": 1, "to": 20, "log": True}}
    task = {"name": "code.py:bowl", "sample": {"count": 16}, "kind": {"choice": ["far", "near"]}}
    refine = {"goal": "best", "metric": "f", "max_runs": 64, "min_round": 16}
    ds, table = run(task | ranges, refine)
    assert table.runs[0] == 64 and table.value[0] == ds.f.min() < ds.f[:, :16].min()
    assert table.kind[0] == "near" and ds.k.dtype.kind == "i"
    xr.testing.assert_equal(ds.f, run(task | ranges, refine, "t.zarr", workers=1)[0].f)


@pytest.mark.lengthy
def test_changed_code_begins_the_rounds_anew(run, project):
    task, refine = {"name": "code.py:power", "a": [0, 3]}, ROOT | {"width": 0.5, "min_round": 9}
    run(task, refine)
    project.edit("code.py", "a**p", "a")
    with pytest.raises(wp.InputError, match="has changed"):
        run(task, refine)
    pd.testing.assert_frame_equal(
        run(task, refine, on_change="recompute")[1], run(task, refine, "t.zarr")[1]
    )


@pytest.mark.lengthy
def test_a_store_that_was_being_enlarged_reads_as_it_was_and_goes_on(run, monkeypatch):
    task, refine = {"name": "code.py:power", "a": [0, 3]}, ROOT | {"width": 0.5, "min_round": 9}
    write = layout.write_manifest

    def interrupted(writer, manifest):
        if manifest.refinement["rows"]:
            raise KeyboardInterrupt
        write(writer, manifest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(layout, "write_manifest", interrupted)
        run(task, refine)
    assert json.loads(Path("s.zarr/f/zarr.json").read_text())["shape"][1] > 2
    assert wp.open_results("s.zarr").f.squeeze().values.tolist() == [0, 9]
    assert wp.attach("s.zarr").status()["state"] == "stopped"
    xr.testing.assert_equal(run(task, refine)[0].f, run(task, refine, "t.zarr")[0].f)


@pytest.mark.lengthy
def test_the_example_finds_the_threshold_in_few_runs_and_ends_the_same_through_kills(project):
    said = project("run", EXAMPLE, "--store", "whole.zarr").out
    assert "For scaling = false, there is no crossing" in said
    table = wp.analysis.answer(whole := project.outcomes("whole.zarr"))
    assert table.settled.all() and table.runs.sum() < 210_000 / 20
    assert 9.324 < table.low[0] < table.high[0] <= table.low[0] + 2e-4 < 9.3252

    def total():
        state = Path("killed.zarr/wolfepack/state.json")
        return json.loads(state.read_text())["total"] if state.exists() else 0

    for least in (100, 1000):
        driver = project.start("run", EXAMPLE, "--store", "killed.zarr")
        project.wait_for(lambda least=least: total() > least, pause=0.01)
        driver.send_signal(signal.SIGKILL)
        driver.wait()
    wp.submit(EXAMPLE, "killed.zarr").wait(progress=False)
    xr.testing.assert_equal(project.outcomes("killed.zarr"), whole)


@pytest.mark.parametrize(
    ("task", "refine", "message"),
    [
        ({"a": [0, 3]}, {"level": None}, 'goal = "threshold" needs level'),
        ({"a": [0, 3]}, {"goal": "best"}, 'goal = "best" has no along'),
        ({"a": [0, 3]}, {"along": "b"}, 'unknown axis "b"'),
        ({"a": [0, "x"]}, {}, "all finite numbers"),
        ({"a": [0, 3], "p": [1, 2], "zip": ["a", "p"]}, {}, "other options move with it"),
        ({"a": [0, 3]}, {"metric": "ff"}, 'unknown metric "ff"'),
    ],
)
def test_a_question_that_cannot_be_asked_is_refused(run, task, refine, message):
    with pytest.raises(wp.InputError, match=message):
        run({"name": "code.py:power", **task}, ROOT | refine)
