"""Creating a store for a plan, or making an existing one ready for it."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal

from ...base.errors import InputError
from ...base.status import Status
from ...base.uncached import CACHE_SECONDS
from ..spec.sweep import MAX_CELLS, too_large
from ..spec.values import MAX_AXIS_VALUES
from ..store import undo
from ..store.attributes import all_versions
from ..store.grid import Grid
from ..store.lock import Lock
from ..store.manifest import Manifest, read_manifest
from ..store.repair import repair, settle_doubts, settle_kept_files
from ..store.schema import GENERATION, PRIVATE
from ..store.store import Store
from ..store.swap import is_vacant
from ..store.writable import WritableStore
from ..user.clocks import file_clock
from ..user.files import Hashes, by_code, byte_hashes, key_hash
from ..wording import plural
from . import revisions
from .building import create, rebuild, save_growth
from .changes import Change
from .dependents import settle_needs
from .growth import Growth, forget, grow, set_aside
from .migration import not_made_again, results_affected
from .own_axes import crowded_table, layout_note
from .plan import Plan
from .steering import EVERY_RUN, Chosen, Steering

OnChange = Literal["refuse", "recompute", "keep"]
Tell = Callable[[str], None]
_FORGETTING = CACHE_SECONDS + 10  # A job uses the store for a little while after its last word.


def planned_growth(plan: Plan, path: Path) -> Growth:
    """Return what running `plan` would make of the store at `path`. This writes nothing."""
    is_new, folder = is_vacant(path), plan.sweep.folder
    stored = Manifest.empty(plan.kind.schema) if is_new else read_manifest(path)
    _check_fits(plan, stored, path)
    stored.folder, hashes = os.path.relpath(folder.resolve(), path.parent), Hashes()
    stored.versions = all_versions(stored, path)
    for entry in stored.entries():
        entry.provenance.files = by_code(entry.provenance.files, folder)
    for checked in plan.checked:
        if found := stored.entry(*checked.table.owner):
            files, unused = found.provenance.files, found.provenance.named_by.keys() - checked.uses
            hashes |= {key: key_hash(key, folder) for key in files.keys() - unused if files[key]}
    growth = _grown_within_limit(stored, plan, hashes)
    for entry in growth.new.entries():
        growth.new.byte_hashes |= byte_hashes(entry.provenance.files, folder)
    return growth


def _grown_within_limit(stored: Manifest, plan: Plan, hashes: Hashes) -> Growth:
    """Grow in the layout that the sweep or the store has, or as cases if a grid is too large."""
    layout = plan.sweep.layout or stored.layout
    if layout and (table := crowded_table(plan)):
        raise InputError(
            f'{table.place}: with layout = "cases" its axes are cases, and a table can have at '
            f"most {MAX_AXIS_VALUES:,} of those. Use fewer values, or a grid in a store of its own."
        )
    growth = grow(stored, plan, hashes, layout)
    if not layout and Grid(growth.new).size > MAX_CELLS and not crowded_table(plan):
        growth = grow(stored, plan, hashes, "cases")
    if (cells := Grid(growth.new).size) > MAX_CELLS:
        held = stored.entries()
        other = " That is with what the store holds: another --store may do." if held else ""
        raise InputError(f"{plan.sweep.origin}: {too_large(cells)}{other}")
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
    for_jobs: bool = False,
    steering: Steering = EVERY_RUN,
) -> Iterator[tuple[WritableStore, Lock]]:
    """Yield the store, in which exactly the runs still to be made are due, and its lock.

    With `for_jobs`, it is ready for a cluster's jobs to start in.
    """
    try:
        if is_new := is_vacant(path):
            growth = _announced_growth(plan, path, warn)
            create(path, Chosen(steering, plan, growth, None).growth, plan)
        read_manifest(path)
        lock = Lock(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}).") from None
    with lock:
        growth = planned_growth(plan, path) if is_new else _announced_growth(plan, path, warn)
        store = WritableStore(lock.writer)
        # A --retry covers only the doubts of which the user has already been warned.
        retried = list(store.inventory.doubts) if retry else []
        for news in repair(store):
            warn(news)
        undo.restore(store)
        growth = (chosen := Chosen(steering, plan, growth, store)).growth
        if is_revised := growth.new.generation > growth.old.generation:
            revisions.note_generations(store, growth.new)
        kept = {change.owner for change in growth.changes if on_change == "keep"}
        growth, dropped = _decide(store, growth, on_change, tell)
        chosen.mark_redone(store, tell)
        # The notice comes before the generation is saved, so a kill may repeat it but not lose it.
        if is_revised and on_change != "recompute" and (news := revisions.notice(growth.new)):
            warn(f"{path.name}: {news}")
        growth = forget(growth, plan, dropped)
        if dropped or _layout(growth.new) != _layout(growth.old):
            is_local = rebuild(store, growth, dropped, plan)
            lock.follow()
            if for_jobs and not is_local:
                _outwait_nodes(lock, tell)
        elif _asked(growth.new) != _asked(growth.old):
            store.grid = Grid(growth.new)
            store.set_statuses({Status.skipped: Status.pending}, asked=True)
        if is_revised and not (path / GENERATION).is_dir():
            store.add_variable(GENERATION)
            store.sync()
        save_growth(lock.writer, growth)
        store = WritableStore(lock.writer)
        store.set_statuses({Status.pending: Status.skipped}, asked=False)
        for news in settle_doubts(store, retried, keep=on_change == "keep"):
            warn(news)
        chosen.mark_waiting(store)
        if retry:
            store.retry()
        for news in settle_kept_files(store, keep=on_change == "keep"):
            warn(news)
        if store.manifest.generation:
            revisions.reopen(store, outdated=on_change == "recompute")
            revisions.note_generations(store, store.manifest)
            store.save_manifest()
        settle_needs(store, kept, tell)
        yield store, lock


def _announced_growth(plan: Plan, path: Path, warn: Tell) -> Growth:
    """Return the `planned_growth`, and speak of its layout before a wasteful store is built."""
    growth = planned_growth(plan, path)
    if note := layout_note(plan, growth.old, growth.new):
        warn(note)
    return growth


def _outwait_nodes(lock: Lock, tell: Tell) -> None:
    """Wait until no node remembers the way to the old layout, which has just been removed.

    A job would end there before any code of ours ran, since the scheduler could not open its log.
    """
    folder, seconds = lock.writer.store / PRIVATE, 0.0
    with suppress(OSError):
        if logs := list(folder.glob("logs/*")):
            used = max(file.stat().st_mtime for file in (*logs, *folder.glob("state.json")))
            seconds = _FORGETTING - max(file_clock(lock.writer.folder) - used, 0)
    if seconds > 0:
        tell(f"Waiting {seconds:.0f} s, until the nodes of the last jobs see the changed store.")
        time.sleep(seconds)


def _layout(manifest: Manifest) -> object:
    grid = Grid(manifest)
    names = grid.dims, grid.columns, grid.variables(), grid.measures(), grid.room
    return names, grid.shape, grid.dependencies(), manifest.history_marks, manifest.keeps_files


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
        f"The sweep does not replace {plural(counts[side, label], 'outdated result')} of "
        f'{label}, which --recompute moves to "{aside}".'
        for (side, aside), label in growth.origins.items()
    ]
