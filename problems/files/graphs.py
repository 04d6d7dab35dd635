"""Weighted undirected graphs, from Gset edge lists, DIMACS and Matrix Market files."""

import re
from array import array
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from ...base.errors import InputError
from .lines import LARGEST_ORDER, Line, counted, data_lines, first_line, is_number, read
from .matrix_market import Entries, is_matrix_market, read_entries

_DIMACS_LINE = re.compile(
    r'[\s"]*(c|p[\s",;]+(?:edges?|col)\b|[pen]\b)?(?:"?[\s,;]+)?(.*)', re.IGNORECASE
)


def read_graph(path: Path) -> Entries:
    """Read a graph's edges: each once, with row < column, in sorted order.

    Loops are dropped, since they are in no cut.
    """
    text = read(path)
    first = next(data_lines(path, text), None)
    if first and _split(first)[0]:
        arcs = _edge_list(path, _dimacs(data_lines(path, text)))
    elif is_matrix_market(text):
        arcs = read_entries(path, text)
    else:
        arcs = _edge_list(path, data_lines(path, text))
    if arcs.shape[0] != arcs.shape[1]:
        size = " x ".join(map(str, arcs.shape))
        raise InputError(f"{path}: a graph's adjacency matrix is square, but this is {size}.")
    ends = np.sort([arcs.rows, arcs.columns], axis=0)
    edges = arcs._replace(rows=ends[0], columns=ends[1])
    earlier, later = edges.repeats()
    differ = edges.values[earlier] != edges.values[later]
    complaint = "this edge has another weight on line {}. The graph must be undirected."
    edges.refuse(path, earlier[differ], later[differ], complaint)
    keep = (edges.rows != edges.columns) & (edges.values != 0)
    keep[later] = False
    edges = edges.select(keep)
    return edges.select(np.lexsort((edges.columns, edges.rows)))


def _split(line: Line) -> tuple[str, Line]:
    """Split a line into its DIMACS keyword, which is empty if it has none, and the rest."""
    word, rest = _DIMACS_LINE.findall(line.text)[0]
    return word.lower(), line._replace(text=rest)


def _dimacs(lines: Iterator[Line]) -> Iterator[Line]:
    """Turn DIMACS lines into those of an edge list, without comments and weights of vertices."""
    kept = ((word, rest) for word, rest in map(_split, lines) if word not in ("c", "n"))
    for word, header in islice(kept, 1):
        if len(word) <= 1 or len(list(filter(is_number, header.cells()))) != 2:
            raise header.error('a DIMACS graph should begin with "p edge vertices edges".')
        yield header
    for word, line in kept:
        if word != "e":
            raise line.error('an edge of a DIMACS graph should be "e i j" or "e i j weight".')
        yield line


def _edge_list(path: Path, lines: Iterator[Line]) -> Entries:
    header = first_line(path, lines, 'the header, "vertices edges"')
    cells = [cell for cell in header.cells() if cell]
    # Copies of Gset in circulation have a stray word after the two numbers.
    if [is_number(cell) for cell in cells[:3]] not in ([True, True], [True, True, False]):
        raise header.error('an edge list should begin with two numbers, "vertices edges".')
    n = header.whole(cells[0], "the number of vertices", 1, LARGEST_ORDER)
    count = header.whole(cells[1], "the number of edges", 0, n * n)
    i, j, weights, numbers = array("q"), array("q"), array("d"), array("q")
    width = 0
    for line in counted(header, lines, count, "edges"):
        cells = line.cells()
        while cells and not cells[-1]:
            cells.pop()
        width = width or (2 if len(cells) == 2 else 3)
        if len(cells) != width:
            form = "i j" if width == 2 else "i j weight"
            raise line.error(f'an edge should be "{form}", but this has {len(cells)} items.')
        i.append(line.whole(cells[0], "the first vertex", 1, n) - 1)
        j.append(line.whole(cells[1], "the second vertex", 1, n) - 1)
        weights.append(line.real(cells[2]) if width == 3 else 1)
        numbers.append(line.number)
    arcs = Entries((n, n), np.array(i), np.array(j), np.array(weights), lines=np.array(numbers))
    complaint = "this edge repeats the one on line {}. Give it once, with its whole weight."
    proper = arcs.select(arcs.rows != arcs.columns)
    proper.refuse(path, *proper.repeats(), complaint)
    return arcs
