"""Creating a store for a plan, or making an existing one ready for it."""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Literal

from ...base.errors import InputError
from ...base.status import Status
from ..spec.sweep import MAX_CELLS, too_large
from ..spec.values import distinct
from ..store import disk, layout
from ..store.grid import Grid
from ..store.lock import Lock
from ..store.manifest import Manifest, read_manifest
from ..store.repair import repair
from ..store.schema import GENERATION, PRIVATE
from ..store.store import FAILED, Store
from ..store.swap import building_site, is_vacant, swap
from ..store.writable import WritableStore
from ..store.writer import Writer
from ..user.files import Hashes, by_code, byte_hashes, key_hash
from ..wording import plural
from . import revisions
from .changes import Change
from .growth import Growth, forget, grow, set_aside
from .migration import Origins, carry_over, not_made_again, renamed, results_affected
from .plan import Plan

OnChange = Literal["refuse", "recompute", "keep"]
Tell = Callable[[str], None]


def planned_growth(plan: Plan, path: Path) -> Growth:
    """Return what running `plan` would make of the store at `path`. This writes nothing."""
    is_new, folder = is_vacant(path), plan.sweep.folder
    stored = Manifest.empty(plan.kind.schema) if is_new else read_manifest(path)
    _check_fits(plan, stored, path)
    stored.folder, hashes = os.path.relpath(folder.resolve(), path.parent), Hashes()
    for entry in stored.entries():
        entry.provenance.files = by_code(entry.provenance.files, folder)
    for found in filter(None, (stored.entry(*table.owner) for table in plan.tables)):
        files, named_by = found.provenance.files, found.provenance.named_by
        hashes |= {
            key: key_hash(key, folder) for key in files if files[key] and key not in named_by
        }
    growth = grow(stored, plan, hashes)
    for entry in growth.new.entries():
        growth.new.byte_hashes |= byte_hashes(entry.provenance.files, folder)
    if (cells := Grid(growth.new).size) > MAX_CELLS:
        other = "" if is_new else " That is with what the store holds: another --store may do."
        raise InputError(f"{plan.sweep.origin}: {too_large(cells, plan.tables)}{other}")
    return growth


def _check_fits(plan: Plan, stored: Manifest, path: Path) -> None:
    if stored.schema.sides != plan.kind.schema.sides:
        raise InputError(
            f"{path}: holds a sweep of {stored.schema.contents}, and this is not. "
            "Give another --store."
        )
    marks = stored.history_marks, plan.recording.history_marks
    if None not in marks and bool(marks[0]) != bool(marks[1]):
        held = "true" if stored.history_marks else '"all"'
        raise InputError(
            f"{plan.sweep.origin}, [record]: {path} has history = {held}, and a store has "
            "only one kind. Keep to that, or give another --store."
        )


@contextmanager
def prepared(
    plan: Plan,
    path: Path,
    tell: Tell,
    warn: Tell,
    on_change: OnChange = "refuse",
    retry: bool = False,
) -> Iterator[tuple[WritableStore, Lock]]:
    """The store at `path`, locked, in which exactly the runs still to be made are pending."""
    try:
        if is_vacant(path):
            _create(plan, path)
        read_manifest(path)
        lock = Lock(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}).") from None
    with lock:
        growth = planned_growth(plan, path)
        store = WritableStore(lock.writer)
        for news in repair(store):
            warn(news)
        if is_revised := growth.new.generation > growth.old.generation:
            revisions.note_generations(store, growth.new)
        growth, dropped = _decide(store, growth, on_change, tell)
        # Before the new generation is saved, so that a kill may repeat this but cannot lose it.
        if is_revised and on_change != "recompute" and (news := revisions.notice(growth.new)):
            warn(f"{path.name}: {news}")
        growth = forget(growth, plan, dropped)
        if dropped or _layout(growth.new) != _layout(growth.old):
            _rebuild(store, growth, dropped, plan)
            lock.follow()
        elif _asked(growth.new) != _asked(growth.old):
            store.grid = Grid(growth.new)
            store.set_statuses({Status.skipped: Status.pending}, asked=True)
        if is_revised and not (path / GENERATION).is_dir():
            store.add_variable(GENERATION)
            store.sync()
        _save(lock.writer, growth)
        store = WritableStore(lock.writer)
        store.set_statuses({Status.pending: Status.skipped}, asked=False)
        if retry:
            store.set_statuses(dict.fromkeys(FAILED, Status.pending), asked=True)
        if store.manifest.generation:
            revisions.reopen(store, outdated=on_change == "recompute")
            revisions.note_generations(store, store.manifest)
            store.save_manifest()
        yield store, lock


def _layout(manifest: Manifest) -> object:
    grid = Grid(manifest)
    names = grid.dims, grid.columns, grid.variables(), grid.measures()
    return names, grid.shape, grid.dependencies(), manifest.history_marks


