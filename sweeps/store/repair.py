"""Finding the lost and damaged files of a store, and making their runs pending again."""

import itertools
import json
from collections.abc import Collection, Iterable
from contextlib import suppress

import numpy as np

from ...base import uncached
from ...base.arrays import Vector
from ...base.errors import InputError
from ...base.status import Status
from ..wording import plural
from . import failures, layout
from .arrays import Variable, open_array
from .schema import FAILURE, KEPT, KEPT_FOLDERS, USAGE, kept_name
from .store import FAILED, Store
from .writable import WritableStore

_ALWAYS_GIVEN = ("f", "seconds", "iterations", "evaluations")
"""A run that ends well has these values, if they are among its store's scalars."""
_WITHOUT_VALUES = (Status.pending, Status.skipped, Status.time_limit, Status.non_finite, *FAILED)


def lost_files(store: Store) -> list[str]:
    """Return the files of results that should be there and are not. No file of values is read."""
    lost = []
    for name in (name for name in store.arrays() if name not in USAGE):
        present = {path.name for path in (store.path / name).glob("*")}
        expected = {"zarr.json", *store.inventory.chunks(name)}
        lost += [f"{name}/{key}" for key in sorted(expected - present)]
    for name in _unlisted(store, store.scalars()):
        if name in _ALWAYS_GIVEN:
            lost += _absent_chunks(store, name)
    return lost


def _unlisted(store: Store, names: Iterable[str]) -> list[str]:
    """Return those of the arrays `names` that have no list of their chunks.

    The list may be lost. Or versions 0.1.0 and 0.2.0 made none, since every value was NaN.
    """
    inventory = store.inventory
    return [] if inventory.is_complete else [name for name in names if name not in inventory.arrays]


def _absent_chunks(store: Store, name: str) -> dict[str, Vector]:
    """Return the files that an array lacks where runs have ended well, each with those cells."""
    exists = (store.path / name / "zarr.json").is_file()
    variable, found = store.variable(name if exists else "status"), {}
    for chunk in variable.chunks:
        if not (exists and variable.is_written(chunk)):
            with suppress(InputError):  # The statuses are lost too, so the runs are pending.
                if (cells := _ended_well(store, variable.cells(chunk))).size:
                    found[f"{name}/{variable.first_file(chunk).name}"] = cells
    return found


def _ended_well(store: Store, cells: Vector) -> Vector:
    statuses = store.variable("status").read(cells)
    has_values = ~np.isin(statuses, _WITHOUT_VALUES)
    if "evaluations" in store.scalars():  # A solver that ran out of time keeps its best point.
        timed_out = statuses == Status.time_limit
        has_values[timed_out] = store.variable("evaluations").read(cells[timed_out]) > 0
    return cells[has_values]


def repair(store: WritableStore) -> list[str]:
    """Mend `store`, and return what to tell the user of it."""
    restored = _restore_metadata(store)
    if store.manifest.refinement:  # A driver may have been killed while it enlarged the store.
        store.fit_arrays()
    restored = layout.repair_coordinates(store.writer, store.grid) + restored
    scalars = _unlisted(store, store.scalars())
    records = _unlisted(store, store.grid.variables().values())
    damaged = _drop_damaged_chunks(store, store.variable("status"))
    store.inventory.doubts += [name for name in records if _absent_chunks(store, name)]
    for name in filter(_ALWAYS_GIVEN.__contains__, scalars):
        for file, cells in _absent_chunks(store, name).items():
            store.withdraw(cells)
            damaged.append(file)
    lost_usage = []
    for name in store.arrays():
        if name in USAGE:
            lost_usage += _drop_damaged_chunks(store, store.variable(name))
        elif name != "status":
            damaged += _drop_damaged_chunks(store, store.variable(name))
    if not uncached.is_listed(store.path / failures.TEXTS) and _withdraw_failed(store):
        damaged.append(failures.TEXTS)
    # The inventory comes last. With it, a later repair would take what is absent for blank.
    store.sync()

    news = []
    if restored:
        news.append(f"Found damage in {', '.join(restored)}, and restored it.")
    if lost_usage:
        news.append(f"Found damage in {lost_usage[0]}. The usage of some runs is now blank.")
    if damaged:
        more = f" and {len(damaged) - 10:,} more" if len(damaged) > 10 else ""
        news.append(
            f"Found damage in {', '.join(damaged[:10])}{more}. What it held will be computed "
            "again. A run that the sweep no longer asks for becomes skipped."
        )
    return news


