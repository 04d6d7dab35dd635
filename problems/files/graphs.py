"""Weighted undirected graphs, from Gset edge lists and Matrix Market files."""

from array import array
from pathlib import Path

import numpy as np

from ..interface.errors import InputError
from .lines import LARGEST_ORDER, counted, data_lines, first_line, is_number, read
from .matrix_market import Entries, is_matrix_market, read_entries


def read_graph(path: Path) -> Entries:
    """Each edge once, with row < column, in sorted order. Loops are in no cut, and are dropped."""
    text = read(path)
    arcs = read_entries(path, text) if is_matrix_market(text) else _edge_list(path, text)
    if arcs.shape[0] != arcs.shape[1]:
        size = " x ".join(map(str, arcs.shape))
        raise InputError(f"{path}: a graph's adjacency matrix is square, but this is {size}.")
    ends = np.sort([arcs.rows, arcs.columns], axis=0)
    edges = arcs._replace(rows=ends[0], columns=ends[1])
    earlier, later = edges.twins()
    differ = edges.values[earlier] != edges.values[later]
    complaint = "this edge has another weight on line {}. The graph must be undirected."
    edges.refuse(path, earlier[differ], later[differ], complaint)
    keep = (edges.rows != edges.columns) & (edges.values != 0)
    keep[later] = False
    edges = edges.select(keep)
    return edges.select(np.lexsort((edges.columns, edges.rows)))


def _edge_list(path: Path, text: str) -> Entries:
    lines = data_lines(path, text)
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
    arcs = Entries((n, n), np.array(i), np.array(j), np.array(weights), np.array(numbers))
    complaint = "this edge repeats the one on line {}. Give it once, with its whole weight."
    arcs.refuse(path, *arcs.twins(), complaint)
    return arcs
