"""Outputs with labels, from a task to the Dataset, a table and a figure."""

import shutil
import sys
from collections import Counter, namedtuple
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import wolfepack as wp
from wolfepack.sweeps.runs.outputs import as_records
from wolfepack.sweeps.store.results import Results
from wolfepack.sweeps.store.writable import Finished, WritableStore
from wolfepack.sweeps.store.writer import Writer

RUNS = 6


def nothing(k):
    return {"other": k}


@pytest.fixture(scope="module")
def empty(tmp_path_factory):
    path = tmp_path_factory.mktemp("labels") / "empty.zarr"
    wp.run({"task": {"name": nothing, "k": list(range(RUNS))}}, path, progress=False, workers=1)
    return path


@pytest.fixture
def stored(empty, tmp_path_factory):
    """Commit what the runs k = 0, 1, ... return, one by one in some order, and open the store."""

    def stored(returned, order=None):
        stored.path = shutil.copytree(empty, tmp_path_factory.mktemp("store") / "s.zarr")
        store = WritableStore(Writer(stored.path))
        store.withdraw(np.arange(RUNS))
        for k in range(len(returned)) if order is None else order:
            records = {key: (np.array([0]), v[None]) for key, v in as_records(returned[k]).items()}
            results = Results(1, {"status": np.array([wp.Status.finished], "i1")}, records)
            store.commit([Finished(store.grid.combinations[0], np.array([k]), results)])
        ds = wp.open_results(stored.path).drop_vars(["seconds", "other"])
        return ds.isel(task=0, start=0, k=slice(len(returned))).load()

    return stored


def series(values, times, name="t"):
    return pd.Series(values, pd.Index(times, name=name))


@pytest.mark.parametrize("seed", range(3))
def test_text_labels_are_lined_up_in_any_order(stored, seed):
    rng = np.random.default_rng(seed)
    draws = [rng.choice([*"abcdé", ""], rng.integers(1, 9)).tolist() for _ in range(RUNS)]
    returned = [{"counts": pd.Series(some).value_counts()} for some in draws]
    ds = stored(returned, rng.permutation(RUNS))
    for k, some in enumerate(draws):
        assert ds.counts[k].to_series().dropna().to_dict() == Counter(some)
    xr.testing.assert_equal(ds, stored(returned))
    assert "counts" not in xr.open_zarr(stored.path, consolidated=False)


def test_tables_are_lined_up_as_pandas_does(stored):
    frames = [
        pd.DataFrame([[1, 2j], [3, 4]], ["b", "a"], ["y", "x"]),
        pd.DataFrame([[5.0, 6]], ["c"], ["x", "z"]),
    ]
    ds = stored([{"m": frame} for frame in frames])
    for k, frame in enumerate(frames):
        np.testing.assert_array_equal(ds.m[k], frame.reindex([*"abc"], columns=[*"xyz"]))
    assert ds.m.sel(k=0, m_row="b", m_column="x") == 2j


def test_labels_that_all_runs_share_keep_their_order_and_repeats(stored):
    ds = stored([{"v": series([1, 2, k], [*"bab"], "kind")} for k in range(2)])
    assert ds.v.values.tolist() == [[1, 2, 0], [1, 2, 1]] and ds.kind.values.tolist() == [*"bab"]


def test_each_level_of_an_index_is_kept(stored):
    pairs = pd.MultiIndex.from_tuples([(1, 5), (2, 6)], names=["i", "j"])
    ds = stored([{"v": pd.Series([7, 8], pairs), "w": pd.Series({("a", 1): 9})}])
    assert ds.j.values.tolist() == [5, 6] and ds.w.sel(w_index="a, 1") == 9


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_runs_without_labels_do_not_get_those_of_others(stored, order):
    new = {"c": series([1, 3], [*"ab"], None), "e": series([5, 6], [0.1, 0.2])}
    ds = stored([{"c": [3, 1], "e": [7, 8]}, new], order)
    np.testing.assert_array_equal(ds.c, [[np.nan] * 2, [1, 3]])
    np.testing.assert_array_equal(ds.c_unlabelled, [[3, 1], [np.nan] * 2])
    np.testing.assert_array_equal(ds.t, [[np.nan] * 2, [0.1, 0.2]])


def test_a_plain_series_has_no_coordinate(stored):
    ds = stored([{"v": pd.Series([4, 5]), "w": pd.Series([*"ab"])}])
    xr.testing.assert_equal(ds, stored([{"v": [4, 5], "w": [*"ab"]}]))


def test_times_lie_along_the_runs_only_if_they_differ(stored):
    assert stored([series([1, 2], [0, 0.5]), series([3], [0.0])]).t.dims == ("output_index",)
    ds = stored([series([1, 2], [0, 0.5]), series([3, 4], [0, 0.7])])
    assert ds.t.values.tolist() == [[0, 0.5], [0, 0.7]] and "t" not in ds.output.mean("k").coords


