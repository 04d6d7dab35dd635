"""The differences between a sweep and a store that make stored results out of date."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...base.options import spell
from ..runs.checking import SETTINGS_ASSESSED
from ..runs.findings import Checked, MovedLimit
from ..runs.registry import kind_of
from ..spec.needs import needs_of
from ..spec.table import Side, Table
from ..spec.values import describe, identity, row_identities
from ..store.entry import Entry, Use
from ..store.history import MARKS
from ..store.manifest import CASE, Manifest
from ..user.sources import CODE
from .plan import Plan, revision_of


@dataclass(frozen=True)
class Change:
    side: Side
    label: str
    what: str
    only: Sequence[Use] = ()
    """The results that are affected, if not all are."""
    placeable: bool = True
    """Whether the old results could stay under this label."""
    limits: Sequence[MovedLimit] = ()
    """If only limits have moved, these tell which results are affected."""

    @property
    def is_partial(self) -> bool:
        return bool(self.only or self.limits)

    @property
    def owner(self) -> tuple[Side, str]:
        return self.side, self.label


def changes(old: Entry, new: Entry, checked: Checked, stored: Manifest, plan: Plan) -> list[Change]:
    """Compare two entries that stand on the same axes. `stored` is the store's own manifest."""
    return [
        *(_with_history(c, stored, plan) for c in _option_changes(old, new, checked, stored)),
        *_need_changes(old, new, checked.table, stored),
        *_file_changes(old, new, checked.table),
        *_new_files(new, checked, stored, plan),
        *_section_changes(old, new, checked.table, plan.sweep.origin),
    ]


def is_revised(entry: Entry, table: Table) -> bool:
    """Whether any generation of `entry` had another revision than `table` has now."""
    is_same = entry.definition.name == table.name
    return is_same and set(entry.provenance.revisions) != {revision_of(table)}


def _option_changes(old: Entry, new: Entry, checked: Checked, stored: Manifest) -> Iterator[Change]:
    table, old_axes, new_axes = checked.table, {*old.placement.axes}, {*new.placement.axes}
    before, now = old.definition, new.definition

    def change(what: str, placeable: bool = True) -> Change:
        return Change(*table.owner, f"{table.place}: {what}", (), placeable)

    if before.name != now.name:
        yield change(f"the label stood for {spell(before.name)}.", old_axes == new_axes)
        return
    if before.code != now.code:
        is_on_path = now.code and not table.pickled
        what = "the program" if is_on_path else "the function's code, or a value that it uses,"
        yield change(f"{what} has changed.")
    yield from map(change, kind_of(table).outdating(before.surroundings, now.surroundings))
    for key in sorted(old_axes ^ new_axes):
        if key in old_axes:
            what = f"{key} was set, and is now unset.{_lost_default(stored, table, key)}"
        else:
            what = f"{key} was unset, and is now set along an axis."
        yield change(what, placeable=False)
    # An option that a later release added had, in effect, its default all along.
    keys = sorted({*before.options, *now.options} - old_axes - new_axes)
    defaults = {key: describe(checked.defaults.get(key)) for key in keys}
    were, are = ({k: each.options.get(k, defaults[k]) for k in keys} for each in (before, now))
    for key in (key for key in keys if identity(were[key]) != identity(are[key])):
        what = f"{key} was {spell(were[key])}, and is now {spell(are[key])}."
        if (limits := kind_of(table).moved_limits(checked, key, were, are)) is None:
            yield change(what)
        elif limits:
            what += " That outdates only the runs that it could have changed."
            yield replace(change(what), limits=limits)


def _with_history(change: Change, stored: Manifest, plan: Plan) -> Change:
    """A higher limit may lengthen the history. A run that outlasted the old one lacks the rest."""
    held = stored.history_marks
    if not (change.limits and held and (plan.recording.history_marks or 0) > held):
        return change
    beyond = MovedLimit("evaluations", None, MARKS[held - 1] + 1, math.inf)
    return replace(change, limits=[*change.limits, beyond])


