"""Reading what each run cost, and where it was made."""

import os
from functools import partial

import numpy as np
import xarray as xr
import zarr

from ...base.public import public
from ...base.status import Status
from .ledger import read_origins
from .reader import in_order, open_raw
from .schema import USAGE
from .usage_values import ARRAYS, shown_usage


@public
def open_usage(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open what each run of a sweep cost, and where it was made, on the grid of its results.

    Parameters
    ----------
    path : path
        The store, such as ``"example.zarr"``.

    Returns
    -------
    xarray.Dataset
        It is lazy, and has the coordinates that `open_results` gives the grid. A run that has not
        ended, or that an earlier release made, is NaN or empty text. Runs of under 5 ms share
        their figures with those made beside them.

        - ``host`` and ``job`` say where the run was made. Outside a job, ``job`` is empty.
        - ``began`` is when, in UTC.
        - ``cpu_seconds`` and ``peak_memory``, in bytes, include the run's child processes.
        - ``attempts`` counts the times that it was begun.
        - ``commit`` is git's for the sweep's folder. It ends in ``-dirty`` if that had changes.

    Raises
    ------
    InputError
        If there is no store at `path`, or it has lost a file without which it cannot be opened.

    Examples
    --------
    >>> import wolfepack as wp
    >>> def parabola(a):
    ...     return (a - 2) ** 2
    >>> _ = wp.run({"task": {"name": parabola, "a": [0, 1, 2]}}, "a.zarr", progress=False)
    >>> wp.open_usage("a.zarr").attempts.squeeze().values.tolist()
    [1.0, 1.0, 1.0]
    """
    import dask.array

    ds, grid, frozen = open_raw(path)
    status, origins = ds.status, read_origins(frozen.root)
    usage, has_ended = xr.Dataset(coords=status.coords), status.data > int(Status.skipped)
    for name, array in ARRAYS.items():
        stored = blank = np.array(USAGE[array].blank, USAGE[array].dtype)
        if array in frozen.arrays:
            opened = zarr.open_array(frozen, path=array, mode="r", zarr_format=3)
            stored = dask.array.from_array(opened, opened.chunks, name=False)
        shown = partial(shown_usage, name, origins)
        values = dask.array.where(has_ended, stored, blank)
        usage[name] = status.dims, values.map_blocks(shown, meta=shown(blank[None][:0]))
    usage.peak_memory.attrs["units"] = "bytes"
    return in_order(usage, grid).assign_attrs(name=grid.manifest.name)
