import io
from contextlib import suppress

import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite

from wolfepack.base.errors import InputError
from wolfepack.problems.files.graphs import read_graph

GSET = "4 3\n1 2 1\n4 1 -2.5\n2 3 10\n"
BANNER = "%%MatrixMarket matrix coordinate real "
MARKET = BANNER + "symmetric\n4 4 3\n2 1 1\n4 1 -2.5\n3 2 10\n"
DIMACS = 'c from %%MatrixMarket; it\'s "small"\nc\np edge 4 3\ne 1 2 1\ne 4 1 -2.5\ne 2 3 10\n'
FORMATS = {"gset": GSET, "market": MARKET, "one %": MARKET[1:], "dimacs": DIMACS}
EXPECTED = [[0, 1, 0, -2.5], [0, 0, 10, 0], [0, 0, 0, 0], [0, 0, 0, 0]]


def upper(path):
    shape, rows, columns, weights, _ = read_graph(path)
    return sparse.coo_array((weights, (rows, columns)), shape).toarray().tolist()


@pytest.mark.parametrize("text", FORMATS.values(), ids=FORMATS)
def test_a_file_as_people_save_it_gives_the_same_graph(text, as_people_save):
    assert upper(as_people_save(text)) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        GSET.replace("4 3", "4 3 J"),
        GSET.replace(" ", ",").replace("4,3", "4,3,"),
        GSET.replace(" ", ";").replace(".", ","),
        GSET.replace("10", "1.0D+01  # heavy"),
        "4.0e0 3.0\n1.0 2.0 1\n4 1 -2.5\n2 3 10\n",
        GSET.replace("4 3", "4 5") + "3 3 7\n2 1 1\n",
        BANNER + "general\n4 4 4\n1 2 1\n2 1 1\n4 1 -2.5\n2 3 10\n",
        MARKET.upper(),
        "% converted from MatrixMarket\n%MatrixMarket-like\n" + GSET,
        DIMACS.upper(),
        DIMACS.replace(" ", ","),
        DIMACS.replace("edge 4 3", "col 4 6\nn 1 7") + "c---\ne 3 3 1\ne 3 3 1\ne 2 1 1\n",
    ],
)
def test_other_spellings_loops_and_both_directions_give_the_same_graph(text, write):
    assert upper(write(text)) == EXPECTED


def test_edges_without_weights_have_weight_one(write):
    assert upper(write("2 1\n2 1\n")) == upper(write("p edge 2 1\ne 2 1")) == [[0, 1], [0, 0]]


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
def test_scipys_unsigned_integers_are_weights(form, write):
    mmwrite(file := io.BytesIO(), form(np.array([[0, 2**40], [2**40, 0]], np.uint64)))
    assert b"unsigned-integer" in file.getvalue()
    assert upper(write(file.getvalue())) == [[0, 2**40], [0, 0]]


@pytest.mark.parametrize("seed", range(12))
def test_random_graphs_come_back_from_both_formats(seed, write):
    random = np.random.default_rng(seed)
    n, field = random.integers(2, 12), ["real", "integer", "pattern"][seed % 3]
    weights = {"real": random.normal(size=(n, n)), "integer": random.integers(-9, 9, (n, n))}
    A = np.triu(weights.get(field, 1) * (random.random((n, n)) < 0.5), 1)
    edges = [(*random.permutation(e) + 1, A[*e]) for e in random.permutation(np.argwhere(A))]
    text = f"{n} {len(edges)}\n" + "".join(f"{i} {j} {w}\n" for i, j, w in edges)
    assert upper(write(text)) == A.tolist()
    for symmetry in ("general", "symmetric"):
        for matrix in [sparse.coo_array(A + A.T)] + [A + A.T] * (field != "pattern"):
            mmwrite(file := io.BytesIO(), matrix, field=field, symmetry=symmetry)
            assert upper(write(file.getvalue())) == A.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "ends before the header"),
        (GSET[4:], 'line 1: an edge list should begin with two numbers, "vertices edges"'),
        ("1000000000000 1\n1 2 1\n", "line 1: the number of vertices is 1000000000000"),
        ("9999999 99999999999999\n1 2 1\n", "line 1: the number of edges is"),
        ("9999999 999999999999\n1 2 1\n", "line 2: the file ends after 1 of the 999999999999"),
        (GSET[:-3], 'line 4: an edge should be "i j weight"'),
        (GSET + "3 4 1\n", "line 5: there are more edges than the 3"),
        ("# note\n\n2 1\n0 1 1\n", "line 4: the first vertex is 0, but should be .* from 1 to 2"),
        ("2 1\n1 1.5 1\n", "line 2: the second vertex is 1.5"),
        ("2 1\n1 2 nan\n", 'line 2: "nan" should be a finite number'),
        ("2 1\n1 2 1e999\n", "line 2: .* too large"),
        ("2 1\n1 2 1,5\n", "line 2: "),
        ("2 2\n1 2 1\n1 2 1\n", "line 3: this edge repeats the one on line 2"),
        ("2 2\n1 2 1\n2 1 3\n", "line 3: this edge has another weight on line 2"),
        (DIMACS[:-9], "line 5: the file ends after 2 of the 3 edges that line 3"),
        (DIMACS.replace("p edge", "p sp"), 'line 3: .* should begin with "p edge vertices edges"'),
        (DIMACS.replace("4 3", "4"), 'line 3: .* should begin with "p edge'),
        ("e 1 2\n", 'line 1: .* should begin with "p edge'),
        (DIMACS.replace("e 4 1", "a 4 1"), 'line 5: an edge of a DIMACS graph should be "e i j"'),
        (DIMACS.replace("e 4 1", "e 5 1"), "line 5: the first vertex is 5"),
        (MARKET[:-7], "line 4: the file ends after 2 of the 3 entries"),
        (MARKET.replace("3 2 10", "5 2 10"), "line 5: the row is 5"),
        (MARKET.replace("3 2 10", "1 2 1"), "line 5: this entry repeats the one on line 3"),
        (MARKET.replace("2.5", "2,5"), "line 4: "),
        (MARKET.replace("real", "complex"), "line 1: the banner should read"),
        (MARKET.replace("4 4 3", "4 5 3"), "line 2: a symmetric matrix is square"),
        (MARKET.replace("4 4 3", "9999999 9999999 999999999999"), "line 5: the file ends after"),
        (BANNER + "general\n2 3 1\n1 2 1\n", "adjacency matrix is square, but this is 2 x 3"),
        (BANNER + "general\n2 2 2\n1 2 1\n2 1 4\n", "line 4: .* must be undirected"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_line(text, message, write):
    with pytest.raises(InputError, match=message) as error:
        read_graph(path := write(text))
    assert str(error.value).startswith(str(path))


@pytest.mark.parametrize("text", FORMATS.values(), ids=FORMATS)
def test_a_damaged_file_gives_a_valid_graph_or_an_input_error(text, write, damaged):
    for content in damaged(text.encode()):
        with suppress(InputError):
            (n, _), i, j, weights, _ = read_graph(write(content))
            assert np.all((i >= 0) & (i < j) & (j < n) & np.isfinite(weights))