def test_an_output_never_has_the_times_of_another(stored):
    given = {"b": series([1], [0.5]), "a": series([2], [0.7]), "c": series([3], [9], "k")}
    ds = stored([given])
    assert (ds.a.t, ds.b.b_t, ds.c.c_k) == (0.7, 0.5, 9) and "t" not in ds.b.coords


def test_the_columns_of_a_table_share_their_times(stored):
    days = pd.date_range("2024-02-28", periods=2, name="day", tz="Europe/Paris")
    ds = stored([pd.DataFrame({"x": [1, 2], "b": [3, 4], "note": ["up", None]}, days)])
    assert ds.x.dims == ds.b.dims == ds.note.dims and ds.note.values.tolist() == [["up", ""]]
    assert ds.x.day.values[1] == np.datetime64("2024-02-28T23:00")


def test_real_and_complex_runs_make_one_variable(stored):
    ds = stored([{"z": 2.0, "v": [1, 2]}, {"z": complex(1, np.inf), "v": [3j]}])
    assert ds.z.values.tolist() == [2, complex(1, np.inf)]
    np.testing.assert_array_equal(ds.v, [[1, 2], [3j, np.nan]])


def test_a_large_integer_keeps_its_digits(stored):
    big = 2**53 + 1
    given = [[3], np.array([1, big]), [0.5, -big], pd.Series([None, big], dtype="Int64"), [2**70]]
    assert stored([{"v": v} for v in given]).v.values.tolist() == [
        ["3", ""],
        ["1", str(big)],
        ["0.5", str(-big)],
        ["", str(big)],
        [str(2**70), ""],
    ]


def test_objects_with_fields_give_an_output_for_each(stored):
    @dataclass
    class Fit:
        point: tuple
        field: xr.Dataset

    cube = xr.DataArray(np.arange(8).reshape(2, 2, 2), {"y": [3, 4], "s": [*"ba"]}, [*"ysz"])
    ds = stored([Fit(namedtuple("Point", "a b")(1, 2), xr.Dataset({"u": cube}))]).isel(k=0)
    assert ds.point_b == 2 and ds.point.values.tolist() == [1, 2]
    assert ds.field_u.y.values.tolist() == [3, 4] and ds.field_u[1].sel(field_u_index_1="a")[0] == 6


PROGRAM = """
    import sys
    n = int(sys.argv[1])
    with open(f"series{n}.csv", "w") as file:
        rows = [f"{i / n},{(i / n) ** 2},{n}" for i in range(n + 1)]
        print("t,energy,mass", *rows, sep="\\n", file=file)
    with open("kinds.csv", "w") as file:
        print("kind,amount", *(f"k{n - i},{n - i}" for i in range(n)), sep="\\n", file=file)
"""


@pytest.mark.lengthy
def test_files_of_a_program_grow_replay_export_and_are_drawn(project):
    project.write("solve.py", PROGRAM)
    project.write(
        "sweep.toml",
        f"""
        [[task]]
        command = ["{sys.executable}", "solve.py", "{{n}}"]
        n = [2]
        outputs.energy = {{ file = "series{{n}}.csv", index = "t" }}
        outputs.mass = {{ file = "series{{n}}.csv", index = "t" }}
        outputs.amount = {{ file = "kinds.csv", index = "kind" }}
        """,
    )
    project("run", "sweep.toml", "--workers", 1)
    project.edit("sweep.toml", "n = [2]", "n = [4, 2]")
    next(project.folder.glob("sweep.zarr/amount_kind/c.*")).unlink()
    project("run", "sweep.toml", "--workers", 1)
    ds = wp.open_results("sweep.zarr")
    assert ds.amount.sel(amount_index="k2").values.ravel().tolist() == [2, 2]
    assert ds.mass.sel(n=4).t.values.tolist() == [0, 0.25, 0.5, 0.75, 1]

    again = wp.replay("sweep.zarr", n=2)
    assert again.reproduced and again.energy.t.values.tolist() == [0, 0.5, 1]
    wp.analysis.export(ds, "out.csv", vector="energy")
    table = pd.read_csv("out.csv")
    assert len(table) == 8 and (table.energy == table.t**2).all()
    lines = wp.analysis.plot_spectrum(ds, "energy", ax=Figure().subplots()).lines
    assert lines[0].get_xydata()[:3].tolist() == [[0, 0], [0.5, 0.25], [1, 1]]
    assert "The recorded mass" in wp.analysis.report("sweep.zarr").read_text()

    project.edit("solve.py", "{i / n},", "{2 * i / n},")
    with pytest.warns(UserWarning, match="differs in energy, mass"):
        assert not wp.replay("sweep.zarr", n=2).reproduced
