import gzip
import io
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite

from wolfepack.base.errors import InputError
from wolfepack.problems.files.matrices import read_known_entries, read_matrix

TEXT = "1.5 -2 3\n4 0 60\n"
EXPECTED = [[1.5, -2, 3], [4, 0, 60]]


def saved(save, *arguments, **options):
    save(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


@pytest.mark.parametrize("text", [TEXT, TEXT.replace(" ", ",")], ids=["text", "csv"])
def test_a_file_as_people_save_it_gives_the_same_matrix(text, as_people_save):
    assert read_matrix(as_people_save(text)).tolist() == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "1,5;-2;3\n4;0;60\n",
        "sep=;\n1.5;-2;3\n4;0;60\n",
        '"1.5","-2","3"\n"4","0","60"\n',
        "1.5, -2, 3,\n4, 0, 60,\n,,,\n",
        "1.5,\t-2,\t3\n4,\t0,\t60\n",
        "Covariances,,\nx1,x2,x3\n1.5,-2,3\n4,0,6D1\n",
    ],
)
def test_a_spreadsheets_spellings_give_the_same_matrix(text, write):
    assert read_matrix(write(text)).tolist() == EXPECTED


@pytest.mark.parametrize("seed", range(8))
def test_random_matrices_come_back_to_the_last_bit(seed, write):
    random = np.random.default_rng(seed)
    shape = random.integers(1, 6, 2)
    A = random.normal(size=shape) * 10.0 ** random.integers(-200, 200, shape)
    for content in (
        *(saved(np.savetxt, A, delimiter=mark, header="note") for mark in " ,;\t"),
        saved(np.save, np.asfortranarray(A, ">f8")),
        gzip.compress(saved(np.save, A)),
        saved(mmwrite, A),
        saved(mmwrite, sparse.coo_array(A)),
    ):
        np.testing.assert_array_equal(read_matrix(write(content)), A)


@pytest.mark.parametrize(
    "content",
    [
        "nan 0 3\n4 NaN ?\n",
        ",0,3\n4,,\n",
        "\t0\t3\n4\t\t\n",
        "#N/A;0;3\n4;NA;#N/A\n",
        "#n/a,0,3\n4,#n/a,n/a\n",
        '"V1","V2","V3"\nNA,0,3\n4,NA,NA\n',
        ",a,b,c\n,,0,3\n,4,,\n",
        "%%MatrixMarket matrix coordinate integer general\n2 3 3\n2 1 4\n1 3 3\n1 2 0\n",
        saved(np.save, [[np.nan, 0, 3], [4, np.nan, np.nan]]),
    ],
)
def test_gaps_are_unknown_and_zeros_are_known(content, write):
    shape, *arrays, _ = read_known_entries(write(content))
    assert shape == (2, 3)
    assert [array.tolist() for array in arrays] == [[0, 0, 1], [1, 2, 0], [0, 3, 4]]


FRAME = pd.DataFrame([[1.5, np.nan, 3], [4, 5, np.nan], [7, 8, 9]], columns=list("abc"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FRAME.to_csv(), "line 2: .* row labels"),
        (FRAME.to_csv(sep="\t"), "line 2: .* row labels"),
        (FRAME.to_csv(header=False), "line 1: .* row labels"),
        (FRAME.to_csv(index_label="id"), "line 2: .* row labels"),
        (FRAME.to_string(), "line 2: .* row labels"),
        (FRAME.set_axis([1990, 1995, 2001]).to_csv(), "line 2: .* row labels"),
        ('"","V1","V2"\n"1",1.5,NA\n"2",4,5\n', "line 2: .* row labels"),
        ('"V1" "V2"\n"1" 1.5 NA\n"2" 4 5\n', "line 2: .* row labels"),
        (",1,2\n1,0.5,\n2,3,4\n", "line 1: .* row labels"),
        (",0,1,2\n,1.5,,3\n", "line 1: .* column labels"),
        ("0,1\n1.5,\n4,5\n", "line 1: .* column labels"),
        ("user,item,rating\n1,1,4.5\n1,3,2\n2,2,5\n3,1,1\n", "line 2: .* a list of entries"),
        ("%MatrixMarket\n3 3 3\n1 1 4.5\n2 3 1\n3 2 2\n", "line 2: .* a list of entries"),
    ],
)
def test_labels_and_indices_are_not_taken_for_entries(text, message, write):
    with pytest.raises(InputError, match=message):
        read_known_entries(write(text))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1 2\n2 ?\n3 7\n", [1, 2, 2, 3, 7]),
        ("a b\n0 2\n1.0 ?\n", [0, 2, 1]),
        ("1.0 1 4\n1 3 2\n2 2 5\n3 1 1\n", [1, 1, 4, 1, 3, 2, 2, 2, 5, 3, 1, 1]),
    ],
)
def test_data_that_only_resembles_labels_can_be_given(text, values, write):
    assert read_known_entries(write(text)).values.tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# nothing\n", "no numbers"),
        (TEXT[:-3], "line 2: this row has 2 cells, but the one on line 1 has 3"),
        ("1,2\n3,\n", 'line 2: "" should be a finite number'),
        ("1 2\n3 inf\n", 'line 2: "inf" should be a finite number'),
        ("1 2\n3 5%\n", 'line 2: "5%" should be a finite number'),
        ("1,2\n#DIV/0!,3\n", 'line 2: "#DIV/0!" should be'),
        ("1,5\t2\n3\t4\n", "line 1: .* Write a decimal point"),
        ('"1,234",2\n3,4\n', "line 1: .* Write a decimal point"),
        ("1.234,5;2\n3;4\n", "line 1: .* Write a decimal point"),
        ("1,5;2\n1.234;4\n", "line 2: .* line 1 has a decimal comma"),
        (",0,1\n0,5,6\n1,7,8\n", "line 1: these look like column labels"),
        ("0,1,2\n5,6,7\n", "line 1: these look like column labels"),
        ("a,1,2\nb,3,4\n", 'line 1: "a" should be a finite number'),
        ("%%MatrixMarket matrix coordinate real general\n99999 99999 0\n", "too large"),
        (saved(np.save, np.ones(3)), r"holds float64 of shape \(3,\)"),
        (saved(np.save, np.eye(2) * 1j), "holds complex128"),
        (saved(np.save, [[1, np.nan]]), r"element \[0, 1\] should be a finite number"),
        (saved(np.save, np.array([[None]])), "not a whole .npy file of numbers"),
        (saved(np.save, np.eye(2))[:-3], "not a whole .npy file"),
        (saved(np.save, np.eye(2)).replace(b"2), }" + b" " * 14, b"999999999999999), }"), "not a"),
        (saved(np.savez, np.eye(2)), "Save CSV or .npy"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "binary",
)
def test_a_bad_file_is_refused_with_its_name_and_line(content, message, write):
    with pytest.raises(InputError, match=message) as error:
        read_matrix(path := write(content))
    assert str(error.value).startswith(str(path))


@pytest.mark.filterwarnings("ignore:Reading `.npy`")
@pytest.mark.parametrize("content", [TEXT.encode(), saved(np.save, EXPECTED)], ids=["text", "npy"])
def test_a_damaged_file_gives_a_finite_matrix_or_an_input_error(content, write, damaged):
    for damage in damaged(content):
        with suppress(InputError):
            matrix = read_matrix(write(damage))
            assert matrix.ndim == 2 and matrix.size and np.isfinite(matrix).all()
