"""From a store's manifest and a plan to the store's next manifest.

These are pure functions. They read no file, and change none of their arguments.
"""

from collections.abc import Hashable, Iterable, Mapping
from copy import deepcopy
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from typing import Any

from ..runs.findings import Checked
from ..runs.registry import kind_named
from ..spec.table import Labels
from ..spec.values import describe, digest, distinct, identity, single
from ..store.combination import packed, packed_numbers
from ..store.entry import Definition, Entry, Provenance, Request, Use
from ..store.manifest import CASE, START, Manifest, stored_side
from ..user import pickles
from ..user.files import Hashes, Owner
from . import placing
from .changes import Change, changes, is_revised
from .own_axes import own_axes
from .plan import Plan, revision_of


@dataclass(frozen=True)
class Growth:
    old: Manifest
    new: Manifest
    changes: list[Change]
    pickles: dict[str, bytes]
    refused: dict[Labels, list[int]]
    """The settings of each combination at which the plan has found that no run can be made."""
    origins: dict[Owner, str] = field(default_factory=dict)
    """For each label that has been set aside, the label whose old results it takes."""
    keeps_all: bool = False
    """Whether those labels take even the results that will be made again."""


def grow(stored: Manifest, plan: Plan, hashes: Hashes, layout: str = "") -> Growth:
    """Return the manifest that has room for everything in `stored` and everything in `plan`.

    `hashes` has the present hash of each file that `stored` lists for the plan's labels.
    """
    old, sweep, recording = _in_todays_terms(stored, plan), plan.sweep, plan.recording
    new = replace(deepcopy(old), name=sweep.name, sweep=sweep.text, threads=plan.threads)
    new.layout, new.asks_too_much = layout, False
    new.asked_starts, new.starts = plan.starts.count, max(old.starts, plan.starts.count)
    new.recorded = distinct([*old.recorded, *recording.widths])
    if recording.history_marks is not None:
        new.history_marks = max(recording.history_marks, old.history_marks or 0)
    new.keeps_files |= any("keep" in table.surroundings.get("files", {}) for table in plan.tables)
    refused = {labels: list(plan.estimate(labels).refusals) for labels in plan.resources}
    new.refused = sorted(filter(plan.is_refused, refused))
    new.allowed = {labels: packed(mask) for labels, mask in plan.allowed.items()}
    new.counts = [[*labels, packed_numbers(counts)] for labels, counts in plan.counts.items()]
    new.refinement = asdict(plan.refinement) if plan.refinement else {}
    new.links = [link.to_json() for link in plan.links]

    found, files = list[Change](), {}
    for side, tables in plan.sides.items():
        for entry in new.sides[side]:
            entry.request.asked = None
        own = own_axes(plan, side) if layout else ()
        placing.make_homes(new, side, [checked.table for checked in tables], own)
        for checked in tables:
            table, before = checked.table, new.entry(side, checked.table.label)
            entry = _entry(new, plan, checked, before)
            if entry.definition.pickle:
                kept = {"function": table.pickled, "options": table.fixed}
                files[entry.definition.pickle] = pickles.dumps(kept)
            if before is None:
                new.sides[side].append(entry)
            else:
                entry.provenance = _inherited(entry.provenance, before.provenance, hashes)
                new.sides[side][new.labels(side).index(table.label)] = entry
                found += changes(before, entry, checked, old, plan)
    _begin_generation(new, old)
    return Growth(old, new, found, files, refused)


def set_aside(growth: Growth, owners: Iterable[Owner], keeps_all: bool = False) -> Growth:
    """Give the old results of each of these labels a label of their own."""
    old, new, origins = growth.old, deepcopy(growth.new), {}
    for side, label in owners:
        if keeps_all and new.generation:
            new[side, label].provenance.generations = []
        kept = deepcopy(old[side, label])
        while new.entry(side, kept.label):
            kept.label += " (kept)"
        kept.request.asked, origins[side, kept.label] = None, label
        unset = dict.fromkeys(new.columns(side).keys() - old.columns(side))
        kept.definition.options = unset | kept.definition.options
        new.sides[side].append(kept)
        placing.spread(new, side, [kept])
    _begin_generation(new, old)
    return replace(growth, new=new, origins=origins, keeps_all=keeps_all)


def forget(growth: Growth, plan: Plan, dropped: list[Change]) -> Growth:
    """A label that loses all its old results has no outputs, and only the files it reads now."""
    emptied = {change.owner for change in dropped if not change.is_partial}
    if not emptied:
        return growth
    new = deepcopy(growth.new)
    for checked in (checked for checked in plan.checked if checked.table.owner in emptied):
        entry = new[checked.table.owner]
        named_by = {f: by for f, by in entry.provenance.named_by.items() if f in checked.uses}
        entry.provenance = replace(entry.provenance, files=dict(checked.files), named_by=named_by)
        if new.schema.finds_outputs:
            entry.definition.record = []
            given = {key for each in new.entries() for key in each.definition.record}
            new.recorded = [key for key in new.recorded if key in given]
    return replace(growth, new=new)


