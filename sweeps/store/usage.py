"""Reading what each run cost, and where it was made."""

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
import zarr

from ...base.arrays import Vector
from ...base.public import public
from ...base.status import Status
from .ledger import Origin, read_origins
from .reader import in_order, open_raw
from .schema import ATTEMPTS, BEGAN, CPU_SECONDS, ORIGIN, PEAK_MEMORY, USAGE
from .store import Store

ARRAYS = dict.fromkeys(("host", "job"), ORIGIN) | {
    "began": BEGAN,
    "cpu_seconds": CPU_SECONDS,
    "peak_memory": PEAK_MEMORY,
    "attempts": ATTEMPTS,
    "commit": ORIGIN,
}
"""For each variable of `open_usage`, the array of the store that it comes from."""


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
        shown = partial(_shown, name, origins)
        values = dask.array.where(has_ended, stored, blank)
        usage[name] = status.dims, values.map_blocks(shown, meta=shown(blank[None][:0]))
    usage.peak_memory.attrs["units"] = "bytes"
    return in_order(usage, grid).assign_attrs(name=grid.manifest.name)


def read_usage(store: Store, name: str, cells: Vector) -> Vector:
    """Return a variable of `open_usage` in some cells, whose runs must have ended."""
    origins = read_origins(store.path) if ARRAYS[name] == ORIGIN else {}
    return np.asarray(_shown(name, origins, store.read(ARRAYS[name], cells)))


def _shown(name: str, origins: Mapping[int, Origin], stored: Vector) -> Any:
    """Turn the numbers of a store's array into the values of the variable `name`."""
    if name in Origin._fields:
        numbers = sorted(known := {0: Origin(), **origins})
        at = np.searchsorted(numbers, np.where(np.isin(stored, numbers), stored, 0))
        return np.array([getattr(known[number], name) for number in numbers])[at]
    if name == "began":
        return (stored * 1e6).astype("datetime64[us]").astype("datetime64[ns]")
    return np.where(stored > 0, stored, np.nan) if name == "attempts" else stored.astype(float)
