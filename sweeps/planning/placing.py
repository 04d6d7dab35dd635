"""Giving the settings of tables their places along a store's axes.

An option that varies has one home on its side of the store: an axis of its own, or a column of the
cases. It keeps the home that it first had, so that no result ever moves between the two. Every
table that has the option stands at its own value there, and so a cell's labels are true of its run.
"""

from collections.abc import Iterable
from typing import Any

from ...base.errors import InputError
from ..spec.table import Side, Table
from ..spec.values import Columns, height, identity, product, row_identities
from ..store.entry import Entry
from ..store.manifest import CASE, Axis, Manifest


def make_homes(manifest: Manifest, side: Side, tables: list[Table], own: Iterable[str]) -> None:
    """Add the axes and columns that `tables` need, and place the earlier entries on them.

    The axes in `own` become columns, as the options of listed cases do.
    """
    columns, listed = manifest.columns(side), (key for table in tables for key in table.cases.keys)
    cased = {key for key in (*listed, *own) if not manifest.axis(side, key)}
    if cased and not columns:
        manifest.axes.append(Axis(side, CASE, [], columns))
    for key in {key for table in tables for key in table.axes} - cased - columns.keys():
        if manifest.axis(side, key) is None:
            manifest.axes.append(Axis(side, key, []))
    manifest.axes.sort(key=lambda axis: (axis.side, axis.key))
    if added := sorted(cased - columns.keys()):
        _add_columns(manifest, side, added)
    spread(manifest, side, manifest.sides[side])


def _add_columns(manifest: Manifest, side: Side, keys: list[str]) -> None:
    """Add options to the cases. An old case takes the values of the first label that had it."""
    axis = manifest.axis(side, CASE)
    assert axis is not None
    for key in keys:
        axis.columns[key] = column = [None] * len(axis.values)
        for entry in reversed(manifest.sides[side]):
            value = entry.definition.options.setdefault(key, None)
            for i in entry.placement.cases:
                column[i] = value


def spread(manifest: Manifest, side: Side, entries: Iterable[Entry]) -> None:
    """Turn each fixed option that has come to vary in the store into a place there."""
    cases = manifest.axis(side, CASE)
    for entry in entries:
        options, placed = entry.definition.options, entry.placement
        for key, value in list(options.items()):
            if value is not None and (axis := manifest.axis(side, key)):
                positions(axis, [options.pop(key)])
                placed.axes = sorted([*placed.axes, key])
        if cases and (keys := options.keys() & cases.columns):
            own = {key: [options.pop(key)] for key in keys}
            if placed.cases or any(column != [None] for column in own.values()):
                held = manifest.values_at(side, {CASE: placed.cases}) if placed.cases else {}
                held = {key: column for key, column in held.items() if key not in own}
                placed.cases = case_positions(cases, product([held, own]))
                placed.axes = sorted({*placed.axes, CASE})


def positions(axis: Axis, values: list[Any]) -> list[int]:
    """Return the index of each of `values` along `axis`, to which any new ones are appended."""
    index = {identity(value): i for i, value in enumerate(axis.values)}
    for value in values:
        if index.setdefault(identity(value), len(index)) == len(axis.values):
            axis.values.append(value)
    return [index[identity(value)] for value in values]


def case_positions(axis: Axis, cases: Columns) -> list[int]:
    """Return the index of each case along `axis`, appending new ones. Absent options are unset."""
    columns = [cases.get(key) or [None] * height(cases) for key in axis.columns]
    index = {row: i for i, row in enumerate(row_identities(axis.columns.values()))}
    rows, known, added = list(row_identities(columns)), len(axis.values), list[int]()
    for i, row in enumerate(rows):
        if row not in index:
            index[row] = known + len(added)
            added.append(i)
    for old, new in zip(axis.columns.values(), columns, strict=True):
        old += [new[i] for i in added]
    axis.values += range(known, known + len(added))
    return [index[row] for row in rows]


def place(manifest: Manifest, table: Table, entry: Entry, before: Entry | None) -> None:
    """Give `entry`, which has all the fixed options of `table`, the places that it asks for."""
    side, groups, options = table.side, list(table.factors), entry.definition.options
    axes, columns = {a.key: a for a in manifest.axes if a.side == side}, manifest.columns(side)
    for key in sorted(options.keys() & {*axes, *columns}):
        if options[key] is not None:
            groups.append({key: [options.pop(key)]})
        elif key in columns:
            del options[key]
    # The groups that set any column make the cases together, where the first of them stands.
    cased = [g for g, group in enumerate(groups) if group.keys() & columns]
    order = sorted(range(len(groups)), key=lambda g: cased[0] if g in cased else g)
    numbering = [(height(group), order.index(g)) for g, group in enumerate(groups)]
    entry.request.numbering = [] if order == sorted(order) else numbering
    if cased:
        groups[cased[0]] = product([groups[g] for g in cased])
        groups = [group for g, group in enumerate(groups) if g not in cased[1:]]
    elif before and before.placement.cases:
        groups.append({next(iter(columns)): [None]})

    entry.request.asked = asked = []
    for group in groups:
        indices = {}
        if cases := {key: values for key, values in group.items() if key in columns}:
            if before and not before.placement.cases:  # Its results have every column unset.
                before.placement.cases = case_positions(axes[CASE], {})
                before.placement.axes = sorted([*before.placement.axes, CASE])
            indices[CASE] = case_positions(axes[CASE], cases)
            held = entry.placement.cases or (before.placement.cases if before else [])
            entry.placement.cases = list(dict.fromkeys([*held, *indices[CASE]]))
        for key in sorted(group.keys() - cases):
            if None in group[key]:
                raise InputError(
                    f"{table.place}: {key} is an axis of the store, so every case must set it. "
                    "Fill it in, or give another --store."
                )
            indices[key] = positions(axes[key], group[key])
        asked.append(indices)
    entry.placement.axes = sorted(key for group in asked for key in group)
    entry.definition.given = sorted(table.fixed.keys() & options.keys())
