import csv
import os
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import wolfepack as wp
from wolfepack.analysis import export
from wolfepack.cli import app


def rows(path, **dialect):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file, **dialect))


def test_each_finished_run_is_one_row(repeated, tmp_path):
    assert export(repeated, tmp_path / "runs.csv") == 7
    assert [",".join(row) for row in rows(tmp_path / "runs.csv")] == [
        "solver,memory,start,status,f,gap,evaluations",
        "bfgs,,0,stationary,1.0,,10",
        "bfgs,,1,stalled,2.0,,10",
        "lbfgs,1,0,stalled,3.0,,10",
        "lbfgs,1,1,error,,,10",
        "lbfgs,2,0,target,4.0,,10",
        "lbfgs,2,1,stalled,5.0,,10",
        "lbfgs,3,0,stationary,6.0,,10",
    ]


def test_a_selection_keeps_its_labels(repeated, tmp_path):
    export(repeated.sel(memory=2, start=1), tmp_path / "runs.csv")
    table = pd.read_csv(tmp_path / "runs.csv").fillna(0)
    assert table[["solver", "memory", "f"]].values.tolist() == [["bfgs", 0, 2], ["lbfgs", 2, 5]]


def test_no_label_is_a_formula_in_csv_and_all_are_whole_in_parquet(by_hand, tmp_path):
    risky = ["=1+1", "+x", "-x", "@x", "\t=1", " =1", "＝1", "-1+2"]
    plain = ["-1.5", "a=b", 'two\n"lines", é', "'=1+1", "a;=1"]
    ds = by_hand({"=axis": risky + plain})
    export(ds, tmp_path / "runs.csv")
    export(ds, tmp_path / "runs.parquet")
    expected = [f"'{text}" for text in ["=axis", *risky]] + plain
    assert [row[0] for row in rows(tmp_path / "runs.csv")] == expected
    assert '"a;=1"' in (tmp_path / "runs.csv").read_text(encoding="utf-8")
    assert pd.read_parquet(tmp_path / "runs.parquet")["=axis"].tolist() == risky + plain


def test_blocks_join_in_order_and_keep_every_bit(by_hand, tmp_path):
    f = np.random.default_rng(0).normal(size=(2, 300_000))
    ds = by_hand({"p": [1, 1.000000000000001], "start": np.arange(300_000)}, 2, f=f)
    export(ds, tmp_path / "runs.parquet")
    table = pd.read_parquet(tmp_path / "runs.parquet")
    np.testing.assert_array_equal(table.f.to_numpy(), f.ravel())
    export(ds.isel(start=slice(50)), tmp_path / "runs.csv")
    table = pd.read_csv(tmp_path / "runs.csv", converters={"f": float, "p": float})
    assert (table.f.tolist(), table.p.nunique()) == (f[:, :50].ravel().tolist(), 2)


def test_a_vector_has_a_row_for_each_element_but_no_padding(by_hand, tmp_path):
    export(by_hand({"n": [1, 2]}, x=[[5, np.nan], [6, 7]]), tmp_path / "x.csv", vector="x")
    assert pd.read_csv(tmp_path / "x.csv").values.tolist() == [[1, 0, 5], [2, 0, 6], [2, 1, 7]]


@pytest.mark.parametrize(("name", "read"), [("a.csv", pd.read_csv), ("a.PARQUET", pd.read_parquet)])
def test_a_sweep_without_results_gives_only_the_columns(by_hand, tmp_path, name, read):
    assert export(by_hand({"solver": ["bfgs"]}, "pending"), tmp_path / name) == 0
    assert list(read(tmp_path / name)) == ["solver", "status", "f", "gap", "evaluations"]


def test_a_missing_extra_is_named_and_the_old_file_stays(repeated, tmp_path, monkeypatch):
    (path := tmp_path / "runs.parquet").write_text("old")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(wp.InputError, match=r"wolfepack\[parquet\]"):
        export(repeated, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_sweeps_own_data_is_not_overwritten(repeated, tmp_path):
    (path := tmp_path / "data.csv").write_text("1,2")
    with pytest.raises(wp.InputError, match="the sweep reads"):
        export(repeated.assign_attrs(hashes='{"../data.csv": "0"}'), path)
    assert path.read_text() == "1,2"


def test_a_file_that_is_replaced_stays_private(repeated, tmp_path):
    (path := tmp_path / "runs.csv").touch(0o600)
    export(repeated, path)
    assert (len(rows(path)), path.stat().st_mode & 0o777) == (8, 0o600)


def test_a_blanked_first_copy_loses_no_row_and_added_text_is_no_formula(repeated, tmp_path):
    ds = repeated.where(repeated.memory > 1).assign(note=("start", np.array(["=1", "a"], object)))
    assert export(ds, tmp_path / "runs.csv") == 5
    assert [row[-1] for row in rows(tmp_path / "runs.csv")[:3]] == ["note", "'=1", "a"]


def test_a_bad_destination_is_explained(repeated, store, tmp_path):
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "kept.csv").touch(0o444)
    os.mkfifo(tmp_path / "pipe.csv")
    for path, message in [
        (tmp_path / "kept.csv", "read-only"),
        (tmp_path / "pipe.csv", "not a regular file"),
        (tmp_path / "runs.xlsx", "should end in"),
        (tmp_path / "folder.csv", "is a folder"),
        (tmp_path / "absent" / "runs.csv", "no folder"),
        (tmp_path / f"{'long' * 99}.csv", "not written"),
        (store / "runs.csv", "inside a store"),
    ]:
        with pytest.raises(wp.InputError, match=message):
            export(repeated, path)


def test_the_command_writes_what_plain_xarray_shows(store, tmp_path):
    said = CliRunner().invoke(app, ["export", str(store), str(tmp_path / "runs.csv")])
    assert said.stdout.startswith("Wrote 48 rows")
    table = pd.read_csv(tmp_path / "runs.csv", converters={"f": float, "p": float})
    f = xr.open_zarr(store, consolidated=False).f.sel(problem="norm", solver="lbfgs", n=3, memory=1)
    assert table.query("n == 3 and memory == 1").f.tolist() == f.values.tolist()
