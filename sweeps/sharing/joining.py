"""From the manifests of several stores to one that has a place for every result of each.

Places are matched by their values, since each store has its values in an order of its own. An
option that varies becomes an axis, unless it is a column of the cases in some store.
"""

import itertools
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError, Mistakes
from ...base.status import Status
from ..planning.placing import case_positions, positions
from ..spec.table import Side
from ..spec.values import distinct, identity, product
from ..store.arrays import open_array
from ..store.attributes import all_versions
from ..store.entry import Entry, Use
from ..store.manifest import CASE, START, Axis, Manifest
from ..store.store import Store
from ..user.files import Owner, by_code
from .differences import differences, store_differences
from .generations import join_generations

Places = dict[str, dict[int, int]]
"""For each axis of a label in the joined store: the offset in its own store of each index."""


@dataclass
class Source:
    """One of the stores that are merged."""

    name: str
    store: Store
    places: dict[Owner, Places] = field(default_factory=dict)
    generations: list[int] = field(default_factory=list)
    """The number that each of its generations has in the joined store."""


def join(sources: Sequence[Source]) -> Manifest:
    """Return the joined manifest, and fill in the `places` and `generations` of each source.

    The first source gives the name and the text of the sweep.
    """
    all_of = [source.store.manifest for source in sources]
    for a, b in itertools.combinations(sources, 2):
        if found := list(store_differences(a.store.manifest, b.store.manifest, (a.name, b.name))):
            raise InputError(*found)
    marks = [each.history_marks for each in all_of if each.history_marks is not None]
    versions = (all_versions(source.store.manifest, source.store.path) for source in sources)
    made = {each.labels for source in sources for each in source.store.grid.combinations}
    manifest = replace(
        all_of[0],
        sides={side: [] for side in all_of[0].sides},
        axes=[],
        layout=max(each.layout for each in all_of),
        starts=max(each.starts for each in all_of),
        asked_starts=max(each.asked_starts for each in all_of),
        refused=sorted({labels for each in all_of for labels in each.refused} - made),
        recorded=distinct(key for each in all_of for key in each.recorded),
        measures={key: name for each in all_of for key, name in each.measures.items()},
        history_marks=max(marks, default=None),
        kept=distinct(change for each in all_of for change in each.kept),
        keeps_files=any(each.keeps_files for each in all_of),
        byte_hashes={code: h for each in all_of for code, h in each.byte_hashes.items()},
        earlier_chunks=[],
        refinement={},
        only="",
        redo=[],
        versions=distinct(itertools.chain(*versions)),
    )
    mistakes = Mistakes()
    for side in manifest.sides:
        _join_axes(manifest, side, all_of)
        for label in distinct(label for each in all_of for label in each.labels(side)):
            with mistakes.at(f'{side} "{label}"'):
                manifest.sides[side].append(_joined_entry(manifest, (side, label), sources))
    mistakes.raise_any()
    for source, numbers in zip(sources, join_generations(manifest, all_of), strict=True):
        source.generations = numbers

    if any(_requests(each) != _requests(all_of[0]) for each in all_of):
        return replace(manifest, allowed={}, counts=[], links=[], asks_too_much=True)
    for side, entries in manifest.sides.items():
        for entry in entries:
            entry.request = all_of[0][side, entry.label].request
    return manifest


def _requests(manifest: Manifest) -> object:
    """Return all that decides which runs a store's latest sweep asks for."""
    asked = {(s, e.label): e.request for s, entries in manifest.sides.items() for e in entries}
    runs = manifest.allowed, manifest.counts, manifest.links, manifest.asked_starts
    return manifest.axes, runs, manifest.asks_too_much, asked


def _join_axes(manifest: Manifest, side: Side, all_of: Sequence[Manifest]) -> None:
    """Add one side's axes to `manifest`. The first store's values and cases come first."""
    columns = dict.fromkeys(key for each in all_of for key in each.columns(side))
    axes = [axis for each in all_of for axis in each.axes if axis.side == side]
    for key in sorted({axis.key for axis in axes} - columns.keys()):
        manifest.axes.append(joined := Axis(side, key, []))
        if key == CASE:
            joined.columns = {column: [] for column in columns}
        for axis in (axis for axis in axes if axis.key == key):
            if key != CASE:
                positions(joined, axis.values)
            elif axis.columns.keys() == columns.keys():
                case_positions(joined, axis.columns)


