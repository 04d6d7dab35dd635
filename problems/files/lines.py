"""The lines of a data file, and the numbers in them."""

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ...base.errors import InputError
from ...base.options import spell
from ...base.text import read_text

MOST_BYTES = 2**28
LARGEST_ORDER = 10**7

# Spreadsheets write #N/A and #DIV/0! as values, and 5% is a mistake rather than a comment.
_COMMENT = re.compile(r"""^\s*"?%|\s%.*[A-Za-z]|(?:^"?|\s)#(?!(?i:N/A)|[A-Z/0]+[!?])""")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_TYPESET = str.maketrans({"−": "-", "\u00a0": " ", "\u200b": None})


class Line(NamedTuple):
    """A line that holds data, and where it came from."""

    path: Path
    number: int
    text: str

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.number}: {message}")

    def cells(self, keep_empty: bool = False) -> list[str]:
        """Split the line at its semicolons, commas, tabs or spaces.

        A run of tabs counts as one separator, unless `keep_empty` asks for the empty cells in it.
        """
        text = self.text
        separator: str | None
        if ";" in text:
            separator = ";"
        elif "\t" in text.strip() and not re.search(r",\s", text):
            separator = "\t" if keep_empty else None
        else:
            separator = "," if "," in text else "\t" if keep_empty and "\t" in text else None
        if separator is None:
            return [cell.strip('"') for cell in text.split()] if '"' in text else text.split()
        try:
            row = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise self.error(f"cannot be split into cells ({error}).") from None
        # Between semicolons a comma is the decimal mark, unless the line has decimal points too.
        mark = "." if separator == ";" and "." not in text else ","
        return [cell.strip().replace(",", mark) for cell in row]

    def real(self, cell: str) -> float:
        if not is_number(cell):
            advice = " Write a decimal point, and no other marks." if "," in cell else ""
            raise self.error(f"{spell(cell, 30)} should be a finite number.{advice}")
        value = float(cell.lower().replace("d", "e"))  # Fortran writes 1.5D+02
        if math.isinf(value):
            raise self.error(f"{spell(cell, 30)} is too large for a double.")
        return value

    def whole(self, cell: str, what: str, least: int, most: int) -> int:
        value = self.real(cell)
        if not (value.is_integer() and least <= value <= most):
            raise self.error(
                f"{what} is {cell:.30}, but should be a whole number from {least} to {most}."
            )
        return int(value)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def read(path: Path) -> str:
    text = read_text(path, MOST_BYTES)
    return text if text.isascii() else text.translate(_TYPESET)


def data_lines(path: Path, text: str) -> Iterator[Line]:
    """The lines of `text` without comments, leaving out those that then hold nothing."""
    for number, match in enumerate(re.finditer(r"(?m)^.*$", text), 1):
        line = match[0]
        if ("#" in line or "%" in line) and (comment := _COMMENT.search(line)):
            line = line[: comment.start()]
        if line.strip(' \t\f,;"'):
            yield Line(path, number, line)


def first_line(path: Path, lines: Iterator[Line], what: str) -> Line:
    """Return the next of `lines`. If there is none, the error says that `what` is missing."""
    if (line := next(lines, None)) is None:
        raise InputError(f"{path}: the file ends before {what}. Is it empty or cut short?")
    return line


def counted(header: Line, lines: Iterator[Line], count: int, what: str) -> Iterator[Line]:
    """Yield the remaining lines, and raise unless they are the `count` that `header` announces."""
    seen, line = 0, header
    for seen, line in enumerate(lines, 1):
        if seen > count:
            raise line.error(
                f"there are more {what} than the {count} that line {header.number} announces."
            )
        yield line
    if seen < count:
        raise line.error(
            f"the file ends after {seen} of the {count} {what} that line {header.number} "
            "announces. Is it cut short?"
        )
