"""Matrices, from text, CSV, Matrix Market and .npy files."""

import io
from itertools import takewhile
from pathlib import Path
from tokenize import TokenError

import numpy as np

from ...base.arrays import Matrix
from ...base.errors import InputError
from ...base.text import read_bytes
from .lines import MOST_BYTES, Line, data_lines, read
from .matrix_market import Entries, is_matrix_market, read_entries

_UNKNOWN = {"", "nan", "na", "n/a", "#n/a", "?"}


def read_matrix(path: Path) -> Matrix:
    """A matrix whose entries are all known."""
    content = _read(path, gaps=False)
    if not isinstance(content, Entries):
        return content
    m, n = content.shape
    if 8 * m * n > MOST_BYTES:
        raise InputError(f"{path}: {m} x {n} is too large for a dense matrix.")
    matrix = np.zeros((m, n))
    matrix[content.rows, content.columns] = content.values
    return matrix


def read_known_entries(path: Path) -> Entries:
    """The known entries of a matrix with gaps, row by row."""
    content = _read(path, gaps=True)
    entries = content if isinstance(content, Entries) else known_entries(content)
    if entries.values.size == 0:
        raise InputError(f"{path}: no entry of the matrix is known.")
    return entries.select(np.lexsort((entries.columns, entries.rows)))


def known_entries(matrix: Matrix) -> Entries:
    """The entries of `matrix` that are not NaN."""
    rows, columns = np.nonzero(~np.isnan(matrix))
    return Entries(matrix.shape, rows, columns, matrix[rows, columns], lines=rows + 1)


def _read(path: Path, gaps: bool) -> Matrix | Entries:
    content = read_bytes(path, MOST_BYTES)
    if content.startswith(b"\x93NUMPY"):
        return _npy(path, content, gaps)
    if content.startswith((b"PK\x03\x04", b"MATLAB")):
        raise InputError(f"{path}: .npz, .xlsx and .mat files cannot be read. Save CSV or .npy.")
    text = read(path)
    return read_entries(path, text) if is_matrix_market(text) else _table(path, text, gaps)


def _npy(path: Path, content: bytes, gaps: bool) -> Matrix:
    try:
        stored = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, MemoryError, OverflowError, SyntaxError, TokenError) as error:
        raise InputError(f"{path}: not a whole .npy file of numbers ({error}).") from None
    if stored.ndim != 2 or stored.size == 0 or stored.dtype.kind not in "fiub":
        raise InputError(
            f"{path}: should hold a real matrix, but holds {stored.dtype} of shape {stored.shape}."
        )
    matrix = np.ascontiguousarray(stored, float)
    if (bad := np.argwhere(np.isinf(matrix) if gaps else ~np.isfinite(matrix))).size:
        raise InputError(f"{path}: element {bad[0].tolist()} should be a finite number.")
    return matrix


def _table(path: Path, text: str, gaps: bool) -> Matrix:
    lines = list(data_lines(path, text))
    headings = list(takewhile(_is_heading, lines))
    if not (lines := lines[len(headings) :]):
        raise InputError(f"{path}: there are no numbers in the file.")
    table = [line.cells(keep_empty=gaps) for line in lines]
    width = len(table[0])
    for line, cells in zip(lines, table, strict=True):
        if len(cells) != width:
            raise line.error(
                f"this row has {len(cells)} cells, but the one on line {lines[0].number} has "
                f"{width}."
            )
    used = [k for k in range(width) if any(cells[k] for cells in table)]  # spreadsheets pad rows
    if not used:
        raise lines[0].error("there are no numbers in the file.")
    names = headings[-1].cells(keep_empty=True) if headings else []
    names = [names[k] for k in used] if len(names) == width else names
    table = [[cells[k] for k in used] for cells in table]
    _refuse_labels(lines[0], names, table)
    _refuse_mixed_marks(lines)

    matrix = np.empty((len(table), len(used)))
    for row, line, cells in zip(matrix, lines, table, strict=True):
        row[:] = [np.nan if gaps and c.lower() in _UNKNOWN else line.real(c) for c in cells]
    if gaps and not np.isnan(matrix).any():
        _refuse_entry_list(lines[0], table)
    return matrix


def _is_heading(line: Line) -> bool:
    """Whether a line is a title or the columns' names: every cell of it is a word."""
    cells = [cell.lower() for cell in line.cells() if cell]
    return all(
        cell[0].isalpha() and cell not in _UNKNOWN | {"inf", "infinity"} for cell in cells
    ) or line.text.startswith("sep=")


def _refuse_labels(line: Line, names: list[str], table: list[list[str]]) -> None:
    """Raise if the first row or column looks like labels rather than entries.

    pandas numbers rows and columns from 0, and R from 1. Both leave the corner empty.
    """
    top, side = table[0], [cells[0] for cells in table]
    if _counts(top if top[0] else top[1:], 0):
        raise line.error("these look like column labels. Remove them, or write 0 as 0.0.")
    if len(names) == len(top) > 1 and not names[0] and all(names[1:]):
        raise line.error(
            "the first column has no heading, so it looks like row labels. Remove it, or give it "
            "a heading."
        )
    labels = side if side[0] else side[1:]
    headed = bool(names) or not side[0]
    if _counts(labels, 0) or (headed and _counts(labels, 1)):
        raise line.error(
            "the first column counts the rows, so it looks like row labels. Remove it, or write "
            "its 1 as 1.0."
        )


def _counts(cells: list[str], first: int) -> bool:
    """Whether `cells` are the consecutive whole numbers from `first` on."""
    return len(cells) > 1 and all(cell == str(k) for k, cell in enumerate(cells, first))


def _refuse_entry_list(line: Line, table: list[list[str]]) -> None:
    """Raise if the table looks like a list of entries rather than a matrix with gaps.

    Ratings often come as "user, item, rating", sometimes with a time as a fourth column.
    """
    width = len(table[0])
    if width in (3, 4) and len(table) > width and all((i + j).isdigit() for i, j, *_ in table):
        raise line.error(
            'this looks like a list of entries, "row column value", not a matrix with gaps. Save '
            'it as Matrix Market, which begins "%%MatrixMarket matrix coordinate real general". '
            "If it is the matrix, write its first number with a decimal point."
        )


def _refuse_mixed_marks(lines: list[Line]) -> None:
    """Raise if the file has both decimal commas and points, since 1.234 may then mean 1234."""
    comma = next((line for line in lines if ";" in line.text and "," in line.text), None)
    point = next((line for line in lines if "." in line.text), None)
    if comma and point:
        raise point.error(
            f"this has a point, and line {comma.number} has a decimal comma. Write a decimal "
            "point, and no other marks."
        )
