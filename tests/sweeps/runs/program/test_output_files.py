"""Reading outputs from the files that programs write."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

from wolfepack import InputError
from wolfepack.sweeps.runs.program.wanted import Wanted
from wolfepack.sweeps.store.keys import Key


@pytest.fixture
def read(tmp_path):
    """Return the values of the output e, and then each set of its labels."""

    def read(file, text=None, **keys):
        if text is not None:
            (tmp_path / file).write_bytes(text.encode())
        records = Wanted({"e": {"file": file, **keys}}).read("", "", tmp_path, 1)
        return {
            Key.parse(key).label or Key.parse(key).part: v.tolist() for key, v in records.items()
        }

    return read


@pytest.mark.parametrize(
    "text",
    [
        "t,e\n0,0.001\n0.5,2\n",
        '\ufeff"t", "e"\r\n0, 1e-3\r\n0.5, 2\r\n\r\n',
        "t;e\n0;0.001\n0.5;2",
        "t\tmy note\te\n0\ta b\t0.001\n0.5\t\t2\n",
        " # t e\n   0.0000000000000000   1.0D-03\n  0.50000000000000000   2.0D+00\n",
        "# t, e\n0,0.001\n0.5,2\n",
        "# Time-averaged data for fix 1\n# t other e\n0 **** 0.001\n0.5 7 2\n",
        '# gmx energy\n@ xaxis  label "t"\n@TYPE xy\n@ s0 legend "e"\n 0.0 0.001\n 0.5 2.0\n',
        ",t,e\n0,0,0.001\n1,0.5,2\n",
        "t,e\n0,0.001\n0.5,2\nt,e\n0.0,1e-3\n0.5,2\n",
    ],
)
def test_a_series_is_read_as_codes_write_it(read, text):
    assert read("s.dat", text, index="t") == {"": [0.001, 2], "t": [0, 0.5]}


def test_columns_count_from_one(read):
    assert read("s", "5 1 2\n6 3 4\n", column=3, index=1) == {"": [2, 4], "numbers": [5, 6]}
    assert read("s", index=2) == {"": [[5, 2], [6, 4]], "numbers": [1, 3]}
    assert read("s") == {"": [[5, 1, 2], [6, 3, 4]]}
    assert read("s", "T F0\n300 1\n310 2\n", column=2, index=1) == {"": [1, 2], "T": [300, 310]}


def test_one_row_is_a_number_unless_it_has_an_index(read):
    assert read("s.csv", "t,e\n1,2\n") == {"": 2}
    assert read("s.csv", index="t") == {"": [2], "t": [1]}


def test_numbers_keep_every_digit(read):
    floats = (np.random.default_rng(1).normal(size=200) * np.logspace(-300, 300, 200)).tolist()
    assert read("s.csv", "\n".join(map(repr, floats))) == {"": floats}
    assert read("s.csv", f"e\n1\n{2**60 + 1}\n") == {"text": ["1", "1152921504606846977"]}


@pytest.mark.parametrize(
    ("text", "keys", "complaint"),
    [
        ("t,e\n0,1\n1\n", {}, "line 3 has 1 columns"),
        ("t e\n0 1 2\n1 2 3\n", {}, "line 2 has 3 columns"),
        ("t,e\n0,1\n1,\n", {}, 'line 3, column 2: "" is no number'),
        ("# t e\n0 1\n1 ****\n", {}, "wider field"),
        ("**** ****\n1 2\n", {"column": 2}, "wider field"),
        ("0 1.2.3\n1 2\n", {"column": 2}, "above numbers"),
        ("t,e\n****,1\n", {"index": "t"}, "wider field"),
        ("t;e\n0,5;1\n", {"index": "t"}, "decimal point"),
        ("0,5 1,5\n", {"column": 1}, "decimal points"),
        ("t,E\n0,1\n", {}, 'unknown name "e"'),
        ("e,e\n0,1\n", {}, "two columns"),
        ("# t [s] e [J]\n0 1\n", {}, "count from 1"),
        ("0 1\n", {"column": 3}, "from 1 to 2"),
        ("# t e\n0 1\n# e t\n2 3\n", {}, "another order"),
        ("t,e\n0,1\n1,2\n1,3\n", {"index": "t"}, "rows 2 and 3 both have t = 1"),
        ("t,e\nnan,1\n", {"index": "t"}, "nan in row 1"),
        ("t,e\n#N/A,1\n1,2\n", {}, "comment or a row"),
        ("t,e\n", {}, "no rows"),
        (None, {}, "no such file"),
    ],
)
def test_a_doubtful_table_is_an_error(read, text, keys, complaint):
    with pytest.raises(InputError, match=f"The output e, from s.csv: .*{complaint}"):
        read("s.csv", text, **keys)


def test_json(read):
    expected = {"": [3, 4], "t": [1, 2]}
    assert read("a.json", '{"e": [3, 4, 4], "t": [1, 2, 2]}', index="t") == expected
    assert read("a.json", '[{"t": 1, "y": 3}, {"t": 2, "y": 4}]', column="y", index="t") == expected
    assert read("a.json", "[[1, 2]]") == {"": [[1, 2]]}
    for text in ('{"e": null}', '{"e": 1, "e": 2}', '{"e": [1', '{"g": 1}', "{}", '[1, "***"]'):
        with pytest.raises(InputError, match=r"from a\.json"):
            read("a.json", text)


def test_numpy(read, tmp_path):
    cube = np.arange(24.0).reshape(2, 3, 4)
    np.save(tmp_path / "a.npy", np.asfortranarray(cube).astype(">f4"))
    assert read("a.npy") == {"": cube.tolist()}
    np.savez(tmp_path / "a.npz", e=cube, t=[5, 7])
    assert read("a.npz", index="t") == {"": cube.tolist(), "t": [5, 7]}
    np.save(tmp_path / "a.npy", np.array([{}]))
    with pytest.raises(InputError, match="pickled"):
        read("a.npy")


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_netcdf_is_read_as_xarray_reads_it(read, tmp_path, form):
    days = np.array(["2020-02-28", "2020-03-01"], "datetime64[us]")
    ds = xr.Dataset(
        {"e": (("time", "x"), [[1.5, np.nan], [3, 4]])}, {"time": days, "x": [0.1, 0.3]}
    )
    packed = {"e": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -99}}
    ds.to_netcdf(tmp_path / "a.nc", format=form, encoding=packed)
    found = read("a.nc")
    np.testing.assert_array_equal(found[""], ds.e)
    assert found["x"] == [0.1, 0.3] and found["time"] == days.astype(int).tolist()


def test_netcdf_that_was_not_written_whole(read, tmp_path):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("i", 100)
        file.createVariable("e", "f8", "i")[:99] = 1
        file.createVariable("forgotten", "f8")
    with pytest.raises(InputError, match="only fill values"):
        read("a.nc", column="forgotten")
    np.testing.assert_array_equal(read("a.nc")[""], [1] * 99 + [np.nan])
    path.write_bytes(path.read_bytes()[:-400])
    with pytest.raises(InputError, match=r"from a\.nc"):
        read("a.nc")


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ({"file": "a", "colum": 1}, 'Did you mean "column"'),
        ({"index": "t"}, "name of one file"),
        ({"file": "/tmp/a"}, "within the run's folder"),
        ({"file": "../a"}, "within the run's folder"),
        ({"file": "a", "column": 0}, "first column is 1"),
        ({"file": "a", "index": True}, "should be a name"),
        (3, "a pattern or a file"),
    ],
)
def test_mistakes_in_outputs_are_refused(source, complaint):
    with pytest.raises(InputError, match=rf"outputs\.e: .*{complaint}"):
        Wanted({"e": source})
