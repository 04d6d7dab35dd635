"""The loss of any file or folder of a store is found, and the runs that it held are made again."""

import json
import shutil
import warnings
from contextlib import suppress
from pathlib import Path

import pytest
import xarray as xr

import wolfepack as wp
from wolfepack.sweeps.store.repair import repair
from wolfepack.sweeps.store.writable import WritableStore
from wolfepack.sweeps.store.writer import Writer


def remove(path):
    shutil.rmtree(path) if path.is_dir() else path.unlink()


def assert_shows_nothing_wrong(store, whole):
    """A reader gets an error, or pending runs, but never a finished run with other values."""
    with suppress(wp.InputError), warnings.catch_warnings(action="ignore"):
        found = wp.open_results(store).load()
        done = found.status != "pending"
        xr.testing.assert_equal(found.where(done), whole.where(done))


@pytest.mark.lengthy
def test_the_loss_of_each_file_and_folder_in_turn(project, filler):
    filler.fill(plan := filler.plan(6))
    whole, copy = project.results(), filler.store.rename("whole.zarr")
    remade = {}
    for name in sorted(str(path.relative_to(copy)) for path in copy.rglob("*")):
        shutil.rmtree(filler.store, ignore_errors=True)
        shutil.copytree(copy, filler.store)
        remove(filler.store / name)
        assert_shows_nothing_wrong(filler.store, whole)
        if name in ("wolfepack", "wolfepack/manifest.json"):
            with pytest.raises(wp.InputError, match=r"manifest\.json: is missing"):
                filler.fill(plan)
            continue
        remade[name] = filler.fill(plan)
        xr.testing.assert_equal(project.results(), whole)
        assert "It failed after" in project("logs", "sweep.zarr").out
        assert filler.fill(plan) == []
    everything = [*range(6)]
    assert {name: runs for name, runs in remade.items() if runs} == {
        **dict.fromkeys(("f", "seconds", "status", "v", "name"), everything),
        **{f"{name}/c.0.0.0": [0, 1, 2] for name in ("f", "seconds", "status")},
        **{f"{name}/c.0.1.0": [3, 4, 5] for name in ("f", "seconds", "status")},
        **dict.fromkeys(("v/c.0.0.0.0", "name/c.0.0.0"), everything),
        **{f"wolfepack/failure{end}": [1] for end in ("", "/c.0.0.0", "/c.0.1.0", "s.jsonl")},
    }


def test_status_and_plan_tell_of_a_loss(project, filler):
    filler.fill(filler.plan(6))
    project.write("sweep.toml", f'[[task]]\ncommand = ["echo", "{{t}}"]\nt = {[*range(6)]}')
    (filler.store / "f/c.0.1.0").unlink()
    status = json.loads(project("status", "sweep.zarr", "--json").out)
    assert status["state"] == "stopped" and "f/c.0.1.0: is missing" in status["reason"]
    assert "Lost: f/c.0.1.0" in project("plan", "sweep.toml").out


def test_a_chunk_that_is_lost_under_a_driver_is_not_begun_again_as_blank(filler):
    with filler.opened(plan := filler.plan(3)) as (store, _):
        filler.commit(store, most=1)
        (filler.store / "f/c.0.0.0").unlink()
        with pytest.raises(wp.InputError, match=r"f/c\.0\.0\.0: is missing"):
            filler.commit(store)
    assert filler.fill(plan) == [0, 1, 2]


def test_without_the_inventory_f_is_made_again_and_other_outputs_stay_in_doubt(filler):
    filler.fill(filler.plan(6))
    for name in ("wolfepack/inventory.json", "f/c.0.1.0", "v"):
        remove(filler.store / name)
    assert filler.fill(filler.plan(5)) == [3, 4]
    assert wp.open_results(filler.store).seconds.sel(t=5) == 1  # No sweep asked for it again.
    plan = filler.plan(7)
    assert filler.fill(plan) == [6]
    assert "Some finished runs have no stored unknown, v." in filler.told[-1]
    with filler.opened(plan, retry=True) as (store, _):
        assert filler.commit(store) == [*range(7)]
    filler.told.clear()
    assert filler.fill(plan) == filler.told == []


def test_an_f_that_was_always_nan_does_not_stop_a_store_without_an_inventory_from_opening(filler):
    filler.fill(plan := filler.plan(3))
    for name in ("wolfepack/inventory.json", "f/c.0.0.0"):
        remove(filler.store / name)
    assert wp.open_results(filler.store).load().v.count() == 4
    with filler.opened(plan, on_change="keep") as (store, _):
        assert filler.commit(store) == []
    assert filler.fill(plan) == filler.told == []


def test_a_solver_that_ran_out_of_time_had_an_f(released):
    store = WritableStore(Writer(released.folder / "sweep.zarr"))
    repair(store)
    store.set_statuses(dict.fromkeys(list(wp.Status)[2:10], wp.Status.time_limit), asked=True)
    for name in ("wolfepack/inventory.json", "f/c.0.0.0.0.0.0"):
        remove(store.path / name)
    assert "Found damage in f/c." in repair(WritableStore(store.writer))[0]


@pytest.mark.parametrize("lost", [["f/c.*", "f/written.txt"], ["f"]], ids=["files", "folder"])
@pytest.mark.lengthy
def test_a_purge_of_a_released_store_that_takes_its_list_too(released, lost):
    before = released.results()
    for pattern in lost:
        remove(next(Path("sweep.zarr").glob(pattern)))
    with pytest.raises(wp.InputError, match="is missing"):
        released.results()
    assert "Found damage in f/c." in released("run", "sweep.toml", expect=1).out
    xr.testing.assert_allclose(released.results().f.sel(start=0), before.f.sel(start=0))


def test_a_store_that_a_release_left_between_its_two_renames_is_found(released):
    before = released.results()
    shutil.copytree("sweep.zarr", ".sweep.zarr.previous")
    Path("sweep.zarr").rename(".sweep.zarr.next")
    Path("sweep.zarr").mkdir()  # A job script's `mkdir -p` must not hide it.
    xr.testing.assert_equal(released.results(), before)
