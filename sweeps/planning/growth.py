"""How a plan relates to the store that earlier plans filled: what is new, and what has changed."""

import math
import os
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ...base.errors import InputError
from ...base.options import spell
from ...solvers.loop.solver import Stop
from ..spec.table import SIDES, Side, Table
from ..spec.values import describe, digest, distinct, identity, row_identities, single
from ..store.grid import packed
from ..store.manifest import CASE, Entry, Manifest
from ..user import pickles
from ..user.files import Hashes, by_code, byte_hashes, key_hash
from ..user.sources import CODE
from ..worker.builder import declaration, revision
from ..worker.survey import PROBLEMS_BUILT, Checked
from . import placing
from .plan import Plan


@dataclass(frozen=True)
class Change:
    """A difference that makes results in the store no longer what the sweep would give."""

    side: Side
    label: str
    what: str
    only: tuple[str, int] | None = None
    """An option and an index, if only the results with its value there are affected."""
    placeable: bool = True
    """Whether the old results could stay under this label."""


@dataclass
class Growth:
    old: Manifest
    new: Manifest
    changes: list[Change]
    pickles: dict[str, bytes]
    origins: dict[tuple[Side, str], str] = field(default_factory=dict)
    """The old label of each entry that has been given another."""
    keeps_all: bool = False
    """Whether a label that is set aside gets even the results that will be made again."""
    read_now: dict[tuple[Side, str], Hashes] = field(default_factory=dict)

    def forget(self, side: Side, label: str) -> None:
        """With no old results left, a label has no outputs, and only the files it reads now."""
        entry = self.new.entry(side, label)
        assert entry is not None
        entry.files = dict(self.read_now[side, label])
        entry.named_by = {file: by for file, by in entry.named_by.items() if file in entry.files}
        if self.new.has_tasks:
            entry.record = []
            given = {key for task in self.new.problems for key in task.record}
            self.new.recorded = [key for key in self.new.recorded if key in given]

    def spare_label(self, side: Side, label: str) -> str:
        """The label to which old results of `label` would move."""
        while self.new.entry(side, label):
            label += " (kept)"
        return label

    def set_aside(self, side: Side, label: str) -> str:
        """Keep the old results of `label` under a label of their own, and return it."""
        old, new = self.old.entry(side, label), self.new.entry(side, label)
        assert old is not None and new is not None
        if self.new.generation and self.keeps_all:
            new.generations = []
        aside = self.spare_label(side, label)
        self.new.entries(side).append(kept := replace(deepcopy(old), label=aside, asked=None))
        self.origins[side, aside] = label
        kept.options = (
            dict.fromkeys(self.new.columns(side).keys() - self.old.columns(side)) | kept.options
        )
        placing.spread(self.new, side, [kept])
        self.revise()
        return aside

    def revise(self) -> None:
        """Begin a generation if the revision of any label has changed, asked for or not."""
        for side in SIDES:
            for entry in self.new.entries(side):
                now = revision(side, entry.name, entry.code is not None)
                if now != entry.revisions[-1]:
                    so_far = map(entry.revision_in, range(self.old.generation + 1))
                    entry.revisions = [*so_far, now]


def grow(old: Manifest, plan: Plan, store: Path) -> Growth:
    """The manifest that has room for everything in `old` and everything in `plan`."""
    if old.problems and old.has_tasks != plan.sweep.has_tasks:
        held = "tasks" if old.has_tasks else "problems and solvers"
        raise InputError(
            f"{store}: holds a sweep of {held}, and this is not. Give another --store."
        )
    text = old.to_json()
    for checked in (*plan.problems, *plan.solvers):
        for then, now in checked.released.items():
            text = text.replace(then, now)
    old, new = Manifest.from_json(text), Manifest.from_json(text)
    for entry, copy in zip(old.problems + old.solvers, new.problems + new.solvers, strict=True):
        entry.files = by_code(entry.files, plan.sweep.folder)
        copy.files = dict(entry.files)
    for checked in (*plan.problems, *plan.solvers):
        _follow_defaults(old, checked)
        _follow_defaults(new, checked)
    new.has_tasks = plan.sweep.has_tasks
    new.name, new.sweep, new.threads = plan.sweep.name, plan.sweep.text, plan.threads
    new.folder = os.path.relpath(plan.sweep.folder.resolve(), store.parent)
    new.asked_starts, new.starts = plan.starts.count, max(old.starts, plan.starts.count)
    new.recorded = distinct([*old.recorded, *plan.record])
    if "history" in plan.record:
        marks = plan.history_marks()
        if old.history_marks is not None and bool(old.history_marks) != bool(marks):
            kind = "true" if old.history_marks else '"all"'
            raise InputError(
                f"{plan.sweep.origin}, [record]: {store} has history = {kind}, and a store has "
                "only one kind. Keep to that, or give another --store."
            )
        new.history_marks = marks and max(marks, old.history_marks or 0)
    refusals = (((p.label, s.label), plan.refusal(p, s)) for p, s in plan.pairs())
    new.refused = sorted(labels for labels, refusal in refusals if refusal and refusal[1])

    growth = Growth(old, new, [], {})
    for side, tables in zip(SIDES, (plan.problems, plan.solvers), strict=True):
        for entry in new.entries(side):
            entry.asked = None
        placing.make_homes(new, side, [checked.table for checked in tables])
        for checked in tables:
            _enter(growth, plan, checked)
    growth.revise()
    for entry in (*new.problems, *new.solvers):
        new.byte_hashes |= byte_hashes(entry.files, plan.sweep.folder)
    return growth


