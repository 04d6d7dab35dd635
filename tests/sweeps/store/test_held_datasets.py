"""A Dataset gives the values that its store had when it was opened, or says why it cannot."""

import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import wolfepack as wp
from wolfepack.base.status import Status
from wolfepack.sweeps.store import chunks, layout
from wolfepack.sweeps.store.repair import repair
from wolfepack.sweeps.store.writable import WritableStore
from wolfepack.sweeps.store.writer import Writer


@pytest.fixture
def store(project):
    """Half of whose runs are pending."""
    shutil.copytree(Path(__file__).with_name("format-1"), project.folder, dirs_exist_ok=True)
    return project.folder / "sweep.zarr"


def assert_must_be_opened_again(ds):
    for name in ("f", "status"):
        with pytest.raises(wp.InputError, match=r"sweep\.zarr: .* Open the store again"):
            ds[name].compute()


@pytest.mark.lengthy
def test_a_dataset_keeps_its_runs_while_more_are_made(project, store):
    held, then = wp.open_results(store), project.results()
    project("run", "sweep.toml", expect=1)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(held)).compute(), then)
    added = wp.open_results(store).f.count() - held.f.count()  # both in one dask graph
    assert added.compute() == project.results().f.count() - then.f.count() > 0


@pytest.mark.lengthy
@pytest.mark.parametrize("turns", [1, 4], ids=["new chunks", "the same chunks"])
def test_a_dataset_held_through_two_growths_says_to_open_the_store_again(mine, monkeypatch, turns):
    monkeypatch.setattr(layout, "CHUNK_CELLS", 20)  # 4 x 5 cells; if new, then 2 x 7, then 2 x 10
    monkeypatch.setattr(chunks, "_MOST_INTERLEAVED", turns)
    held, plain = [], []
    for count in (5, 7, 10):
        mine.sweep("a = [1, 2, 3, 4]", rest=f"[start]\ncount = {count}")
        mine("run", "sweep.toml")
        held.append(wp.open_results("sweep.zarr"))
        plain.append(xr.open_zarr("sweep.zarr", consolidated=False))
    assert held.pop().f.count() == 40
    for ds in held:
        assert_must_be_opened_again(ds)
    for ds in plain[:-1]:  # which cannot be told why, but gets no other run's value
        if turns > 1:
            assert ds.f.equals(plain[-1].f.isel(start=slice(ds.sizes["start"])))
            continue
        with pytest.raises(ValueError, match="cannot reshape"):
            ds.f.compute()


def test_a_dataset_notices_that_its_store_has_gone_or_been_replaced(store):
    held = wp.open_results(store)
    moved = store.rename("moved.zarr")
    assert_must_be_opened_again(held)
    shutil.copytree(moved, store)
    assert_must_be_opened_again(held)


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 0x80
    path.write_bytes(content)


@pytest.mark.parametrize("harm", [flip, Path.unlink, lambda path: path.write_bytes(b"")])
@pytest.mark.parametrize("files", ["f/c.*", "status/c.*", "slope/c.*", "x/zarr.json"])
def test_damage_is_named_with_its_mend(store, files, harm):
    harm(path := next(store.glob(files)))
    # A run whose status is lost is pending again, which needs only a warning.
    kind = UserWarning if (files, harm) == ("status/c.*", Path.unlink) else wp.InputError
    with pytest.raises(kind) as raised, warnings.catch_warnings(action="error"):
        wp.open_results(store).load()
    assert str(raised.value).startswith(f"{path}: is ")
    assert "`wolfepack run` repairs" in str(raised.value)


def test_a_damaged_group_is_named(store):
    flip(store / "zarr.json")
    with pytest.raises(wp.InputError, match=r"sweep\.zarr/zarr\.json: is damaged"):
        wp.open_results(store)


def test_labels_that_are_lost_are_not_taken_for_positions(store):
    shutil.rmtree(store / "slope")
    with pytest.raises(wp.InputError, match=r"slope.*: is missing.*repairs the store"):
        wp.open_results(store)


@pytest.mark.parametrize("cause", ["retry", "repair", "revision"])
def test_a_dataset_notices_that_finished_runs_are_to_be_made_again(store, cause):
    held, opened = wp.open_results(store), WritableStore(Writer(store))
    repair(opened)
    opened.set_statuses({Status.pending: Status.skipped}, asked=False)
    held.compute()
    if cause == "retry":
        opened.set_statuses({Status.crashed: Status.pending}, asked=True)
    elif cause == "repair":
        flip(next(store.glob("gap/c.*")))
        repair(opened)
    else:
        opened.withdraw(np.array([0]))
    assert_must_be_opened_again(held)
