"""Semidefinite programs in the sparse SDPA format."""

import re
from array import array
from collections.abc import Iterator
from itertools import accumulate, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...base.arrays import Vector
from .lines import LARGEST_ORDER, Line, data_lines, first_line, is_number, read
from .matrix_market import Entries

_PUNCTUATION = str.maketrans(",;(){}", "      ")
_COMMENT = re.compile(r'\s*["*]')


class Program(NamedTuple):
    """Minimise c'x subject to Σ xₖFₖ − F₀ ⪰ 0, with the blocks laid along one diagonal."""

    c: Vector
    matrices: Vector
    """For each entry, the k of its Fₖ."""
    entries: Entries
    """The entries of the upper triangles of all the Fₖ."""


def read_program(path: Path) -> Program:
    lines = (
        line._replace(text=line.text.translate(_PUNCTUATION).replace("=", " ="))
        for line in data_lines(path, read(path))
        if not _COMMENT.match(line.text)
    )
    lines = (line for line in lines if line.text.strip())
    [(line, cell)] = _header(path, lines, 1, "the number of variables")
    n = line.whole(cell, "the number of variables", 1, LARGEST_ORDER)
    [(line, cell)] = _header(path, lines, 1, "the number of blocks")
    count = line.whole(cell, "the number of blocks", 1, LARGEST_ORDER)
    sizes = []
    for line, cell in _header(path, lines, count, "the block sizes"):
        sizes.append(line.whole(cell, "a block's size", -LARGEST_ORDER, LARGEST_ORDER))
        if sizes[-1] == 0:
            raise line.error("a block's size cannot be 0.")
    *offsets, order = accumulate(map(abs, sizes), initial=0)
    if order > LARGEST_ORDER:
        raise line.error(f"the blocks have {order} rows, and the limit is {LARGEST_ORDER}.")
    costs = _header(path, lines, n, "the costs")
    c = np.array([line.real(cell) for line, cell in costs])

    line, places, values = costs[-1][0], array("q"), array("d")
    for line in lines:
        k, block, i, j, value = _entry(line, n, sizes)
        places.extend((k, offsets[block] + i, offsets[block] + j, line.number))
        values.append(value)
    matrices, rows, columns, numbers = np.array(places).reshape(-1, 4).T
    # The format has no count of entries, so this is the only sign of a file that is cut short.
    if (absent := np.setdiff1d(np.arange(1, n + 1), matrices)).size:
        raise line.error(
            f"the file ends with no entry for matrix {absent[0]} of {n}. Is it cut short?"
        )
    entries = Entries((order, order), rows, columns, np.array(values), lines=numbers)
    complaint = "this entry repeats the one on line {}. Give one triangle of each matrix."
    entries.refuse(path, *entries._replace(rows=matrices * order + rows).repeats(), complaint)
    return Program(c, matrices, entries)


def _header(path: Path, lines: Iterator[Line], count: int, what: str) -> list[tuple[Line, str]]:
    """The next `count` numbers. They may fill several lines, and words may follow them."""
    found: list[tuple[Line, str]] = []
    while len(found) < count:
        line = first_line(path, lines, f"the end of {what}" if found else what)
        cells = list(takewhile(is_number, line.text.split()))
        found += [(line, cell) for cell in cells]
        if not cells or len(found) > count:
            numbers = f"{count} numbers" if count > 1 else "1 number"
            raise line.error(f"{what} should be {numbers}, not {len(found)}.")
    return found


def _entry(line: Line, n: int, sizes: list[int]) -> tuple[int, int, int, int, float]:
    if len(cells := line.text.split()) != 5:
        raise line.error(
            f'an entry should be "matrix block row column value", but this has {len(cells)} items.'
        )
    k = line.whole(cells[0], "the matrix", 0, n)
    block = line.whole(cells[1], "the block", 1, len(sizes)) - 1
    i = line.whole(cells[2], "the row", 1, abs(sizes[block])) - 1
    j = line.whole(cells[3], "the column", 1, abs(sizes[block])) - 1
    if sizes[block] < 0 and i != j:
        raise line.error(f"block {block + 1} is diagonal, but this entry is off its diagonal.")
    return k, block, min(i, j), max(i, j), line.real(cells[4])
