"""A table's keys that are no options: ``cases``, ``sample``, ``where`` and ``resources``.

A user's function may have options of those names. So a table with any of them is read only once its
function has said what it declares.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ...problems.interface.errors import InputError, Mistakes, located
from ...problems.interface.options import spell
from ..user.importer import existing
from . import samples
from .spreadsheet import read_columns
from .table import Table, with_options
from .values import MAX_AXIS_VALUES, check_label, is_wrapped, length, product, single

KEYS = ("cases", "sample", "where", "resources")


@dataclass
class Declared:
    """What is known of a table's options before any is given."""

    defaults: dict[str, Any] = field(default_factory=dict)
    kinds: dict[str, type] = field(default_factory=dict)
    """Of each option that is int, float, bool or str."""
    claimed: set[str] = field(default_factory=set)
    """Those of `KEYS` that are its own options."""
    takes_any: bool = False
    """Whether it could always take them, as keywords that it does not name."""


def read(
    table: Table, stop: Table, declared: Declared, folder: Path, earlier: Mapping[str, Any]
) -> Table:
    """`table` with its `unread` keys read. `earlier` is the `design` that the store has for it."""
    given, mistakes = dict(table.unread), Mistakes()
    ours = {key: given.pop(key) for key in KEYS if key in given and _is_ours(key, given, declared)}
    ranges = {k: given.pop(k) for k in list(given) if "sample" in ours and _is_range(k, given)}
    listed: dict[str, list[Any]] = {}
    drawn: dict[str, list[Any]] = {}
    rows, source, design = [0], "", dict[str, Any]()
    if "cases" in ours:
        with mistakes.at("cases"):
            listed, rows, source = _listed(ours["cases"], folder, declared.kinds)
    if "sample" in ours:
        with mistakes.at("sample"):
            drawn, design = samples.draw(ours["sample"], ranges, declared.kinds, earlier)
    if not isinstance(where := ours.get("where", ""), str):
        mistakes.add(f'where = {spell(where)}: should be a condition in quotes, as in "n <= 50".')
    with mistakes.at():
        table = with_options(table, given, stop)
    for key, column in listed.items():
        is_open = None in column
        if key in drawn or (key in given and (key in table.axes or not is_open)):
            mistakes.add(f"{key} is given both in the cases and in the table. Remove one.")
        elif is_open:
            if key in table.axes:
                mistakes.add(f"{key} is an axis of [stop], so every case should set it, or none.")
            usual = table.fixed.get(key, declared.defaults.get(key))
            listed[key] = [usual if value is None else value for value in column]
    if len(rows) * (draws := max(map(len, drawn.values()), default=1)) > MAX_AXIS_VALUES:
        mistakes.add(f"a table can have at most {MAX_AXIS_VALUES:,} cases.")
    mistakes.raise_any()

    columns = product([group for group in (listed, drawn) if group])
    axes = {key: axis for key, axis in table.axes.items() if key not in columns}
    if any(key in columns for group in table.zips for key in group):
        raise InputError("zip: cases move together already. List only other axes.")
    return replace(
        table,
        fixed={key: value for key, value in table.fixed.items() if key not in columns},
        axes=axes | columns,
        zips=table.zips + [list(columns)] * bool(columns),
        cases=list(columns),
        rows=[row for row in rows for _ in range(draws)] if listed else [],
        source=source,
        design=design,
        where=where,
        resources=ours.get("resources"),
    )


def _is_range(key: str, given: Mapping[str, Any]) -> bool:
    return samples.is_sampled(given[key]) and str(key).isidentifier()


def _is_ours(key: str, given: Mapping[str, Any], declared: Declared) -> bool:
    """A function that takes any keyword gets the values that could not be meant for us."""
    value = given[key]
    if key in declared.claimed or is_wrapped(value):
        return False
    if not declared.takes_any:
        return True
    if key in ("sample", "resources"):
        return isinstance(value, Mapping) and "from" not in value
    if isinstance(value := single(value), str):
        if key == "cases":
            return value.lower().endswith((".csv", ".tsv"))
        return bool(re.search(r"[<>=]|\bin\s*[\[(]", value)) or value.split(" ")[-1] in given
    is_listed = isinstance(value, list) and all(isinstance(row, dict) for row in value)
    return key == "cases" and (is_listed or hasattr(value, "columns"))


def _listed(
    given: Any, folder: Path, kinds: Mapping[str, type]
) -> tuple[dict[str, list[Any]], list[int], str]:
    """The columns of the cases, a number for each, and the words that go before that number."""
    columns: dict[Any, list[Any]]
    if hasattr(given, "columns") and hasattr(given, "notna"):  # a DataFrame
        if any(given.index.names):
            given = given.reset_index()
        if not given.columns.is_unique:
            raise InputError("two columns have the same name.")
        columns = given.astype(object).where(given.notna(), None).to_dict("list")
    elif isinstance(given, list | tuple) and all(isinstance(row, Mapping) for row in given):
        keys = dict.fromkeys(key for row in given for key in row)
        columns = {key: [row.get(key) for row in given] for key in keys}
    elif isinstance(name := single(given), str):
        columns, lines = read_columns(existing(folder, name), kinds)
        return columns, lines, f"{name}, line"
    else:
        raise InputError(
            f'{spell(given)} should be a file, as in "settings.csv", or a list of tables, as in '
            "[{ n = 10, p = 1 }, { n = 20, p = 2 }]."
        )
    if not (count := max(map(length, columns.values()), default=0)):
        raise InputError("there are none. Give at least one, with an option.")
    for key, column in columns.items():
        if not (isinstance(key, str) and key.isidentifier()):
            raise InputError(f"{spell(key)} should be a name of letters, digits and underscores.")
        for i, value in enumerate(column):
            if value is not None and (type(value) not in (int, float, str) or value != value):
                with located(f"case {i + 1}: {key}"):
                    column[i] = check_label(single(value))
    return columns, list(range(1, count + 1)), "case"
