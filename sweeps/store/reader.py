"""Opening a store as an xarray Dataset."""

import os
from typing import Any

import numpy as np
import xarray as xr

from ...problems.interface.public import public
from ...solvers.status import Status
from .disk import locate
from .lock import live_owner
from .manifest import read_manifest

_NAMES = np.array([status.name for status in Status])


@public
def open_results(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a sweep's store, lazily, whether or not the sweep has finished.

    ``status`` is shown by name, every axis is sorted, and a cell that is ``pending`` or
    ``skipped`` is NaN in every other variable. While the sweep runs, the Dataset shows the runs
    that had finished when it was opened.
    """
    folder = locate(os.fspath(path))
    for last_try in (False, False, True):
        manifest = read_manifest(folder)
        try:
            ds: xr.Dataset = xr.open_zarr(folder, consolidated=False, decode_timedelta=False)
            if live_owner(folder):
                ds["status"] = ds.status.compute().chunk(dict(ds.status.chunksizes))
        except (OSError, ValueError, KeyError, AttributeError):
            if last_try:  # otherwise the layout may just have changed under us
                raise
        else:
            if last_try or read_manifest(folder).axes == manifest.axes:
                break

    ds.attrs |= manifest.revision_attributes()  # which format 1 lacks
    finished = ds.status > int(Status.skipped)
    for name, variable in ds.data_vars.items():
        if name != "status":
            ds[name] = variable.where(finished).assign_attrs(variable.attrs)
    ds["status"] = xr.apply_ufunc(
        _NAMES.take, ds.status, dask="parallelized", output_dtypes=[_NAMES.dtype], keep_attrs=False
    )
    if "evaluation" in ds.dims and "evaluation" not in ds.coords:
        ds.coords["evaluation"] = np.arange(1, ds.sizes["evaluation"] + 1)
    for name, coordinate in list(ds.coords.items()):
        if coordinate.dtype.kind in "TO":  # fixed-width text works with all of xarray
            ds.coords[name] = np.array(coordinate.values.tolist())
    order: dict[Any, Any] = {name: np.argsort(ds[name].values, kind="stable") for name in ds.coords}
    unsorted = {name: index for name, index in order.items() if (np.diff(index) < 0).any()}
    first = [name for name in ("status", "f", "gap", "stationarity") if name in ds]
    names = [*first, *(name for name in ds.data_vars if name not in first)]
    return ds[names].isel(unsorted).drop_encoding()
