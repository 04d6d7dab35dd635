"""Reading the keys of a table that are not options: cases, sample, where and resources.

A user's function may have options of those names. So a table with any of them is read only after
its function has been loaded, and its parameters are known.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ...base.errors import InputError, Mistakes
from ...base.options import spell
from . import samples
from .cells import PLAIN
from .listing import read_listing
from .table import Cases, Table, with_options
from .values import MAX_AXIS_VALUES, Columns, is_wrapped, product, single

KEYS = ("cases", "sample", "where", "resources")


@dataclass
class Declared:
    """What a table's function or program says of its options, before any is given a value."""

    defaults: dict[str, Any] = field(default_factory=dict)
    kinds: dict[str, type] = field(default_factory=dict)
    """The type of each option that is declared as int, float, bool or str."""
    claimed: set[str] = field(default_factory=set)
    """The names that it uses for its own options. Any of `KEYS` among them is left to it."""
    takes_any: bool = False
    """True if it takes ``**keywords``, through which any of `KEYS` may be meant for it."""
    takes_text: bool = False
    """True if every value reaches it as text, as the arguments of a program do."""
    is_built_in: bool = False


def read(
    table: Table, stop: Table, declared: Declared, folder: Path, earlier: Mapping[str, Any]
) -> Table:
    """Return `table` with its `unread` keys read.

    `earlier` is the `design` that the store has for the table, if it has one.
    """
    given, mistakes = dict(table.unread), Mistakes()
    ours = {key: given.pop(key) for key in KEYS if key in given and _is_ours(key, given, declared)}
    listed: Columns = {}
    drawn: Columns = {}
    cases = sample = Cases()
    if "cases" in ours:
        with mistakes.at("cases"):
            listed, cases = read_listing(ours["cases"], folder, declared.kinds, declared.takes_text)
    if "sample" in ours:
        keys = [key for key, value in given.items() if samples.is_sampled(key, value)]
        ranges = {key: given.pop(key) for key in keys}
        with mistakes.at("sample"):
            drawn, sample = samples.draw(ours["sample"], ranges, declared.kinds, earlier)
    if not isinstance(where := ours.get("where", ""), str):
        mistakes.add(f'where = {spell(where)}: should be a condition in quotes, as in "n <= 50".')
    with mistakes.at():
        table = with_options(table, given, stop)

    for key, column in listed.items():
        has_gaps = None in column
        if key in drawn or (key in given and (key in table.axes or not has_gaps)):
            mistakes.add(f"{key} is given both in the cases and in the table. Remove one.")
        elif has_gaps:
            if key in table.axes:
                mistakes.add(f"{key} is an axis of [stop], so every case should set it, or none.")
            usual = table.fixed.get(key, declared.defaults.get(key))
            listed[key] = [usual if value is None else value for value in column]
    draws = max(map(len, drawn.values()), default=1)
    if len(cases.rows) * draws > MAX_AXIS_VALUES:
        mistakes.add(f"a table can have at most {MAX_AXIS_VALUES:,} cases.")
    mistakes.raise_any()

    columns = product([group for group in (listed, drawn) if group])
    if any(key in columns for factor in table.factors if len(factor) > 1 for key in factor):
        raise InputError("zip: cases move together already. List only other axes.")
    notes = [*cases.notes, *sample.notes]
    if declared.takes_text and cases.file:
        notes += _typed_numbers_in(where, listed)
    rows = [row for row in cases.rows for _ in range(draws)]
    cases = replace(cases, keys=list(columns), rows=rows, notes=notes)
    cases = replace(cases, design=sample.design, ranges=sample.ranges)
    table = replace(table.without(columns), where=where, resources=ours.get("resources"))
    return replace(table, factors=[*table.factors, columns], cases=cases) if columns else table


def _typed_numbers_in(where: str, columns: Columns) -> list[str]:
    """Warn of each column in `where` that has a number which is kept as text for a program."""
    notes = []
    for key in sorted(columns.keys() & set(re.findall(r"\w+", where))):
        texts = (value for value in columns[key] if isinstance(value, str))
        cell = next(filter(PLAIN.fullmatch, texts), None)
        if cell and f'"{cell}"' not in where and f"'{cell}'" not in where:
            notes.append(
                f"the program gets {key} = {cell} as it was typed, so in `where` it is the text "
                f"{spell(cell)}, and equals no number."
            )
    return notes


def _is_ours(key: str, given: Mapping[str, Any], declared: Declared) -> bool:
    """True if `key`, which is one of `KEYS`, is meant for wolfepack and is not an option.

    For a function that takes any keyword, the form of the value decides.
    """
    value = given[key]
    if key in declared.claimed or is_wrapped(value):
        return False
    if not declared.takes_any:
        return True
    if key in ("sample", "resources"):
        return isinstance(value, Mapping) and "from" not in value
    value = single(value)
    if key == "where":
        if not isinstance(value, str):
            return False
        has_comparison = re.search(r"[<>=]|\bin\s*[\[(]", value)
        return bool(has_comparison) or value.split(" ")[-1] in given
    if isinstance(value, str):
        return value.lower().endswith((".csv", ".tsv"))
    if isinstance(value, list):
        return all(isinstance(row, dict) for row in value)
    return "file" in value if isinstance(value, Mapping) else hasattr(value, "columns")