def _is_revised(old: Entry, checked: Checked) -> bool:
    return old.name == checked.table.name and set(old.revisions) != {checked.revision}


def _follow_defaults(manifest: Manifest, checked: Checked) -> None:
    """A default of ours that changed with a revision is no change of the user's."""
    table = checked.table
    if (entry := manifest.entry(table.side, table.label)) and _is_revised(entry, checked):
        for key in entry.options.keys() - entry.given:
            if declaration(table) or key in Stop.model_fields:
                entry.options[key] = describe(checked.defaults.get(key))


def _enter(growth: Growth, plan: Plan, checked: Checked) -> None:
    table, new = checked.table, growth.new
    side, entries = table.side, new.entries(table.side)
    options = {key: describe(value) for key, value in (checked.defaults | table.fixed).items()}
    options = {key: value for key, value in options.items() if key not in table.axes}
    before = new.entry(side, table.label)
    entry = Entry(table.label, table.name, options, [], [], None, checked.code)
    entry.files, entry.revisions = dict(checked.files), [checked.revision]
    entry.design, entry.where = table.design, table.where
    entry.threads = single((table.resources or {}).get("threads"))
    if whole := plan.before_where.get((side, table.label)):  # its other cells are there, skipped
        placing.place(new, whole, unnarrowed := replace(entry, options=dict(options)), before)
        entry.cases = unnarrowed.cases
    placing.place(new, table, entry, before)
    for (problem, solver), mask in plan.allowed.items():
        if (side, table.label) == ("solver", solver):
            entry.allowed[problem] = packed(mask)
    for key, files in _files_of_one_value(plan, table).items():
        if key not in options:
            along = CASE if key in new.columns(side) else key
            indices = entry.asked_along(along)
            values = map(identity, new.values_at(side, {along: indices})[key])
            index = dict(zip(values, indices, strict=True))
            entry.named_by |= {file: (key, index[value]) for file, value in files.items()}
    if table.pickled or any(describe(value) is not value for value in table.fixed.values()):
        entry.pickle = f"{digest([side, entry.label, entry.code, options])[:24]}.pickle"
        growth.pickles[entry.pickle] = pickles.dumps(
            {"function": table.pickled, "options": table.fixed}
        )
    if side == "problem":
        entry.start = _start_settings(plan, table.label)
        entry.record = before.record if before and table.is_task else sorted(plan.record)

    growth.read_now[side, table.label] = checked.files
    if before is None:
        entries.append(entry)
        return
    entries[entries.index(before)] = entry
    entry.revisions, entry.generations = before.revisions, before.generations
    growth.changes += _option_changes(before, entry, checked, growth.old)
    growth.changes += _file_changes(before, entry, checked, plan.sweep.folder)
    growth.changes += _new_files(growth.old, entry, checked, plan)
    growth.changes += _sweep_changes(before, entry, plan.sweep.origin)


def _option_changes(old: Entry, new: Entry, checked: Checked, stored: Manifest) -> Iterator[Change]:
    table = checked.table

    def change(what: str, placeable: bool = True) -> Change:
        return Change(table.side, new.label, f"{table.place}: {what}", None, placeable)

    if old.name != new.name:
        yield change(f"the label stood for {spell(old.name)}.", old.axes == new.axes)
        return
    if old.code != new.code:
        what = (
            "the program" if table.is_program else "the function's code, or a value that it uses,"
        )
        yield change(f"{what} has changed.")
    for key in sorted(set(old.axes) ^ set(new.axes)):
        was, now = ("set", "unset") if key in old.axes else ("unset", "set along an axis")
        advice = _lost_default(stored, checked, key) if key in old.axes else ""
        yield change(f"{key} was {was}, and is now {now}.{advice}", placeable=False)
    for key in sorted({*old.options, *new.options} - {*old.axes, *new.axes}):
        # An option that a later release added had, in effect, its default all along.
        before, now = (e.options.get(key, describe(checked.defaults.get(key))) for e in (old, new))
        if identity(before) != identity(now):
            yield change(f"{key} was {spell(before)}, and is now {spell(now)}.")