def _lost_default(stored: Manifest, table: Table, key: str) -> str:
    """Return advice for an option that may have lost its default in a new revision.

    The manifest does not say whether a label's one place on an axis was given or was a default.
    """
    entry, axis = stored[table.owner], stored.axis(table.side, key)
    if not (axis and is_revised(entry, table) and len(asked := entry.request.along(key)) == 1):
        return ""
    value = spell(axis.values[asked[0]])
    return (
        f" Its results stand at {value} on that axis of the store, and revision "
        f"{revision_of(table)} of {table.name} has no default there. To go on as before, set "
        f"{key} = {value}."
    )


def _need_changes(old: Entry, new: Entry, table: Table, stored: Manifest) -> Iterator[Change]:
    """Find a change in the table's needs, and the values on a path that now follow another."""
    before, now = (each.definition.surroundings.get("needs", {}) for each in (old, new))
    if before != now:
        what = "[start] along" if table.side != "task" else "needs"
        yield Change(*table.owner, f"{table.place}: {what} has changed.")
        return
    for key in sorted({need.along for need in needs_of(table).values()} & {*table.axes}):
        axis = CASE if key in stored.columns(table.side) else key
        indices = stored[table.owner].request.along(axis)
        values = stored.values_at(table.side, {axis: indices}).get(key, [])
        was, are = _previous(values), _previous(table.axes[key])
        pairs = zip(map(identity, values), indices, strict=True)
        if moved := {value: i for value, i in pairs if are.get(value, was[value]) != was[value]}:
            first = spell(values[indices.index(next(iter(moved.values())))])
            what = (
                f"{table.place}: the value before {key} = {first} is another, so its path changes."
            )
            yield Change(*table.owner, what, [{key: i} for i in moved.values()])


def _previous(values: list[Any]) -> dict[Hashable, Hashable]:
    path = list(dict.fromkeys(map(identity, values)))
    return dict(zip(path, [None, *path], strict=False))


def _file_changes(old: Entry, new: Entry, table: Table) -> Iterator[Change]:
    files = new.provenance.files
    for file, before in old.provenance.files.items():
        now, is_output = files.get(file), file in files and files[file] is None
        if before is not None and now != before and not is_output:
            what = f"{table.place}: the file {file} has {'changed' if now else 'gone'}."
            if now and now.startswith(CODE) and not before.startswith(CODE):
                what += " The store hashed its comments too; if only they differ, keep the results."
            yield Change(*table.owner, what, old.provenance.named_by.get(file, ()))


def _new_files(new: Entry, checked: Checked, stored: Manifest, plan: Plan) -> Iterator[Change]:
    """Find files that are now read for a setting which was built without them, as by a glob."""
    table, old = checked.table, stored[checked.table.owner]
    if (factors := old.request.asked) is None:
        return
    if math.prod(len(next(iter(factor.values()))) for factor in factors) > SETTINGS_ASSESSED:
        return  # Not every setting was built then, so its files may just not have been seen.
    groups = [stored.values_at(table.side, factor) for factor in factors]
    groups += [{key: [value]} for key, value in old.definition.options.items()]
    asked = [(list(group), set(row_identities(group.values()))) for group in groups]
    known = {key for group in groups for key in group}

    def was_built(setting: int) -> bool:
        given = table.options(setting)
        options = {key: identity(describe(v)) for key, v in (checked.defaults | given).items()}
        rows = (tuple(map(options.get, keys)) in held for keys, held in asked)
        return given.keys() <= known and all(rows)

    for file, settings in plan.readers(table).items():
        is_new = file not in old.provenance.files and new.provenance.files.get(file)
        if is_new and any(map(was_built, settings)):
            yield Change(*table.owner, f"{table.place}: it now reads {file} too.")


def _section_changes(old: Entry, new: Entry, table: Table, origin: str) -> Iterator[Change]:
    for key, now in new.definition.start.items():
        if identity(before := old.definition.start.get(key, now)) != identity(now):
            what = f"{origin}, [start]: {key} was {spell(before)}, and is now {spell(now)}."
            if "standard" in (before, now):
                what += " With count = 1 the default is the problem's standard start."
            yield Change(*table.owner, what)
    for name in sorted({*new.definition.record} - {*old.definition.record}):
        what = f"{origin}, [record]: {name} is new, and the finished runs do not have it."
        yield Change(*table.owner, what)
