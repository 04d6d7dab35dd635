"""Creating a store for a plan, or making an existing one ready for it."""

import glob
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Literal

from ...problems.interface.errors import InputError
from ...solvers.status import Status
from ..spec.sweep import MAX_CELLS, too_large
from ..spec.values import distinct
from ..store import disk, layout
from ..store.grid import Grid
from ..store.lock import Lock
from ..store.manifest import PRIVATE, Manifest, read_manifest
from ..store.store import FAILED, Store
from . import revisions
from .growth import Change, Growth, grow
from .migration import Origins, carry_over, renamed, results_affected
from .plan import Plan

OnChange = Literal["refuse", "recompute", "keep"]
Tell = Callable[[str], None]


def is_vacant(path: Path) -> bool:
    return not path.exists() or (path.is_dir() and not any(path.iterdir()))


def planned_growth(plan: Plan, path: Path) -> Growth:
    """What running `plan` would make of the store at `path`. Writes nothing."""
    growth = grow(Manifest() if is_vacant(path) else read_manifest(path), plan, path)
    if (cells := Grid(growth.new).size) > MAX_CELLS:
        tables = [checked.table for checked in (*plan.problems, *plan.solvers)]
        other = " That is with what the store holds: another --store may do." * (
            not is_vacant(path)
        )
        raise InputError(f"{plan.sweep.origin}: {too_large(cells, tables)}{other}")
    return growth


@contextmanager
def prepared(
    plan: Plan, path: Path, tell: Tell, warn: Tell, on_change: OnChange, retry: bool
) -> Iterator[tuple[Store, Lock]]:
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
        disk.tidy(path)
        shutil.rmtree(layout.scratch(path), ignore_errors=True)
        layout.scratch(path).mkdir(exist_ok=True)
        store = Store(path)
        if damaged := store.repair():
            tell(f"Found damage in {', '.join(damaged)}. What it held will be computed again.")
        if is_revised := growth.new.generation > growth.old.generation:
            revisions.note_generations(store, growth.new)
        dropped = _decide(store, growth, on_change, tell)
        # Before the new generation is saved, so that a kill may repeat this but cannot lose it.
        if is_revised and on_change != "recompute" and (news := revisions.notice(growth.new)):
            warn(f"{path.name}: {news}")
        for change in dropped:
            if change.only is None:
                growth.forget(change.side, change.label)
        if dropped or _layout(growth.new) != _layout(growth.old):
            _rebuild(store, growth, dropped, plan)
            lock.follow()
        elif _asked(growth.new) != _asked(growth.old):
            store.grid = Grid(growth.new)
            store.set_statuses({Status.skipped: Status.pending}, asked=True)
        if is_revised and not (path / layout.GENERATION).is_dir():
            store.add_variable(layout.GENERATION)
        _save(path, growth)
        store = Store(path)
        store.set_statuses({Status.pending: Status.skipped}, asked=False)
        if retry:
            store.set_statuses(dict.fromkeys(FAILED, Status.pending), asked=True)
        if store.manifest.generation:
            revisions.reopen(store, outdated=on_change == "recompute")
            revisions.note_generations(store, store.manifest)
            layout.write_manifest(path, store.manifest)
        yield store, lock


def _layout(manifest: Manifest) -> object:
    grid = Grid(manifest)
    names = grid.dims, grid.columns, grid.variables()
    return names, grid.shape, grid.dependencies(), manifest.history_marks


def _asked(manifest: Manifest) -> str:
    """All that decides which cells are skipped."""
    return replace(manifest, name="", sweep="", folder="", threads=1).to_json()


def _decide(store: Store, growth: Growth, on_change: OnChange, tell: Tell) -> list[Change]:
    """The changes whose results are to be dropped."""
    costly = [change for change in growth.changes if results_affected(store, change)]
    reasons = list(dict.fromkeys(change.what for change in costly))
    if costly and on_change == "refuse":
        raise InputError(
            *reasons,
            f"{store.path} has results from before that. Run again with --recompute to replace "
            "the affected results, or with --keep to keep them (in Python, "
            'on_change="recompute" or "keep").',
        )
    if on_change != "keep":
        return growth.changes
    growth.new.kept += reasons
    moved = {(change.side, change.label): change for change in costly if not change.placeable}
    for side, label in moved:
        tell(f'The earlier results of {label} are now under "{growth.set_aside(side, label)}".')
    return [change for change in growth.changes if change not in costly or not change.placeable]