def settle_doubts(store: WritableStore, retry: Collection[str], keep: bool) -> list[str]:
    """Deal with the outputs that may have been lost or just NaN, and return what to tell of them.

    The runs that lack such an output are made again if it is f, or if it is among `retry`.
    """
    status, doubts = store.variable("status"), store.inventory.doubts
    again, news = [name for name in doubts if name in retry or (name == "f" and not keep)], []
    for name, chunk in itertools.product(again, status.chunks):
        cells = _ended_well(store, status.cells(chunk))
        cells = cells[store.grid.asked(cells)]
        if store.has(name) and cells.size:
            values = store.variable(name).read(cells).reshape(len(cells), -1)
            cells = cells[((values != values) | (values == "")).all(axis=1)]
        store.withdraw(cells)
    if again:
        news.append(f"The runs with no stored {', '.join(again)} will be made again.")
    store.inventory.doubts = [] if keep else [name for name in doubts if name not in again]
    store.sync()
    if store.inventory.doubts:
        news.append(
            f"Some finished runs have no stored {', '.join(store.inventory.doubts)}. Either they "
            "gave only NaN, or those files are lost, and the list of them too. Give --retry to "
            "make the runs again, or --keep if nothing is missing."
        )
    return news


def settle_kept_files(store: WritableStore, keep: bool) -> list[str]:
    """Remove the kept files of replaced runs, deal with lost ones, and return the news of those.

    A run that has lost its folder is made again if the sweep asks for it, unless `keep` is given.
    """
    if not store.manifest.keeps_files:
        return []
    present = {path.name for path in (store.path / KEPT_FOLDERS).glob("*")}
    variable, used, lost = store.variable(KEPT), set[str](), set[str]()
    for chunk in filter(variable.is_written, variable.chunks):
        cells, numbers = variable.cells(chunk), variable.load(chunk)
        has_files = (numbers > 0) & (store.variable("status").read(cells) > Status.skipped)
        cells, names = cells[has_files], np.array(list(map(kept_name, numbers[has_files])), str)
        used.update(names.tolist())
        if (is_lost := ~np.isin(names, list(present)) & store.grid.asked(cells)).any():
            lost.update(names[is_lost].tolist())
            if keep:
                variable.clear(store.writer, cells[is_lost])
            else:
                store.withdraw(cells[is_lost])
    for name in present - used:
        store.writer.remove(f"{KEPT_FOLDERS}/{name}")
    if keep or not lost:
        return []
    return [f"The kept files of {plural(len(lost), 'run')} are lost, so those will be made again."]


def _restore_metadata(store: WritableStore) -> list[str]:
    """Bring back each array's lost or damaged zarr.json, from its copy in the inventory."""
    restored = []
    for name in store.arrays():
        with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
            open_array(store.path / name)
            continue
        listed = store.inventory.arrays.get(name)
        if listed and listed.metadata:
            store.writer.put_folder(name, {"zarr.json": json.dumps(listed.metadata).encode()})
        elif name in store.scalars() and not any((store.path / name).glob("c.*")):
            store.writer.put_folder(name, layout.variable_files(store.grid, name))
        else:
            raise InputError(
                f"{store.path / name / 'zarr.json'}: is missing or damaged. Restore it from a "
                "copy, or run the sweep into a new store."
            )
        restored.append(f"{name}/zarr.json")
    return restored


def _drop_damaged_chunks(store: WritableStore, variable: Variable) -> list[str]:
    """Withdraw the runs of each chunk that cannot be read, and then forget that chunk."""
    name, found = variable.name, []
    # A kill may have come between the writing of a chunk and that of the inventory.
    keys = store.inventory.chunks(name) | {path.name for path in variable.folder.glob("c.*")}
    store.inventory.enter(name, variable.metadata(), keys)
    for chunk in filter(variable.is_written, variable.chunks):
        try:
            variable.check(chunk)
        except InputError:
            if name == FAILURE:
                _withdraw_failed(store)
            elif name == "status":
                store.expire_readers()
            elif name not in USAGE:
                store.withdraw(variable.cells(chunk))
            for key in variable.files(chunk):
                store.writer.remove(f"{name}/{key}")
            keys = keys - variable.files(chunk).keys()
            store.inventory.enter(name, variable.metadata(), keys)
            found.append(f"{name}/{variable.first_file(chunk).name}")
    return found


def _withdraw_failed(store: WritableStore) -> bool:
    """Make the failed runs pending, since their tracebacks are lost. Say whether there were any."""
    status, found = store.variable("status"), False
    for chunk in status.chunks:
        if (cells := status.cells(chunk)[np.isin(status.load(chunk), FAILED)]).size:
            store.withdraw(cells)
            found = True
    return found