def _asked(manifest: Manifest) -> str:
    """Return all that decides which cells are skipped."""
    return replace(manifest, name="", sweep="", threads=1).to_json()


def _decide(
    store: Store, growth: Growth, on_change: OnChange, tell: Tell
) -> tuple[Growth, list[Change]]:
    """Return the growth with any labels set aside, and the changes that drop their results."""
    costly = [change for change in growth.changes if results_affected(store, change)]
    if not costly:
        return growth, growth.changes
    reasons = list(dict.fromkeys(change.what for change in costly))
    if on_change == "keep":
        homeless = dict.fromkeys(change.owner for change in costly if not change.placeable)
        growth = set_aside(growth, homeless, keeps_all=True)
        growth.new.kept += reasons
        for (_, aside), label in growth.origins.items():
            tell(f'The earlier results of {label} are now under "{aside}".')
        return growth, [c for c in growth.changes if c not in costly or not c.placeable]

    growth, notes = for_recomputing(store, growth)
    if on_change == "refuse":
        raise InputError(
            *reasons,
            f"{store.path} has results from before that. Run again with --recompute to replace "
            "the affected results, or with --keep to keep them (in Python, "
            'on_change="recompute" or "keep").',
            *notes,
        )
    for note in notes:
        tell(note)
    return growth, growth.changes


def for_recomputing(store: Store, growth: Growth) -> tuple[Growth, list[str]]:
    """Set aside the outdated results that --recompute would not make again, and say so."""
    counts = not_made_again(store, growth)
    growth = set_aside(growth, counts)
    return growth, [
        f"The sweep no longer asks for {plural(counts[side, label], 'outdated result')} of "
        f'{label}, which --recompute moves to "{aside}".'
        for (side, aside), label in growth.origins.items()
    ]


def _save(writer: Writer, growth: Growth) -> None:
    for name, content in growth.pickles.items():
        writer.put(f"{PRIVATE}/{name}", content)
    writer.sync()
    layout.write_manifest(writer, growth.new)


def _build(writer: Writer, growth: Growth, plan: Plan, old: Store | None) -> WritableStore:
    """An empty store for `growth.new`, with the variables of `old` and those that `plan` adds."""
    grid = Grid(growth.new)
    records = {name: old.variable(then) for then, name in renamed(old, grid).items()} if old else {}
    layout.repair_coordinates(writer, grid)
    _save(writer, growth)
    store = WritableStore(writer)
    for name in store.scalars():
        store.add_variable(name)

    rows = {name: variable.row for name, variable in records.items()}
    room = {name: most for name, (_, most) in plan.recording.vectors.items()}
    for name, (length, _) in plan.recording.vectors.items():
        rows[name] = (max(length, 1, *rows.get(name, ())),)
    if growth.new.history_marks and "history" in rows:  # Its rows must be as long as its marks.
        rows["history"] = (growth.new.history_marks,)
    for name, row in rows.items():
        is_text = name in records and records[name].dtype.kind == "T"
        store.add_variable(name, row, room.get(name), is_text)
    return store


def _create(plan: Plan, path: Path) -> None:
    """The store appears whole or not at all; of two drivers that race, one makes it."""
    if path == Path.cwd():
        raise InputError(f"{path}: a store needs a folder of its own. Give a name inside this one.")
    growth = planned_growth(plan, path)
    path.parent.mkdir(parents=True, exist_ok=True)
    folder = building_site(path)
    try:
        (folder / PRIVATE).mkdir(parents=True)
        store = _build(Writer(folder), growth, plan, None)
        if store.grid.asked_cells < store.grid.size:
            store.set_statuses({Status.pending: Status.skipped}, asked=False)
        store.sync()
        store.writer.close()
        folder.rename(path)
        disk.sync_folder(path.parent)
    except (OSError, InputError):
        if is_vacant(path):
            raise
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _rebuild(old: WritableStore, growth: Growth, dropped: list[Change], plan: Plan) -> None:
    """Build the new layout beside the old, which is not touched until the two change places."""
    folder = building_site(old.path)
    shapes = [list(old.variable(name).chunk_shape) for name in (*old.records(), *old.scalars())]
    growth.new.earlier_chunks = distinct([*growth.new.earlier_chunks, *shapes][::-1])[::-1]
    try:
        folder.mkdir()
        shutil.copymode(old.path, folder)
        shutil.copytree(
            old.path / PRIVATE,
            folder / PRIVATE,
            ignore=shutil.ignore_patterns("failure", "generation", "scratch", "inventory.json"),
            copy_function=disk.link_or_copy,
        )
        # With the same token, the driver's own folder is there when this becomes the store.
        new = _build(Writer(folder, old.writer.token), growth, plan, old)
        carry_over(old, new, Origins(growth, dropped))
        new.set_statuses({Status.pending: Status.skipped}, asked=False)
        _bring_other_files(old, folder)
        disk.sync_folder(folder)
        swap(old.writer, folder)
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