def _joined_entry(manifest: Manifest, owner: Owner, sources: Sequence[Source]) -> Entry:
    """Return one entry for a label, or raise an error that says how the stores differ in it."""
    side, having = owner[0], [source for source in sources if source.store.manifest.entry(*owner)]
    columns = manifest.columns(side).keys()
    has_cases = any(
        {CASE, *columns} & {*entry.placement.axes}
        or any(entry.definition.options.get(key) is not None for key in columns)
        for entry in (source.store.manifest[owner] for source in having)
    )
    entries = [_moved(manifest, owner, source, has_cases) for source in having]
    for (a, one), (b, other) in itertools.combinations(zip(having, entries, strict=True), 2):
        if found := list(differences(manifest, side, one, other, (a.name, b.name))):
            raise InputError(*found)

    entry, *others = entries
    definition, provenance = entry.definition, entry.provenance
    for other in others:
        definition.options = other.definition.options | definition.options
        definition.record = distinct([*definition.record, *other.definition.record])
        entry.placement.cases = distinct([*entry.placement.cases, *other.placement.cases])
        for file, digest in other.provenance.files.items():
            uses = other.provenance.named_by.get(file)
            if uses and (file in provenance.named_by or file not in provenance.files):
                provenance.named_by[file] = distinct([*provenance.named_by.get(file, ()), *uses])
            else:  # Any run of one of the stores may have read it.
                provenance.named_by.pop(file, None)
            provenance.files[file] = digest and provenance.files.get(file, digest)
    if requests := [each.request for each in entries if each.request.asked is not None]:
        asked = [
            {key: distinct(i for r in requests for i in r.along(key))}
            for key in entry.placement.axes
        ]
        where = requests[0].where if len({request.where for request in requests}) == 1 else ""
        entry.request = replace(requests[0], asked=asked, numbering=[], where=where)
    return entry


def _moved(manifest: Manifest, owner: Owner, source: Source, has_cases: bool) -> Entry:
    """Return a source's entry as it stands on the axes of `manifest`, and note its `places`."""
    side, old, grid = owner[0], source.store.manifest, source.store.grid
    entry, columns = deepcopy(before := old[owner]), manifest.columns(side)
    options, dims = entry.definition.options, grid.dimensions(side)
    places, asked = source.places.setdefault(owner, {}), []
    unlisted = {key: [options.pop(key)] for key in options.keys() & columns.keys()}
    for axis in (axis for axis in manifest.axes if axis.side == side):
        if axis.key == CASE and has_cases:
            held = _held_cases(source.store, owner, {CASE, *columns})
            indices = case_positions(axis, product([old.values_at(side, held), unlisted]))
            entry.placement.cases = indices
        elif axis.key in before.placement.axes:
            held = {axis.key: list(range(grid.shape[dims[axis.key]]))}
            indices = positions(axis, grid.values(dims[axis.key]))
        elif options.get(axis.key) is not None:
            held, indices = {}, positions(axis, [options.pop(axis.key)])
        else:
            continue
        offsets, is_asked = np.zeros(len(indices), int), np.ones(len(indices), bool)
        for key, along in held.items():
            offsets += np.array(along, int) * grid.strides[dims[key]]
            is_asked &= np.isin(along, before.request.along(key))
        places[axis.key] = dict(zip(indices, offsets.tolist(), strict=True))
        asked.append({axis.key: list(itertools.compress(indices, is_asked))})
    entry.placement.axes = sorted(places)
    entry.definition.given = [key for key in entry.definition.given if key in options]
    entry.request.asked = None if before.request.asked is None else asked
    _move_provenance(manifest, side, source, entry)
    return entry


def _held_cases(store: Store, owner: Owner, keys: set[str]) -> dict[str, list[int]]:
    """Return the indices of a label's settings along those of its axes that are among `keys`."""
    (side, label), grid, placement = owner, store.grid, store.manifest[owner].placement
    dims = grid.dimensions(side)
    if not (cased := [key for key in dims if key in keys and key in placement.axes]):
        return {}
    if cased == [CASE]:
        return {CASE: placement.cases}
    # Only the statuses say which values along the axes have ever been asked for together.
    cut = {d: slice(1) for key, d in dims.items() if key not in placement.axes}
    number = store.manifest.labels(side).index(label)
    cut[grid.sides.index(side)] = slice(number, number + 1)
    every = range(len(grid.shape))
    statuses = open_array(store.path / "status")[tuple(cut.get(d, slice(None)) for d in every)]
    others = tuple(set(every) - {dims[key] for key in cased})
    indices: Sequence[Vector] = (statuses != Status.skipped).any(others).nonzero()
    return {key: along.tolist() for key, along in zip(cased, indices, strict=True)}


def _move_provenance(manifest: Manifest, side: Side, source: Source, entry: Entry) -> None:
    """Give `entry` hashes of today's form, and the uses of its files in `manifest`."""
    old, record = source.store.manifest, entry.provenance
    codes = {digest: code for code, digest in manifest.byte_hashes.items()}
    files = by_code(record.files, source.store.path.parent / old.folder)
    record.files = {file: digest and codes.get(digest, digest) for file, digest in files.items()}

    @cache
    def indices(key: str) -> list[int]:
        """Return the new index of the value that an option has at each old index."""
        new = {identity(value): i for i, value in enumerate(_values(manifest, side, key))}
        return [new.get(identity(value), -1) for value in _values(old, side, key)]

    def moved(use: Use) -> Use:
        return {key: index if key == START else indices(key)[index] for key, index in use.items()}

    record.named_by = {file: list(map(moved, uses)) for file, uses in record.named_by.items()}


def _values(manifest: Manifest, side: Side, key: str) -> list[Any]:
    """Return the values of an option, along its own axis or along the cases."""
    axis = manifest.axis(side, key)
    return axis.values if axis else manifest.columns(side)[key]
