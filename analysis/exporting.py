"""A Dataset as a tidy table, written a block at a time, or as a file for an archive."""

import csv
import json
import os
import re
from collections.abc import Iterator
from io import BufferedWriter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import sweeps
from ..base.errors import InputError
from ..base.status import Status
from .cells import (
    blocks,
    case_options,
    coded,
    counted,
    depends,
    element_labels,
    grid,
    has_tasks,
    sides,
    variable,
)
from .output import writing

_BLOCK_ROWS = 1 << 18
_COUNTS = ("iterations", "evaluations")
_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@－＝＋＠]")
_NUMBER = re.compile(r"-\d+(\.\d+)?(e[-+]?\d+)?", re.ASCII)
_CASES = re.compile(r"""\b(?:cases|file)["']?\s*[=:]\s*["']([^"']+)""")
_IS_ROW = "is a row"
_STATUSES = pd.array(list(Status.__members__), "string")


def export(
    ds: xr.Dataset | str | os.PathLike[str],
    file: str | os.PathLike[str],
    *,
    vector: str | None = None,
) -> int:
    """Write a table with a row for each finished run, or all the results in one file.

    A table has the labels, then the results. An axis on which a run does not depend is empty.
    In CSV, an apostrophe goes before any text that a spreadsheet would take for a formula. A
    complex result has the columns ``NAME_real`` and ``NAME_imag``.

    Parameters
    ----------
    ds : xarray.Dataset or path
        A sweep's results, or whatever `open_results` takes.
    file : path
        A name that ends in ``.csv`` or ``.parquet`` for a table, or in ``.nc`` or ``.zip`` for a
        file that `open_results` reads. The zip of a store's folder has the whole store, with its
        usage, tracebacks and kept files. Any other file has only the Dataset.
    vector : str, optional
        A recorded vector or matrix, such as ``history``, to write with a row for each element.
        The element's labels, such as its time, are columns too.

    Returns
    -------
    int
        The number of rows that were written, or of finished runs if the file is no table.

    Examples
    --------
    >>> import wolfepack as wp
    >>> def parabola(a):
    ...     return (a - 2) ** 2
    >>> ds = wp.run({"task": {"name": parabola, "a": [0, 1, 2, 3]}}, "a.zarr", progress=False)
    >>> wp.analysis.export(ds, "runs.csv")
    4
    >>> import pandas as pd
    >>> pd.read_csv("runs.csv")["f"].tolist()
    [4.0, 1.0, 0.0, 1.0]
    """
    path, store = Path(file).expanduser(), None
    if (suffix := path.suffix.lower()) not in (".csv", ".parquet", ".nc", ".zip"):
        raise InputError(
            f"{path}: the name should end in .csv, .parquet, .nc or .zip, to choose the format."
        )
    if isinstance(ds, str | os.PathLike):
        ds = sweeps.open_results(place := sweeps.reach(ds))
        store = place if isinstance(place, Path) and place.is_dir() else None
        if path.resolve() == Path(getattr(place, "address", place)).resolve():
            raise InputError(f"{path}: is what you are exporting. Name another file.")
    dims = grid(ds)
    inputs = {Path(name).name for name in json.loads(ds.attrs.get("hashes", "{}"))}
    inputs |= {Path(name).name for name in _CASES.findall(ds.attrs.get("sweep", ""))}
    if os.path.exists(path) and inputs & {path.name, path.resolve().name}:  # noqa: PTH110 - Path's may raise
        raise InputError(f"{path}: the sweep reads a file of this name. Name another.")
    if suffix in (".nc", ".zip"):
        if vector is not None:
            raise InputError(f"{path}: has every vector. Name one only for .csv or .parquet.")
        return _archive(ds, store, path)
    scalars = [str(name) for name, array in ds.data_vars.items() if set(array.dims) <= set(dims)]
    if vector is not None and variable(ds, vector).name in scalars:
        raise InputError(f"{vector} is one number a run, and a column of the ordinary table.")
    first = [name for name in ("status", "f", "gap", "stationarity", *_COUNTS) if name in scalars]
    names = [vector] if vector else [*first, *sorted(set(scalars) - set(first))]
    with writing(path) as opened:
        write = _write_csv if suffix == ".csv" else _write_parquet
        return write(_frames(coded(ds), names), opened)


def _archive(ds: xr.Dataset, store: Path | None, path: Path) -> int:
    with writing(path) as opened:
        if path.suffix.lower() == ".nc":
            sweeps.write_netcdf(ds, opened)
        elif store:
            sweeps.zip_store(store, opened)
        else:
            sweeps.zip_dataset(ds, opened)
    return int(counted(ds, ...).sum())