def _save(folder: Path, growth: Growth) -> None:
    for name, content in growth.pickles.items():
        with disk.replacing(folder / PRIVATE / name, layout.scratch(folder)) as file:
            file.write(content)
    layout.write_manifest(folder, growth.new)


def _build(folder: Path, growth: Growth, plan: Plan, old: Store | None) -> Store:
    """An empty store for `growth.new`, with the variables of `old` and those that `plan` adds."""
    grid = Grid(growth.new)
    records = {name: old.variable(then) for then, name in renamed(old, grid).items()} if old else {}
    layout.create(folder, grid)
    _save(folder, growth)
    store = Store(folder)

    rows = {name: variable.row for name, variable in records.items()}
    largest = max(assessment.largest for assessment in plan.assessments.values())
    room = {}
    for name, width in (("x", largest), ("history", growth.new.history_marks or 1)):
        if name in plan.record:
            rows[name], room[name] = (max(width, 1, *rows.get(name, ())),), 0
    if growth.new.history_marks == 0:
        room["history"] = min(plan.most_evaluations(), 1 << 17)
    for name, row in rows.items():
        is_text = name in records and records[name].array.dtype.kind == "T"
        store.add_variable(name, row, room.get(name), is_text)
    return store


def _create(plan: Plan, path: Path) -> None:
    """The store appears whole or not at all; of two drivers that race, one makes it."""
    if path == Path.cwd():
        raise InputError(f"{path}: a store needs a folder of its own. Give a name inside this one.")
    growth = planned_growth(plan, path)
    path.parent.mkdir(parents=True, exist_ok=True)
    folder = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.new")
    try:
        store = _build(folder, growth, plan, None)
        if sum(pair.count * len(pair.repeats) for pair in store.grid.pairs) < store.grid.size:
            store.set_statuses({Status.pending: Status.skipped}, False)
        folder.rename(path)
        disk.sync_folder(path.parent)
    except OSError:
        if is_vacant(path):
            raise
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    for leftover in path.parent.glob(f".{glob.escape(path.name)}.????????.new"):
        shutil.rmtree(leftover, ignore_errors=True)  # of a driver killed while creating it


def _rebuild(old: Store, growth: Growth, dropped: list[Change], plan: Plan) -> None:
    """Build the new layout beside the old, which is not touched until the two change places."""
    folder = disk.successor(old.path)
    shapes = [list(old.variable(name).array.chunks) for name in (*old.records(), *old.scalars())]
    growth.new.earlier_chunks = distinct([*growth.new.earlier_chunks, *shapes][::-1])[::-1]
    try:
        folder.mkdir()
        shutil.copymode(old.path, folder)
        shutil.copytree(
            old.path / PRIVATE,
            folder / PRIVATE,
            ignore=shutil.ignore_patterns("failure", "generation", "scratch"),
            copy_function=disk.link_or_copy,
        )
        new = _build(folder, growth, plan, old)
        carry_over(old, new, Origins(growth, dropped))
        new.set_statuses({Status.pending: Status.skipped}, asked=False)
        _bring_other_files(old, folder)
        disk.sync_folder(folder)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    disk.promote(old.path)


def _bring_other_files(old: Store, folder: Path) -> None:
    """Whatever the user has put in the store's folder comes along."""
    ours = {*layout.coordinates(old.grid), *old.records(), *layout.SCALARS, PRIVATE, "zarr.json"}
    for path in old.path.iterdir():
        if path.name not in ours and not (folder / path.name).exists():
            if path.is_dir():
                shutil.copytree(path, folder / path.name, copy_function=disk.link_or_copy)
            else:
                disk.link_or_copy(str(path), str(folder / path.name))
