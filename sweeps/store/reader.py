"""Opening a store as an xarray Dataset."""

import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...base.public import public
from ...base.status import Status
from .archives import is_exported, open_exported
from .assembly import assemble
from .attributes import revision_attributes
from .frozen import FrozenStore
from .grid import Grid
from .history import TRACE
from .inventory import damage
from .manifest import read_manifest
from .remote import Mirror, reach
from .swap import locate

_NAMES = np.array([status.name for status in Status])


@public
def open_results(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a sweep's store, lazily, whether or not the sweep has finished.

    The Dataset shows the runs that had finished when it was opened. If the store then grows or is
    recomputed, reading from the Dataset raises `InputError`. Open the store again, or ``.load()``
    the Dataset beforehand.

    Parameters
    ----------
    path : path
        The store, such as ``"example.zarr"``, or a ``.zip`` or ``.nc`` from `analysis.export`.
        Any of them may be at an address that fsspec knows, such as ``https://`` or ``s3://``.

    Returns
    -------
    xarray.Dataset
        The results, with every axis sorted and ``status`` shown by name. A cell that is ``pending``
        or ``skipped`` is NaN, or empty text, in every other variable. The labels of a task's
        outputs are coordinates, and values with text labels are lined up by them.

    Raises
    ------
    InputError
        If there is no store at `path`, or it has lost a file without which it cannot be opened.

    Examples
    --------
    >>> import wolfepack as wp
    >>> def parabola(a):
    ...     return (a - 2) ** 2
    >>> _ = wp.run({"task": {"name": parabola, "a": [2, 0, 1]}}, "a.zarr", progress=False)
    >>> ds = wp.open_results("a.zarr")
    >>> ds.a.values.tolist(), ds.f.squeeze().values.tolist()
    ([0, 1, 2], [4.0, 1.0, 0.0])
    """
    if is_exported(place := reach(path)):
        return open_exported(Path(place))
    ds, grid, _ = open_raw(place)
    finished = ds.status > int(Status.skipped)
    for name, variable in ds.data_vars.items():
        if name != "status":
            blank = "" if variable.dtype.kind in "TO" else np.nan
            ds[name] = variable.where(finished, blank).assign_attrs(variable.attrs)
    if grid.manifest.schema.finds_outputs:
        ds = assemble(ds, grid, ds.status.variable == int(Status.finished))
    ds["status"] = xr.apply_ufunc(
        _NAMES.take, ds.status, dask="parallelized", output_dtypes=[_NAMES.dtype], keep_attrs=False
    )
    if "evaluation" in ds.dims and "evaluation" not in ds.coords:
        ds.coords["evaluation"] = np.arange(1, ds.sizes["evaluation"] + 1)
    first = [name for name in ("status", "f", "gap", "stationarity") if name in ds.data_vars]
    return in_order(ds[[*first, *(name for name in ds.data_vars if name not in first)]], grid)


def in_order(ds: xr.Dataset, grid: Grid) -> xr.Dataset:
    """Load the labels of a Dataset over `grid`, and sort it along every axis."""
    for name in dict.fromkeys([*grid.dims, *sorted(map(str, ds.coords))]):
        if ds[name].ndim > 1:  # These labels differ between the runs, and may be many.
            continue
        dims, labels = ds[name].dims, ds[name].values
        if labels.dtype.kind in "TO":  # Only fixed-width text works with all of xarray.
            labels = np.array(labels.tolist())
        # Assigning the labels loads them, and puts the coordinates in order.
        ds = ds.drop_vars([name]).assign_coords({name: (dims, labels)})
    order: dict[Any, Any] = {dim: np.argsort(ds[dim].values, kind="stable") for dim in grid.dims}
    unsorted = {name: index for name, index in order.items() if (np.diff(index) < 0).any()}
    return ds.isel(unsorted).drop_encoding()


def open_raw(path: str | os.PathLike[str]) -> tuple[xr.Dataset, Grid, FrozenStore]:
    """Open the arrays of a store as they are, unsorted and with values in pending cells."""
    if isinstance(place := reach(path), Mirror):
        return _open(place)
    for _ in range(2):
        with suppress(OSError, ValueError):  # The layout may just have changed during the reading.
            return _open(locate(place))
    return _open(locate(place))


def _open(place: Path | Mirror) -> tuple[xr.Dataset, Grid, FrozenStore]:
    folder = Path(place)
    read_manifest(folder)  # This raises an error that says what is there, if it is no store.
    manifest = (frozen := FrozenStore(place)).manifest
    for name in ("zarr.json", *frozen.lost):
        is_needed = name.endswith("zarr.json") or not (folder / name).parent.is_dir()
        if is_needed and not (folder / name).is_file():
            raise damage(frozen.address, name, "is missing")
    ds: xr.Dataset = xr.open_zarr(frozen, consolidated=False, decode_timedelta=False)
    for name in frozen.coordinates:
        if name not in ds.coords:  # Without it, xarray would take a label for a position.
            raise damage(frozen.address, name, "is missing")
    if lost := [name for name in frozen.lost if name.startswith("status/")]:
        fault = "is missing, so its runs are shown as pending"
        warnings.warn(str(damage(frozen.address, lost[0], fault)), stacklevel=3)
    grid = Grid(manifest)
    for key, name in grid.variables().items():
        if key.startswith(TRACE) and name in ds.data_vars:
            ds[name] = _along_history(ds, name)
    return ds.assign_attrs(revision_attributes(manifest)), grid, frozen  # Format 1 lacks these.


def _along_history(ds: xr.Dataset, name: str) -> xr.DataArray:
    """Move a quantity to ``evaluation`` from its own dimension, along which it can grow alone."""
    length = ds.sizes["evaluation"]
    array = ds[name].rename({ds[name].dims[-1]: "evaluation"}).isel(evaluation=slice(length))
    array = array.pad(evaluation=(0, length - array.sizes["evaluation"]))
    if "evaluation" not in ds.coords:  # Every evaluation is kept, and nothing after the end.
        return array
    over = ds["evaluation"] >= ds["evaluations"]
    # Only the first mark after the end is stored.
    last = array.where(over).sum("evaluation", min_count=1)
    return array.where(~over, last).drop_attrs()