def _lost_default(stored: Manifest, checked: Checked, key: str) -> str:
    """The manifest does not say whether a label's one place on an axis was given or a default."""
    table = checked.table
    entry, axis = stored.entry(table.side, table.label), stored.axis(table.side, key)
    if not (entry and axis and _is_revised(entry, checked) and len(entry.asked_along(key)) == 1):
        return ""
    value = spell(axis.values[entry.asked_along(key)[0]])
    return (
        f" Its results stand at {value} on that axis of the store, and revision {checked.revision} "
        f"of {table.name} has no default there. To go on as before, set {key} = {value}."
    )


def _readers(plan: Plan, table: Table) -> dict[str, list[int]]:
    return plan.assessments[table.label].readers if table.side == "problem" else {}


def _files_of_one_value(plan: Plan, table: Table) -> dict[str, dict[str, Any]]:
    """By option: the files that one of its values names and nothing else reads, with that value."""
    namers: dict[str, list[tuple[str, Any]]] = {}
    for file, key, value in plan.named_files(table):
        namers.setdefault(file, []).append((key, value))
    found: dict[str, dict[str, Any]] = {}
    for file, ((key, value), *others) in namers.items():
        others += ((key, table.options(s).get(key)) for s in _readers(plan, table).get(file, ()))
        if all(other == (key, value) for other in others):
            found.setdefault(key, {})[file] = value
    return found


def _file_changes(old: Entry, new: Entry, checked: Checked, folder: Path) -> Iterator[Change]:
    """Also carries over to `new` the files that only runs, and not the plan, have seen."""
    for file, before in old.files.items():
        only = old.named_by.get(file)
        if before is None or (only and file not in checked.files):
            # It is output, or belongs to a value that is no longer asked for.
            new.files[file] = before
            new.named_by |= {file: only} if only else {}
            continue
        now = new.files.get(file, key_hash(file, folder))
        if now is not None:
            new.files[file] = now
        if now != before and new.files.get(file, "") is not None:
            what = f"{checked.table.place}: the file {file} has {'changed' if now else 'gone'}."
            if now and now.startswith(CODE) and not before.startswith(CODE):
                what += " The store hashed its comments too; if only they differ, keep the results."
            yield Change(checked.table.side, new.label, what, only and (only[0], only[1]))


def _new_files(manifest: Manifest, new: Entry, checked: Checked, plan: Plan) -> Iterator[Change]:
    """Files that are now read for a setting which was built without them, as through a glob."""
    table = checked.table
    if (old := manifest.entry(table.side, table.label)) is None or old.asked is None:
        return
    if math.prod(len(next(iter(group.values()))) for group in old.asked) > PROBLEMS_BUILT:
        return  # not every setting was built then, so its files may just not have been seen
    groups = [manifest.values_at(table.side, group) for group in old.asked]
    groups += [{key: [value]} for key, value in old.options.items()]
    asked = [(list(group), set(row_identities(group.values()))) for group in groups]
    known = {key for group in groups for key in group}

    def was_built(setting: int) -> bool:
        given = table.options(setting)
        options = {key: identity(describe(v)) for key, v in (checked.defaults | given).items()}
        rows = (tuple(map(options.get, keys)) in held for keys, held in asked)
        return given.keys() <= known and all(rows)

    for file, settings in _readers(plan, table).items():
        if file not in old.files and new.files.get(file) and any(map(was_built, settings)):
            yield Change(table.side, new.label, f"{table.place}: it now reads {file} too.")


def _sweep_changes(old: Entry, new: Entry, origin: str) -> Iterator[Change]:
    for key, now in new.start.items():
        if identity(before := old.start.get(key, now)) != identity(now):
            what = f"{origin}, [start]: {key} was {spell(before)}, and is now {spell(now)}."
            if "standard" in (before, now):
                what += " With count = 1 the default is the problem's standard start."
            yield Change("problem", new.label, what)
    for name in sorted(set(new.record) - set(old.record)):
        what = f"{origin}, [record]: {name} is new, and the finished runs do not have it."
        yield Change("problem", new.label, what)


def _start_settings(plan: Plan, label: str) -> dict[str, Any]:
    starts = plan.starts
    settings = starts.model_dump(mode="json", exclude={"count"})
    if plan.sweep.has_tasks:
        return {"seed": starts.seed}
    assessment = plan.assessments[label]
    if starts.prefers_standard and (assessment.has_start or not assessment.settings):
        settings["distribution"] = "standard"
    elif starts.point is None:
        settings["distribution"] = starts.distribution or "normal"
    return settings
