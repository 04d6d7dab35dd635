"""Splitting a CSV file of cases into columns of text, however a spreadsheet saved it.

What the text of a cell stands for is decided afterwards, in ``columns``.
"""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...base.errors import InputError, located
from ...base.options import spell
from ...base.text import read_text
from .cells import is_numeral
from .headings import option_name, option_names
from .values import MAX_AXIS_VALUES

MOST_BYTES = 256 << 20
MOST_CELLS = 20_000_000
_MOST_LINES = 3 * MAX_AXIS_VALUES  # This leaves room for empty lines and comments.
_TOP_CHARACTERS = 1 << 16  # The headings must lie within this many characters of the start.
_TOP_ROWS = 20
_SEPARATORS = "\t;,|"
_COMMENT = re.compile(r"#(\s|$)|```")


@dataclass(frozen=True)
class Sheet:
    path: Path
    separator: str
    """The character between cells. It is empty for a single column with no quotation marks."""
    names: dict[str, str]
    """The name of the option for each heading."""
    columns: dict[str, list[str]]
    """The cells of each option, as they were typed."""
    lines: list[int]
    """The line on which each case begins."""


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_sheet(path: Path, declared: Iterable[str] = ()) -> Sheet:
    """Read the file at `path`. `declared` is passed on to `option_names`."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".numbers"):
        raise InputError(f"{path}: a workbook cannot be read. Save its sheet as CSV.")
    text, separators = read_text(path, MOST_BYTES), _SEPARATORS
    if stated := re.match(r'"?sep=(.)"?.*', text):
        text, separators = text[stated.end() :], stated[1]
    separator, top = _find_headings(path, text[:_TOP_CHARACTERS], separators)
    delimiter = separator
    if len(top.cells) == 1 and not stated:  # In a single column, a comma is part of its cell.
        delimiter, separator = "\t", "," if '"' in text else ""
    _check_size(path, text, delimiter)

    rows = itertools.dropwhile(lambda row: row.line < top.line, _rows(path, text, delimiter))
    if len(top.cells) > 1 and next(rows) != top:
        raise InputError(
            f"{path}, line {top.line}: the headings should end within the first "
            f"{_TOP_CHARACTERS:,} characters. Each option needs a column, and each case a row."
        )
    with located(f"{path}, line {top.line}"):
        names = option_names(filter(None, top.cells), declared)
    # Files that were joined repeat their headings.
    cases = (row for row in rows if row.line > top.line and row.cells != top.cells)
    columns, lines = _gather(path, top, cases, separator or ",")
    return Sheet(path, separator, names, dict(zip(names.values(), columns, strict=True)), lines)


def _check_size(path: Path, text: str, separator: str) -> None:
    """Refuse an oversized file before it is split, which takes many times its size in memory."""
    lines = text.count("\n")
    if lines > _MOST_LINES:
        raise InputError(
            f"{path}: it has {lines:,} lines, and a table can have at most {MAX_AXIS_VALUES:,} "
            "cases. Divide it among several sweeps."
        )
    cells = lines + text.count(separator)
    if cells > MOST_CELLS:
        raise InputError(
            f"{path}: it has about {cells:,} cells, and the limit is {MOST_CELLS:,}. Remove the "
            "columns that are not options, or divide it among several sweeps."
        )


def _gather(
    path: Path, top: _Row, rows: Iterable[_Row], separator: str
) -> tuple[list[list[str]], list[int]]:
    """Return the cells under each heading of `top`, and the line of each row."""
    columns: dict[int, list[str]] = {k: [] for k, heading in enumerate(top.cells) if heading}
    width = max(columns) + 1
    lines: list[int] = []
    for line, cells in rows:
        for k, cell in enumerate(cells):
            if k in columns:
                columns[k].append(cell)
            elif cell and not (k == 0 and cell.isdecimal()):  # R and pandas number the rows.
                raise InputError(
                    f"{path}, line {line}: {spell(cell)} is in column {k + 1}, which has no "
                    f"heading. A value with {spell(separator)} in it needs quotes."
                )
        if len(cells) < width:
            raise InputError(
                f"{path}, line {line}: the row ends after cell {len(cells)}, and line {top.line} "
                f"has {len(top.cells)} headings. Is it cut short, or no case?"
            )
        if len(lines) == MAX_AXIS_VALUES:
            raise InputError(
                f"{path}, line {line}: a table can have at most {MAX_AXIS_VALUES:,} cases. "
                "Divide the file among several sweeps."
            )
        lines.append(line)
    if not lines:
        raise InputError(f"{path}: there are no cases below the headings on line {top.line}.")
    return list(columns.values()), lines


def _rows(path: Path, text: str, separator: str) -> Iterator[_Row]:
    """Yield the rows that are neither empty nor comments."""
    # The csv module accepts a quotation that is never closed. Such a one swallows this last line.
    end = "# the end"
    lines = (found[0] for found in re.finditer(r".*\n|.+", text))
    reader = csv.reader(itertools.chain(lines, [end]), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if row and reader.line_num > line and row[-1].endswith(end):
                raise csv.Error("a quotation mark is never closed")
            cells = [cell.strip().strip("\u200b\0") for cell in row]
            if any(cells) and not _COMMENT.match(cells[0]):
                yield _Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: cannot be split into cells ({error}).") from None


def _find_headings(path: Path, text: str, separators: str) -> tuple[str, _Row]:
    """Return the separator that gives the likeliest headings, and those headings."""
    candidates = []
    for separator in separators:
        top, has_numbers_below = _fullest_row(_rows(path, text, separator))
        if top is None:
            continue
        headings = list(filter(None, top.cells))
        are_names = all(map(str.isidentifier, headings))
        merit = (  # Each test counts for more than all those after it.
            all(option_name(heading).isidentifier() for heading in headings),
            len(headings) > 1 and (are_names or has_numbers_below),
            are_names,
            not any(re.search(r"[\t;|]", heading) for heading in headings),
            len(headings),
        )
        candidates.append((merit, separator, top))
    if not candidates:
        raise InputError(f"{path}: it needs a first row with the names of options, such as n,p.")
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _fullest_row(rows: Iterator[_Row]) -> tuple[_Row | None, bool]:
    """Return the fullest row above the first that has a number, and whether one has a number.

    That row holds the headings, and any rows above it are a title.
    """
    fullest, most = None, 0
    with suppress(InputError):  # The rows may be split at the wrong separator.
        for row in itertools.islice(rows, _TOP_ROWS):
            if fullest and any(map(is_numeral, row.cells)):
                return fullest, True
            if (count := sum(map(bool, row.cells))) > most:
                fullest, most = row, count
    return fullest, False
