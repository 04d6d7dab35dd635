"""Building a new store, or the next layout of one, beside the place where it will stand."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...base.errors import InputError
from ...base.status import Status
from ..spec.values import distinct
from ..store import disk, layout
from ..store.grid import Grid
from ..store.schema import PRIVATE, Schema
from ..store.store import Store
from ..store.swap import building_site, is_vacant, swap
from ..store.writable import WritableStore
from ..store.writer import Writer
from .changes import Change
from .growth import Growth
from .migration import Origins, carry_over, renamed
from .plan import Plan

_NOT_CARRIED = ("scratch", "running", "inventory.json", *(Path(n).name for n in Schema.scalars))
"""These parts of the private folder are made anew, or belong to one driver."""


def save_growth(writer: Writer, growth: Growth) -> None:
    for name, content in growth.pickles.items():
        writer.put(f"{PRIVATE}/{name}", content)
    writer.sync()
    layout.write_manifest(writer, growth.new)


def _build(writer: Writer, growth: Growth, plan: Plan, old: Store | None) -> WritableStore:
    """Make an empty store for `growth.new`, with the variables of `old` and those of `plan`."""
    grid = Grid(growth.new)
    records = {name: old.variable(then) for then, name in renamed(old, grid).items()} if old else {}
    layout.repair_coordinates(writer, grid)
    save_growth(writer, growth)
    store = WritableStore(writer)
    store.require([*store.scalars(), *(old.scalars() if old else ())])

    rows = {name: variable.row for name, variable in records.items()}
    room = {name: most for name, (_, most) in plan.recording.vectors.items()}
    for name, (length, _) in plan.recording.vectors.items():
        rows[name] = (max(length, 1, *rows.get(name, ())),)
    if growth.new.history_marks and "history" in rows:  # Its rows must be as long as its marks.
        rows["history"] = (growth.new.history_marks,)
    for name, row in rows.items():
        is_text = name in records and records[name].dtype.kind == "T"
        longest = records[name].longest_text() if is_text else None
        store.add_variable(name, row, room.get(name), longest)
    return store


@contextmanager
def new_store(path: Path) -> Iterator[Writer]:
    """Yield the writer of a store that appears at `path` when the block ends, and not before."""
    if path == Path.cwd():
        raise InputError(f"{path}: a store needs a folder of its own. Give a name inside this one.")
    path.parent.mkdir(parents=True, exist_ok=True)
    folder = building_site(path)
    try:
        (folder / PRIVATE).mkdir(parents=True)
        yield (writer := Writer(folder))
        writer.close()
        folder.rename(path)
        disk.sync_folder(path.parent)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def create(path: Path, growth: Growth, plan: Plan) -> None:
    """Make a store, which appears whole or not at all. Of two drivers that race, one makes it."""
    try:
        with new_store(path) as writer:
            store = _build(writer, growth, plan, None)
            if store.grid.asked_cells < store.grid.size:
                store.set_statuses({Status.pending: Status.skipped}, asked=False)
            store.sync()
    except (OSError, InputError):
        if is_vacant(path):
            raise


def rebuild(old: WritableStore, growth: Growth, dropped: list[Change], plan: Plan) -> bool:
    """Build the new layout beside the old, which is not touched until the two change places.

    Return whether they did so in one step, which no network file system can.
    """
    folder = building_site(old.path)
    shapes = [list(old.variable(name).chunk_shape) for name in (*old.records(), *old.scalars())]
    growth.new.earlier_chunks = distinct([*growth.new.earlier_chunks, *shapes][::-1])[::-1]
    try:
        folder.mkdir()
        shutil.copymode(old.path, folder)
        shutil.copytree(
            old.path / PRIVATE,
            folder / PRIVATE,
            ignore=lambda inside, _: _NOT_CARRIED if Path(inside) == old.path / PRIVATE else (),
            copy_function=disk.link_or_copy,
        )
        # With the same token, the driver's own folder is there when this becomes the store.
        new = _build(Writer(folder, old.writer.token), growth, plan, old)
        new.inventory.doubts = old.inventory.doubts
        carry_over(old, new, Origins(growth, dropped, old))
        new.set_statuses({Status.pending: Status.skipped}, asked=False)
        _bring_other_files(old, folder)
        disk.sync_folder(folder)
        return swap(old.writer, folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _bring_other_files(old: Store, folder: Path) -> None:
    """Whatever the user has put in the store's folder comes along."""
    ours = {*layout.coordinates(old.grid), *old.records(), *old.scalars(), PRIVATE, "zarr.json"}
    for path in old.path.iterdir():
        if path.name not in ours and not (folder / path.name).exists():
            if path.is_dir():
                shutil.copytree(path, folder / path.name, copy_function=disk.link_or_copy)
            else:
                disk.link_or_copy(str(path), str(folder / path.name))
