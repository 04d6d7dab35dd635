"""Finding the lost and damaged files of a store, and making their runs pending again."""

import json
from contextlib import suppress

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError
from ...base.status import Status
from . import failures, layout
from .arrays import Variable, open_array
from .schema import FAILURE
from .store import FAILED, Store
from .writable import WritableStore

_ALWAYS_GIVEN = ("f", "seconds", "iterations", "evaluations")
"""A run that ends well has these values, if its store has such variables at all."""
_WITHOUT_VALUES = (Status.pending, Status.skipped, Status.time_limit, Status.non_finite, *FAILED)


def lost_files(store: Store) -> list[str]:
    """The files of results that should be there and are not. No file of values is read."""
    lost = []
    for name in store.arrays():
        present = {path.name for path in (store.path / name).glob("*")}
        expected = {"zarr.json", *store.inventory.chunks(name)}
        lost += [f"{name}/{key}" for key in sorted(expected - present)]
    for name in _unlisted(store):
        if name in _ALWAYS_GIVEN:
            lost += _absent_chunks(store, name)
    return lost


def _unlisted(store: Store) -> list[str]:
    """The arrays that could exist and have no list of their chunks.

    The list may be lost. Or versions 0.1.0 and 0.2.0 made none, since every value was NaN.
    """
    if store.inventory.is_complete:
        return []
    names = [*store.scalars(), *store.grid.variables().values()]
    return [name for name in names if name not in store.inventory.arrays]


def _absent_chunks(store: Store, name: str) -> dict[str, Vector]:
    """The files that an array lacks where runs have ended well, each with the cells of those."""
    status, found = store.variable("status"), {}
    exists = (store.path / name / "zarr.json").is_file()
    variable = store.variable(name) if exists else status
    for chunk in variable.chunks:
        if not (exists and variable.is_written(chunk)):
            cells = variable.cells(chunk)
            with suppress(InputError):  # The statuses are lost too, so the runs are pending.
                if (ended_well := ~np.isin(status.read(cells), _WITHOUT_VALUES)).any():
                    found[f"{name}/{variable.first_file(chunk).name}"] = cells[ended_well]
    return found


def repair(store: WritableStore) -> list[str]:
    """Mend `store`, and return what to tell the user of it."""
    restored = layout.repair_coordinates(store.writer, store.grid) + _restore_metadata(store)
    damaged, doubtful, unlisted = [], [], _unlisted(store)
    for name in ("status", *(name for name in store.arrays() if name != "status")):
        damaged += _drop_damaged_chunks(store, store.variable(name))
    for name in unlisted:
        is_users = name not in store.scalars()
        if name in _ALWAYS_GIVEN:
            for file, cells in _absent_chunks(store, name).items():
                store.withdraw(cells)
                damaged.append(file)
        elif is_users and _absent_chunks(store, name):
            doubtful.append(name)
    if not (store.path / failures.TEXTS).exists() and _withdraw_failed(store):
        damaged.append(failures.TEXTS)
    # The inventory comes last. With it, a later repair would take what is absent for blank.
    store.sync()

    news = []
    if restored:
        news.append(f"Found damage in {', '.join(restored)}, and restored it.")
    if damaged:
        more = f" and {len(damaged) - 10:,} more" if len(damaged) > 10 else ""
        news.append(
            f"Found damage in {', '.join(damaged[:10])}{more}. What it held will be computed "
            "again, if the sweep still asks for it."
        )
    if doubtful:
        news.append(
            f"Some finished runs have no stored {', '.join(doubtful)}, and the store has no list "
            "of those files. If the runs gave such values, they are lost: use a new --store."
        )
    return news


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
            variable.load(chunk)
        except InputError:
            if name == FAILURE:
                _withdraw_failed(store)
            elif name == "status":
                store.expire_readers()
            else:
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
