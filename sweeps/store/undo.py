"""Keeping the results that a commit replaces, for as long as that commit lasts.

A run's values lie in many files, which cannot all change at once. So the commit first gives those
files further names, and makes the runs pending. If it is killed, the next driver brings them back.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from ...base import uncached
from ...base.arrays import Vector
from ...base.errors import InputError
from ...base.status import Status
from . import disk
from .arrays import Variable
from .held import HeldStore
from .inventory import Inventory
from .schema import KEPT, KEPT_FOLDERS, MARKS, PRIVATE, kept_name

_UNDO, _CELLS = f"{PRIVATE}/undo", "the cells.npy"  # No array has a space in its name.


@contextmanager
def replacing(store: HeldStore, cells: Vector) -> Iterator[None]:
    """Within the block, those of the sorted `cells` that had results are pending."""
    if store.has(MARKS):
        cells = cells[store.variable("status").read(cells) > Status.skipped]
    if not (store.has(MARKS) and cells.size):
        yield
        return
    kept = np.unique(store.read(KEPT, cells))
    _save(store, cells)
    store.withdraw(cells)
    yield
    _discard(store)
    for number in kept[kept > 0].tolist():
        store.writer.remove(f"{KEPT_FOLDERS}/{kept_name(number)}")


def _folder_of(name: str) -> str:
    return name.replace("/", ".")


def _save(store: HeldStore, cells: Vector) -> None:
    (draft := store.writer.spare_name()).mkdir()
    for name in store.arrays():
        variable = store.variable(name)
        (folder := draft / _folder_of(name)).mkdir()
        for key in {"zarr.json", *variable.files_of(cells)}:
            disk.link_or_copy(str(variable.folder / key), str(folder / key))
        disk.sync_folder(folder)
    with disk.replacing(draft / _CELLS, draft) as file:
        np.save(file, cells)
    disk.sync_folder(draft)
    store.writer.admit(draft.name, _UNDO)
    store.writer.sync()


def _discard(store: HeldStore) -> None:
    store.writer.remove(_UNDO)
    disk.sync_folder(store.path / PRIVATE)


def restore(store: HeldStore) -> None:
    """Bring back the results that a killed commit was replacing, with their marks."""
    if not uncached.is_listed(folder := store.path / _UNDO):
        return
    uncached.refresh(folder)
    # If the old results are damaged too, the runs that are pending will just be made again.
    with suppress(FileNotFoundError, EOFError, ValueError, InputError):
        cells = np.load(io.BytesIO(uncached.read(folder / _CELLS)))
        store.withdraw(cells)
        for name in sorted(store.arrays(), key=lambda name: name == "status"):
            store.sync()
            if uncached.is_listed(folder / _folder_of(name)):
                old = Variable(folder, _folder_of(name), store.grid.shape, Inventory(folder))
                values, rows = old.read(cells), np.arange(len(cells))
                store.variable(name).write(store.writer, cells, values, rows)
            else:
                store.variable(name).clear(store.writer, cells)
    store.sync()
    _discard(store)
