from contextlib import suppress

import numpy as np
import pytest
from scipy.linalg import block_diag

from wolfepack import problem
from wolfepack.base.errors import InputError
from wolfepack.problems.files.sdpa import read_program

ENTRIES = "0 1 1 2 3\n1 1 1 1 -1\n1 2 2 2 0.5\n2 1 2 2 7\n"
PLAIN = "2\n2\n2 -2\n10 -20\n" + ENTRIES
EXPECTED = [
    [10, -20],
    [0, 1, 1, 2],
    [0, 0, 3, 1],
    [1, 0, 3, 1],
    [3, -1, 0.5, 7],
]


def content(path):
    c, matrices, entries = read_program(path)
    return [array.tolist() for array in (c, matrices, *entries[1:4])]


def test_a_file_as_people_save_it_gives_the_same_program(as_people_save):
    assert content(as_people_save(PLAIN)) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        '"Example 1"\n* 2 of them\n2 = mDIM\n2=nBLOCK\n(2, -2) = bLOCKsTRUCT\n{+10.0,-2e1}\n'
        + ENTRIES,
        "2\n2\n2\n-2\n{\n10\n-20\n}\n" + ENTRIES,
        PLAIN.replace("0 1 1 2 3", "0,1,2,1,3.0"),
    ],
)
def test_the_formats_comments_labels_and_punctuation_are_ignored(text, write):
    assert content(write(text)) == EXPECTED


@pytest.mark.parametrize("seed", range(12))
def test_random_programs_of_several_blocks_give_their_matrices(seed, write):
    random = np.random.default_rng(seed)
    n, sizes = random.integers(1, 5), random.choice([-3, -1, 1, 2, 4], random.integers(1, 4))
    F, lines = [], []
    for k in range(n + 1):
        blocks = []
        for number, size in enumerate(sizes, 1):
            kept = np.eye(abs(size)) + (size > 0) * (random.random((abs(size),) * 2) < 0.5)
            U = np.triu(random.normal(size=kept.shape) * kept)
            lines += [f"{k} {number} {i + 1} {j + 1} {U[i, j]}" for i, j in np.argwhere(U)]
            blocks.append(U + np.triu(U, 1).T)
        F.append(block_diag(*blocks))
    c = np.trace(F[1:], axis1=1, axis2=2)  # which makes X = I feasible
    header = [str(n), str(len(sizes)), " ".join(map(str, sizes)), " ".join(map(str, c))]
    path = write("\n".join([*header, *random.permutation(lines)]))
    y = random.normal(size=n)
    top = np.linalg.eigvalsh(F[0] - np.tensordot(y, F[1:], 1))[-1]
    assert (c == read_program(path).c).all()
    assert problem("sdp", file=path, penalty=3).fun(y)[0] == pytest.approx(c @ y + 3 * max(top, 0))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "ends before the number of variables"),
        ("2\n2\n2 -2\n10\n", "ends before the end of the costs"),
        (PLAIN.replace("10 -20", "10"), "line 5: the costs should be 2 numbers"),
        (PLAIN.replace("2 -2\n", "2 0\n"), "line 3: a block's size cannot be 0"),
        (PLAIN.replace("2 -2\n", "2 1e12\n"), "line 3: a block's size is 1e12"),
        (PLAIN.replace("2 -2\n", "9e6 9e6\n"), "line 3: the blocks have 18000000 rows"),
        ("1e15" + PLAIN[1:], "line 1: the number of variables is 1e15"),
        (PLAIN[:-3], "line 8: an entry should be"),
        (PLAIN[:-10], "line 7: the file ends with no entry for matrix 2 of 2"),
        (PLAIN + "3 1 1 1 1\n", "line 9: the matrix is 3"),
        (PLAIN + "1 3 1 1 1\n", "line 9: the block is 3"),
        (PLAIN + "1 1 1 3 1\n", "line 9: the column is 3"),
        (PLAIN + "1 2 1 2 1\n", "line 9: block 2 is diagonal"),
        (PLAIN + "0 1 2 1 3\n", "line 9: this entry repeats the one on line 5"),
        (PLAIN.replace("0.5", "0,5"), "line 7: an entry should be"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_line(text, message, write):
    with pytest.raises(InputError, match=message) as error:
        read_program(path := write(text))
    assert str(error.value).startswith(str(path))


def test_a_damaged_file_gives_a_finite_function_or_an_input_error(write, damaged):
    for damage in damaged(PLAIN.encode()):
        with suppress(InputError):
            built = problem("sdp", file=write(damage), penalty=1)
            assert np.isfinite(built.fun(built.x0)[0])