def _in_todays_terms(stored: Manifest, plan: Plan) -> Manifest:
    """Return `stored` without the differences that only a new release of ours has made."""
    manifest = deepcopy(stored)
    digests = {then: now for checked in plan.checked for then, now in checked.released.items()}
    for entry in manifest.entries():
        definition = entry.definition
        definition.code = definition.code and digests.get(definition.code, definition.code)
        definition.options = {k: _rehashed(v, digests) for k, v in definition.options.items()}
    for axis in manifest.axes if digests else ():
        axis.values = [_rehashed(value, digests) for value in axis.values]
    # A default of ours that changed with a revision is no change of the user's.
    for checked in plan.checked:
        if (found := manifest.entry(*checked.table.owner)) and is_revised(found, checked.table):
            options = found.definition.options
            for key in options.keys() - found.definition.given:
                if checked.is_built_in or key in plan.kind.stop.model_fields:
                    options[key] = describe(checked.defaults.get(key))
    return manifest


def _rehashed(value: Any, digests: Mapping[str, str]) -> Any:
    if isinstance(value, dict) and (now := digests.get(str(value.get("sha256")))):
        return {"sha256": now}
    return value


def _begin_generation(new: Manifest, old: Manifest) -> None:
    """Begin a generation in `new` if the revision of any label has changed, asked for or not."""
    for side, entries in new.sides.items():
        for entry in entries:
            named = side, entry.definition.name, entry.definition.is_object
            now, record = kind_named(*named).revision(*named), entry.provenance
            if now != record.revisions[-1]:
                record.revisions = [*map(record.revision_in, range(old.generation + 1)), now]


def _entry(manifest: Manifest, plan: Plan, checked: Checked, before: Entry | None) -> Entry:
    """Return the entry for a table, after giving its values places on the axes of `manifest`."""
    table = checked.table
    options = {key: describe(value) for key, value in (checked.defaults | table.fixed).items()}
    options = {key: value for key, value in options.items() if key not in table.axes}
    sizes = {key: single((table.resources or {}).get(key)) for key in ("threads", "ranks")}
    entry = Entry(
        table.label,
        definition := Definition(
            table.name, options, code=checked.code, surroundings=table.surroundings
        ),
        request=Request(design=table.cases.design, where=table.where, **sizes),
        provenance=Provenance(dict(checked.files), revisions=[revision_of(table)]),
    )
    if whole := plan.before_where.get(table.owner):
        # The settings that ``where`` leaves out have cells too, which are skipped.
        placing.place(manifest, whole, unnarrowed := deepcopy(entry), before)
        entry.placement.cases = unnarrowed.placement.cases
    placing.place(manifest, table, entry, before)
    entry.provenance.named_by = _partial_uses(manifest, plan, checked, entry)
    if table.pickled or any(describe(value) is not value for value in table.fixed.values()):
        name = digest([stored_side(table.side), table.label, checked.code, options])
        definition.pickle = f"{name[:24]}.pickle"
    if table.side == manifest.first_side:
        definition.start = plan.kind.start_settings(plan.starts, plan.assessments[table.label])
        definition.record = sorted(plan.recording.widths)
        if before and manifest.schema.finds_outputs:
            definition.record = before.definition.record
    return entry


def _inherited(planned: Provenance, before: Provenance, hashes: Hashes) -> Provenance:
    """Add to what the plan has seen the past revisions, and the files that only runs have seen."""
    files, named_by = dict(planned.files), dict(planned.named_by)
    for file, then in before.files.items():
        uses = before.named_by.get(file, [])
        is_unasked = bool(uses) and file not in hashes and file not in planned.files
        if then is None or is_unasked:
            # The file is an output, or belongs to values that are no longer asked for.
            files[file] = then
        elif file not in files and hashes.get(file):
            files[file] = hashes[file]
        if uses and (is_unasked or file in named_by):
            named_by[file] = distinct([*uses, *named_by.get(file, [])])
    return replace(before, files=files, named_by=named_by)


def _partial_uses(
    manifest: Manifest, plan: Plan, checked: Checked, entry: Entry
) -> dict[str, list[Use]]:
    """Return the uses of each file that only some values of the options name, or read at all."""
    table, fixed = checked.table, entry.definition.options

    @cache
    def indices(key: str) -> dict[Hashable, int]:
        along = CASE if key in manifest.columns(table.side) else key
        asked = entry.request.along(along)
        values = map(identity, manifest.values_at(table.side, {along: asked})[key])
        return dict(zip(values, asked, strict=True))

    def is_covered(setting: int, uses: list[dict[str, Any]]) -> bool:
        options = table.options(setting)
        return any(all(k == START or options.get(k) == v for k, v in u.items()) for u in uses)

    found = {}
    for file, uses in checked.uses.items():
        placed = [
            {
                k: v if k == START else indices(k)[identity(v)]
                for k, v in u.items()
                if k not in fixed
            }
            for u in uses
        ]
        if all(placed) and all(is_covered(s, uses) for s in plan.readers(table).get(file, ())):
            found[file] = distinct(placed)
    return found
