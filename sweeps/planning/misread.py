"""Finding the results in a store for which a file of cases was read differently.

Version 0.2.0 read each cell alone, so that ``sand`` became true. A store keeps the values that its
runs were given, and no run is reused for another value. But it does not keep the file. So a case
counts as misread if the file no longer asks for it, and has a new row that could be read as it.
"""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

from ...base.errors import InputError
from ...base.options import spell
from ..spec.cells import readings
from ..spec.spreadsheet import read_sheet
from ..spec.table import Table
from ..spec.values import Columns, identity, row_identities
from ..store.manifest import CASE, read_manifest

_CHANGES_SHOWN = 20


def misread_cases(table: Table, store: Path) -> list[str]:
    """Return a warning that lists the values of `table` that `store` has in another reading."""
    if table.cases.file is None or not (stored := _stored_cases(table, store)):
        return []
    changes = _changes(table, table.cases.file, stored)
    if not changes:
        return []
    if (more := len(changes) - _CHANGES_SHOWN) > 0:
        changes[_CHANGES_SHOWN:] = [f"and {more:,} more"]
    lines = [
        f"{table.cases.file.name} is now read differently than it was for {store.name}:",
        *(f"  {change}" for change in changes),
        "The earlier results stay under their old labels, but they were made with those wrong "
        "values, so leave them out. These rows are run as new cases.",
    ]
    return ["\n".join(lines)]


def _stored_cases(table: Table, store: Path) -> Columns:
    """Return the values that the options of the cases of `table` have had in `store`."""
    try:
        manifest = read_manifest(store)
    except InputError:  # There is no store yet, or it has a fault that is reported later.
        return {}
    if (entry := manifest.entry(table.side, table.label)) is None:
        return {}
    # An option that was an axis of the store before it was listed in cases is still an axis.
    groups = [{CASE: entry.placement.cases}, *(entry.request.asked or ())]
    found = [manifest.values_at(table.side, group) for group in groups]
    shared = [{key: values[key] for key in table.cases.keys if key in values} for values in found]
    return max(shared, key=len)


def _changes(table: Table, file: Path, stored: Columns) -> list[str]:
    """Describe each value in `stored` that is another reading of a cell of `file`."""
    asked = list(row_identities(table.axes[key] for key in stored))
    held = set(row_identities(stored.values()))
    left_behind = held.difference(asked)
    if not left_behind or held.issuperset(asked):
        return []

    sheet = read_sheet(file, table.cases.keys)
    row_of = {line: row for row, line in enumerate(sheet.lines)}
    known = {key: set(map(identity, column)) for key, column in stored.items()}
    changes: dict[Hashable, str] = {}
    for case, line in enumerate(table.cases.rows):
        if asked[case] in held or line not in row_of:
            continue
        now = {key: table.axes[key][case] for key in stored}
        cells = {key: sheet.columns[key][row_of[line]] for key in stored if key in sheet.columns}
        then = now | {key: _reading(now[key], cell, known[key]) for key, cell in cells.items()}
        if tuple(map(identity, then.values())) in left_behind:
            for key, cell in cells.items():
                if identity(then[key]) != identity(now[key]):
                    change = f"{key} was {spell(then[key])}, and is now {spell(now[key])}"
                    changes.setdefault((key, cell), f"line {line}: {change}")
    return list(changes.values())


def _reading(value: Any, cell: str, known: set[Hashable]) -> Any:
    """Return the reading of `cell` that is among the `known` values, or else its `value` today."""
    return next((each for each in [value, *readings(cell)] if identity(each) in known), value)
