"""Reading the cases that a table lists: in a file, a list of tables or a DataFrame."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...base.errors import InputError, located, unknown
from ...base.options import spell
from ..user.importer import existing
from .columns import read_columns
from .headings import option_names
from .spreadsheet import read_sheet
from .table import Cases
from .values import Columns, check_label, plain, single

Listing = tuple[Columns, Cases]
"""The values of the listed cases, and where they came from."""


def read_listing(given: Any, folder: Path, types: Mapping[str, type], takes_text: bool) -> Listing:
    """Read the value `given` for ``cases``. `types` has the declared types of the options."""
    if hasattr(given, "columns") and hasattr(given, "notna"):  # It is a DataFrame.
        if any(given.index.names):
            given = given.reset_index()
        if not given.columns.is_unique:
            raise InputError("two columns have the same name.")
        return _from_values(given.astype(object).where(given.notna(), None).to_dict("list"))
    if isinstance(given, list | tuple) and all(isinstance(row, Mapping) for row in given):
        keys = dict.fromkeys(key for row in given for key in row)
        return _from_values({key: [row.get(key) for row in given] for key in keys})
    if isinstance(given, Mapping):
        return _from_file(plain(dict(given)), folder, types, takes_text)
    if isinstance(name := single(given), str):
        return _from_file({"file": name}, folder, types, takes_text)
    raise InputError(
        f'{spell(given)} should be a file, as in "settings.csv", or a list of tables, as in '
        "[{ n = 10, p = 1 }, { n = 20, p = 2 }]."
    )


def _from_file(
    given: dict[str, Any], folder: Path, types: Mapping[str, type], takes_text: bool
) -> Listing:
    name, text = given.get("file"), given.get("text", [])
    lists_headings = isinstance(text, list) and all(isinstance(each, str) for each in text)
    if not (isinstance(name, str) and lists_headings and given.keys() <= {"file", "text"}):
        raise InputError(
            "a table here names a file and its columns of text, as in "
            '{ file = "settings.csv", text = ["version"] }. Cases themselves go in a list, as in '
            "[{ n = 10 }, { n = 20 }]."
        )
    sheet = read_sheet(existing(folder, name), types)
    types = dict(types)
    for heading in text:
        key = sheet.names.get(heading, heading)
        if key not in sheet.columns:
            raise InputError(f"text: {unknown('column', heading, sheet.names)}")
        types[key] = str
    columns, notes = read_columns(sheet, types, takes_text)
    renamed = _renamed(sheet.names)
    return columns, Cases(list(columns), sheet.lines, f"{name}, line", sheet.path, renamed, notes)


def _from_values(given: Mapping[Any, list[Any]]) -> Listing:
    """Read cases that were given as a column of Python values for each heading."""
    count = max(map(len, given.values()), default=0)
    if not count:
        raise InputError("there are none. Give at least one, with an option.")
    names = option_names(given)
    for heading, column in given.items():
        for i, value in enumerate(column):
            if value is not None and (type(value) not in (int, float, str) or value != value):
                with located(f"case {i + 1}: {heading}"):
                    column[i] = check_label(single(value))
    columns = {names[heading]: column for heading, column in given.items()}
    return columns, Cases(list(columns), range(1, count + 1), "case", renamed=_renamed(names))


def _renamed(names: Mapping[str, str]) -> dict[str, str]:
    return {heading: name for heading, name in names.items() if not heading.isidentifier()}
