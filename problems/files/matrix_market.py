"""Matrix Market files.

scipy's reader is not used: it takes "1,5" for 1, stops at a comment among the entries, and
allocates whatever the header asks for.
"""

import re
from array import array
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...base.arrays import Vector
from .lines import LARGEST_ORDER, Line, counted, data_lines, first_line

# Network Repository writes one % in place of two.
_BANNER = re.compile(r"%%matrixmarket|%[ \t]*matrixmarket(?=[ \t]+matrix\b)", re.IGNORECASE)
_WORDS = (
    ("matrix",),
    ("coordinate", "array"),
    ("real", "integer", "unsigned-integer", "pattern", "double"),
    ("general", "symmetric"),
)


class Entries(NamedTuple):
    """The entries that a file lists, counted from 0, with the line of each."""

    shape: tuple[int, int]
    rows: Vector
    columns: Vector
    values: Vector
    lines: Vector

    def select(self, which: Vector) -> "Entries":
        return Entries(self.shape, *(field[which] for field in self[1:]))

    def repeats(self) -> tuple[Vector, Vector]:
        """Find the entries that repeat a row and column.

        Returns two arrays of positions: the earlier entry of each such pair, and the later one.
        """
        order = np.lexsort((self.lines, self.columns, self.rows))
        same = (np.diff(self.rows[order]) == 0) & (np.diff(self.columns[order]) == 0)
        return order[:-1][same], order[1:][same]

    def refuse(self, path: Path, earlier: Vector, later: Vector, complaint: str) -> None:
        """Raise `complaint` at the first line of the `later` entries, if there are any.

        The ``{}`` in the complaint becomes the line of the matching `earlier` entry.
        """
        if later.size:
            k = self.lines[later].argmin()
            line = Line(path, self.lines[later[k]], "")
            raise line.error(complaint.format(self.lines[earlier[k]]))


def is_matrix_market(text: str) -> bool:
    return _BANNER.search(text, 0, 4096) is not None


def read_entries(path: Path, text: str) -> Entries:
    """The entries of a real matrix, with both triangles of a symmetric one."""
    layout, field, symmetry = _banner(path, text)
    lines = data_lines(path, text)
    header = first_line(path, lines, "the matrix's size")
    m, n, count = _size(header, layout, symmetry)
    width = 1 if layout == "array" else 2 if field == "pattern" else 3
    i, j, listed, numbers = array("q"), array("q"), array("d"), array("q")
    for line in counted(header, lines, count, "entries"):
        if len(cells := line.cells()) != width:
            form = ("one value", '"row column"', '"row column value"')[width - 1]
            raise line.error(f"an entry should be {form}, but this has {len(cells)} items.")
        if layout == "coordinate":
            i.append(line.whole(cells[0], "the row", 1, m) - 1)
            j.append(line.whole(cells[1], "the column", 1, n) - 1)
        listed.append(1.0 if width == 2 else line.real(cells[-1]))
        numbers.append(line.number)

    rows, columns, values, at = (np.array(each) for each in (i, j, listed, numbers))
    if layout == "array":  # The file lists the matrix, or its lower triangle, column by column.
        columns, rows = np.divmod(np.arange(m * n), m) if count == m * n else np.triu_indices(n)
        values = values + 0.0  # This reads -0 as 0, as scipy does in this format.
    if symmetry == "symmetric":
        off = rows != columns
        rows, columns = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
        values, at = np.r_[values, values[off]], np.r_[at, at[off]]
    entries = Entries((m, n), rows, columns, values, lines=at)
    advice = "Give each entry once, and one triangle of a symmetric matrix."
    entries.refuse(path, *entries.repeats(), "this entry repeats the one on line {}. " + advice)
    return entries


def _banner(path: Path, text: str) -> list[str]:
    before, after = _BANNER.split(text[:8192].lower(), maxsplit=1)
    line = Line(path, before.count("\n") + 1, "")
    words = after.partition("\n")[0].split()
    if len(words) != 4 or any(w not in known for w, known in zip(words, _WORDS, strict=True)):
        form = " ".join("|".join(known) for known in _WORDS)
        raise line.error(f'the banner should read "%%MatrixMarket {form}".')
    if words[1:3] == ["array", "pattern"]:
        raise line.error('a pattern needs the "coordinate" format.')
    return words[1:]


def _size(header: Line, layout: str, symmetry: str) -> tuple[int, int, int]:
    form = "rows columns entries" if layout == "coordinate" else "rows columns"
    if len(cells := header.cells()) != len(form.split()):
        raise header.error(f'the size should be given as "{form}".')
    m = header.whole(cells[0], "the number of rows", 1, LARGEST_ORDER)
    n = header.whole(cells[1], "the number of columns", 1, LARGEST_ORDER)
    if symmetry == "symmetric" and m != n:
        raise header.error(f"a symmetric matrix is square, but this is {m} x {n}.")
    if layout == "coordinate":
        return m, n, header.whole(cells[2], "the number of entries", 0, m * n)
    return m, n, n * (n + 1) // 2 if symmetry == "symmetric" else m * n