def _frames(ds: xr.Dataset, names: list[str]) -> Iterator[pd.DataFrame]:
    """Yield the table of the results `names` in blocks. The first has the columns and no rows."""
    cells = grid(ds)
    row = [str(dim) for dim in ds[names[0]].dims if dim not in cells]
    dims = [*cells, *row]
    wanted = counted(ds, ...) & ds[names[0]].notnull()
    if row and ds[names[0]].dtype.kind in "OTU":
        wanted &= ds[names[0]] != ""
    marks = [name for name in element_labels(ds, names[0]) if name not in row]
    table = ds[names].assign({_IS_ROW: wanted})
    for dim in dims:
        if dim not in table.coords:
            table.coords[dim] = np.arange(table.sizes[dim]) + (1 if dim == "evaluation" else 0)
    selected = [str(name) for name, label in ds.coords.items() if not label.ndim]
    along = {name: dim for dim in (*selected, *dims) for name in (dim, *case_options(ds, dim))}
    labels = sorted(along, key=lambda name: [name != side for side in sides(ds)])
    # Whole numbers are written as integers. An option that some case leaves unset is stored as
    # floats, and a task may give any number as a count, so the values of both are checked.
    options = [name for name, dim in along.items() if name != dim and ds[name].isnull().any()]
    counts = [name for name in _COUNTS if name in names]
    whole = {
        n for n in (*options, *counts) if (n in counts and not has_tasks(ds)) or _is_whole(ds[n])
    }

    def frame(block: xr.Dataset) -> pd.DataFrame:
        sizes = {dim: block.sizes[dim] for dim in dims}
        rows = np.flatnonzero(block[_IS_ROW].transpose(*dims).values)

        def column(array: xr.DataArray) -> Any:
            spread: Any = array.variable
            return spread.set_dims(sizes).values.ravel()[rows]

        columns: dict[str, Any] = {}
        for name in labels:
            known = np.ravel((label := block[name]).values)
            index = xr.DataArray(np.arange(known.size).reshape(label.shape), dims=label.dims)
            if name not in sides(ds):
                index = xr.where(depends(block, along[name]), index, -1)  # type: ignore[no-untyped-call]
            # pandas' nullable types can hold a missing label, so every block gets the same type.
            text = known.dtype.kind in "OTU"
            kind: Any = "string" if text else "Int64" if name in whole else None
            choices: Any = pd.array(known.tolist() if text else known, kind)
            columns[name] = choices.take(column(index), allow_fill=True)
        for name in (*marks, *names):
            columns[name] = numbers = column(block[name])
            if name == "status":
                columns[name] = _STATUSES.take(numbers.astype(int))
            elif name in whole:
                columns[name] = pd.array(numbers, "Int64")
            elif numbers.dtype.kind == "c":
                del columns[name]
                columns[_free(f"{name}_real", ds)] = numbers.real
                columns[_free(f"{name}_imag", ds)] = numbers.imag
            elif numbers.dtype.kind in "OTU":
                columns[name] = pd.array(numbers.tolist(), "string")
        return pd.DataFrame(columns)

    table = table.assign_attrs(ds.attrs)
    yield frame(table.isel(dict.fromkeys(dims, slice(0))).compute()).iloc[:0]
    yield from map(frame, blocks(table, dims, _BLOCK_ROWS))


def _free(name: str, ds: xr.Dataset) -> str:
    return _free(f"{name}_", ds) if name in ds.variables else name


def _is_whole(array: xr.DataArray) -> bool:
    """Tell whether `array` holds floats that are all NaN, or whole numbers that fit in int64."""
    return array.dtype.kind == "f" and bool(
        ((abs(array) < 2**62) & (array.round() == array) | array.isnull()).all()
    )


def _escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def _write_csv(frames: Iterator[pd.DataFrame], file: BufferedWriter) -> int:
    count = 0
    for number, frame in enumerate(frames):
        quoting: Any = csv.QUOTE_MINIMAL
        for name in [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]:
            texts = [text for text in frame[name].unique() if isinstance(text, str)]
            if any(_escape_formula(text) != text for text in texts):
                frame[name] = frame[name].map(_escape_formula, na_action="ignore")
            # Some spreadsheets split at a semicolon or a tab, unless the label is in quotes.
            if any(re.search("[;\t]", text) for text in texts):
                quoting = csv.QUOTE_NONNUMERIC
        header = [_escape_formula(name) for name in frame.columns] if number == 0 else False
        frame.to_csv(file, header=header, index=False, quoting=quoting, lineterminator="\r\n")
        count += len(frame)
    return count


def _write_parquet(frames: Iterator[pd.DataFrame], file: BufferedWriter) -> int:
    try:
        from pyarrow import Table, parquet
    except ImportError:
        raise InputError(
            'Parquet needs pyarrow. Install it with: pip install "wolfepack[parquet]"'
        ) from None
    count, schema = 0, Table.from_pandas(next(frames), preserve_index=False).schema
    with parquet.ParquetWriter(file, schema) as writer:
        for frame in frames:
            writer.write_table(Table.from_pandas(frame, schema, preserve_index=False))
            count += len(frame)
    return count
