"""Reading a table of text that a program has written: CSV, or columns with spaces between them."""

import csv
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from ....base.errors import InputError
from .values import number, scalar

_COMMENTS = ("#", "@", "%", "!")
_LEGEND = re.compile(r'@\s*(?:xaxis\s+label|s\d+\s+legend)\s+"(.*)"')  # GROMACS names columns so.
# These are neither a number nor a label: nothing, Fortran's stars, and numbers that are misspelt.
_SPOILT = re.compile(r"|.*\*{2}.*|\*|[-+]?[\d.]*[,.][-+\d.,eEdD\s]*")
_TWO_NUMBERS = re.compile(r"[-+]?[\d.]++(?:[eEdD][-+]?\d++)?\s+[-+]?[\d.][-+\d.eEdD\s]*")
_DECIMALS = re.compile(r"(?:[-+]?\d++\.\d*+(?:[eE][-+]?\d++)?(?: |$))++", re.ASCII)


class Columns:
    def __init__(self, text: str, wanted: Collection[str]) -> None:
        """A first row that has any of the `wanted` names is a heading, even if it has numbers."""
        lines = {n: s for n, line in enumerate(text.split("\n"), 1) if (s := line.strip())}
        comments = {n: line for n, line in lines.items() if line.startswith(_COMMENTS)}
        lines = {n: line for n, line in lines.items() if n not in comments}
        if not lines:
            raise InputError("has no rows.")
        self._delimiter = _delimiter(list(lines.values()))
        self._rows = {n: self._split(line) for n, line in lines.items()}
        """The fields of each row, by the number of its line."""
        start, first = next(iter(self._rows.items()))
        self.width = len(first)
        self.remarks = [line for n, line in comments.items() if n < start]
        """The comments above the first row."""
        has_numbers = any(number(field) is not None or "**" in field for field in first)
        if (None in map(scalar, first) and not has_numbers) or any(
            name in first for name in wanted
        ):
            self.names = first
            # A restarted program may write its heading again.
            self._rows = {n: row for n, row in self._rows.items() if row != first}
        else:
            self.names = self._names_in(self.remarks)
        self._check_rows(start)
        for n, line in comments.items():
            if n > start:
                self._check_comment(n, line)

    def _split(self, line: str) -> list[str]:
        if not self._delimiter:
            return line.split()
        fields = next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True))
        return [field.strip() for field in fields]

    def _names_in(self, comments: list[str]) -> list[str]:
        """Return the names of the columns, if the last of the comments has one for each."""
        names = [found[1] for line in comments if (found := _LEGEND.fullmatch(line))]
        worded = [line.lstrip("#%! \t") for line in comments if re.search(r"\w", line)]
        last = worded[-1] if worded else ""
        choices = [names] if last.startswith("@") else [self._split(last), last.split()]
        return next((choice for choice in choices if len(choice) == self.width), [])

    def _check_rows(self, start: int) -> None:
        if not self._rows:
            raise InputError("has a heading and no rows.")
        for n, row in self._rows.items():
            if len(row) != self.width:
                raise InputError(
                    f"line {n} has {len(row)} columns, and line {start} has {self.width}. Write "
                    "each row whole, on one line, with its numbers apart. Put # before any title."
                )
            if self._delimiter and (two := next(filter(_TWO_NUMBERS.fullmatch, row), None)):
                raise InputError(
                    f'line {n} has "{two}" in one column. Write decimal points, not commas, and '
                    "part all columns in the same way."
                )
        if start in self._rows and len(self._rows) > 1:
            first, second, *_ = self._rows.values()
            for above, below in zip(first, second, strict=True):
                if number(above) is None and "*" not in above and number(below) is not None:
                    raise InputError(
                        f'line {start} has "{above}" above numbers. If the line is a heading, '
                        "pick the column by its name. If not, write a number there."
                    )

    def _check_comment(self, n: int, line: str) -> None:
        """Raise if a comment among the rows may be a row itself, or changes what the rows mean."""
        names = self._names_in([line])
        if names != self.names and sorted(names) == sorted(self.names):
            raise InputError(f"line {n} puts the columns in another order. Keep to one.")
        if self._delimiter and any(number(name) is not None for name in names):
            raise InputError(
                f"line {n} may be a comment or a row. Remove it, or put its first field in quotes."
            )

    def read(self, position: int, may_be_text: bool = False) -> Any:
        """Return the numbers of one column, counted from 0, or its words if it `may_be_text`."""
        fields = [row[position] for row in self._rows.values()]
        if _DECIMALS.fullmatch(" ".join(fields)) and all(fields):  # NumPy reads these much faster.
            return np.array(fields, float)
        values = list(map(scalar, fields))
        if may_be_text and set(values) == {None} and not any(map(_SPOILT.fullmatch, fields)):
            return np.array(fields, object)
        if None in values:
            n, field = list(zip(self._rows, fields, strict=True))[values.index(None)]
            mend = "Write numbers with a decimal point, and NaN for one that is missing."
            if "*" in field:
                mend = "Write it in a wider field."
            raise InputError(f'line {n}, column {position + 1}: "{field}" is no number. {mend}')
        is_whole = all(isinstance(value, int) for value in values)
        return np.array(values, object if is_whole else float)


def _delimiter(lines: list[str]) -> str:
    """Return the character between the columns, or nothing if any white space parts them."""
    unquoted = re.sub(r'"[^"]*"', "", lines[0])
    tabs = {line.count("\t") for line in lines}
    if ";" in unquoted:
        return ";"
    if "," in unquoted:
        return ","
    if len(tabs) == 1 and "\t" in unquoted and not re.search(r"\t\s*\t", unquoted):
        return "\t"
    return " " if unquoted != lines[0] else ""
