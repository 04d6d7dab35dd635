"""Counts, rates and quantiles over runs. Each is lazy if the Dataset is."""

import warnings
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..base.status import Status
from . import cells
from .cells import FAULTS, SUCCESS, Dims, Event, counted, dimensions, ended, values

LEVEL = "quantile level"
"""The dimension of `pooled_quantiles`, under a name that no axis has."""
QUARTILES = (0.25, 0.5, 0.75)


def outcomes(ds: xr.Dataset, dim: Dims = "start") -> xr.DataArray:
    """How many runs over `dim` ended in each way, along a new dimension ``status``."""
    dims, once = dimensions(ds, dim), counted(ds, dim)
    statuses = [status.name for status in Status if status > Status.skipped]
    if not cells.has_tasks(ds):
        statuses.remove(Status.finished.name)
    counts = [(ended(ds, status) & once).sum(dims) for status in statuses]
    return xr.concat(counts, "status").assign_coords(status=statuses).rename("runs")


def success_rate(
    ds: xr.Dataset, dim: Dims = "start", *, success: Event = SUCCESS, confidence: float = 0.95
) -> xr.Dataset:
    """The share of runs that succeeded, with Wilson's confidence interval.

    Parameters
    ----------
    ds : xarray.Dataset
    dim : str, sequence of str or ...
        The dimensions to pool.
    success : str, sequence of str or xarray.DataArray
        The statuses that count as success, or a condition such as ``ds.gap < 1e-8``.
    confidence : float

    Returns
    -------
    xarray.Dataset
        ``rate``, the interval's ends ``low`` and ``high``, and ``count`` out of ``runs``. The
        first three are NaN where there is no run.

    Notes
    -----
    For k of n runs the ends are (k + z²/2 ± z √(k(n − k)/n + z²/4)) / (n + z²), where z is the
    normal quantile (Wilson, J. Amer. Statist. Assoc. 22, 1927).
    """
    return _gathered(share(ds, cells.succeeded(ds, success), dim, confidence))


def failure_rate(
    ds: xr.Dataset, dim: Dims = "start", *, success: Event = SUCCESS, confidence: float = 0.95
) -> xr.Dataset:
    """As `success_rate`, of the runs that did not succeed, ``error`` and ``crashed`` included."""
    return _gathered(share(ds, ~cells.succeeded(ds, success), dim, confidence))


def share(
    ds: xr.Dataset, event: xr.DataArray, dim: Dims, confidence: float = 0.95
) -> dict[str, xr.DataArray]:
    if not 0 < confidence < 1:
        raise InputError(f"confidence = {confidence}: should lie between 0 and 1, such as 0.95.")
    dims, once = dimensions(ds, dim), counted(ds, dim)
    runs, k = once.sum(dims), (once & event).sum(dims)
    n, z = runs.where(runs > 0), NormalDist().inv_cdf((1 + confidence) / 2)
    centre, radius = k + z**2 / 2, z * (k * (n - k) / n + z**2 / 4) ** 0.5
    low, high = (centre - radius) / (n + z**2), (centre + radius) / (n + z**2)
    rate = k / n
    # At 0 and 1 an end is the rate itself, which rounding would miss.
    ends = {"low": low.where(k > 0, rate), "high": high.where(k < runs, rate)}
    return {"rate": rate, **ends, "count": k, "runs": runs}


def _gathered(columns: dict[str, xr.DataArray]) -> xr.Dataset:
    return xr.Dataset({name: _making_way(array, *columns) for name, array in columns.items()})


def _making_way(array: xr.DataArray, *names: str) -> xr.DataArray:
    """A sweep's axis that has one of `names`, such as ``rate``, becomes ``rate_axis``."""
    return array.rename({name: f"{name}_axis" for name in names if name in array.coords})


def quantiles(
    ds: xr.Dataset,
    result: str | xr.DataArray = "gap",
    q: float | Sequence[float] = QUARTILES,
    dim: Dims = "start",
) -> xr.DataArray:
    """Quantiles of a variable, or of an array computed from `ds`, over the runs that have it.

    They interpolate linearly, as NumPy's do, and lie along ``quantile`` if `q` is a sequence.
    They are exact, so the values that one of them pools must fit in memory together.
    """
    found = pooled_quantiles(values(ds, result, dim), q, dimensions(ds, dim))
    if not np.ndim(q):
        return found.squeeze(LEVEL, drop=True)
    return _making_way(found, "quantile").rename({LEVEL: "quantile"})


def pooled_quantiles(
    array: xr.DataArray, q: float | Sequence[float], dims: Sequence[str]
) -> xr.DataArray:
    levels = np.array(q, float, ndmin=1)
    if not ((levels >= 0) & (levels <= 1)).all():
        raise InputError(f"q = {q}: should lie from 0 to 1.")
    if array.chunks:
        limit = 8 * cells.BLOCK_NUMBERS
        chunks = {axis: -1 if dim in dims else "auto" for axis, dim in enumerate(array.dims)}
        array = array.copy(data=array.data.rechunk(chunks, block_size_limit=limit))
    found: xr.DataArray = xr.apply_ufunc(
        _quantiles,
        array,
        kwargs={"levels": levels, "pooled": len(dims)},
        input_core_dims=[list(dims)],
        output_core_dims=[[LEVEL]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {LEVEL: levels.size}},
    ).assign_coords({LEVEL: levels})
    return found


def _quantiles(array: Any, levels: Any, pooled: int) -> Any:
    """`numpy.nanquantile` loops over rows in Python, and gives NaN beside an infinite value."""
    kept = array.shape[: array.ndim - pooled]
    if not array.size:
        return np.full((*kept, levels.size), np.nan)
    ordered = np.sort(array.reshape(*kept, -1))
    at = levels * np.maximum((~np.isnan(ordered)).sum(-1, keepdims=True) - 1, 0)
    below, above = (np.take_along_axis(ordered, r(at).astype(int), -1) for r in (np.floor, np.ceil))
    with np.errstate(invalid="ignore", over="ignore"):
        between = below + (at % 1) * (above - below)
    return np.where(np.isinf(below) | (below == above), below, between)


def pooled_means(array: xr.DataArray, dims: Sequence[str]) -> tuple[xr.DataArray, ...]:
    """The mean, its standard error, and the count of the values, loaded."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of no values, or of infinite ones
        mean, variance, count = cells.computed(array.mean(dims), array.var(dims), array.count(dims))
    return mean, (variance / (count - 1).where(count > 1)) ** 0.5, count


def summary(ds: xr.Dataset, dim: Dims = "start", *, success: Event = SUCCESS) -> xr.Dataset:
    """The runs over `dim` in a few figures. ``.to_dataframe()`` makes a table of them.

    Returns
    -------
    xarray.Dataset
        The counts ``runs``, ``successes``, ``errors`` (with crashes) and ``pending``; ``best_f``;
        and ``median_f``, ``median_gap``, ``median_evaluations`` and ``median_seconds``.
    """
    dims, once = dimensions(ds, dim), counted(ds, dim)
    table = {
        "runs": once.sum(dims),
        "successes": (once & cells.succeeded(ds, success)).sum(dims),
        "errors": (once & ended(ds, FAULTS)).sum(dims),
        "pending": counted(ds, dim, ended(ds, "pending")).sum(dims),
    }
    if "f" in ds.data_vars or not cells.has_tasks(ds):
        table["best_f"] = quantiles(ds, "f", 0, dim)
    medians = (name for name in ("f", "gap", "evaluations", "seconds") if name in ds.data_vars)
    return _gathered(table | {f"median_{name}": quantiles(ds, name, 0.5, dim) for name in medians})


def clusters(
    ds: xr.Dataset, result: str | xr.DataArray = "f", *, tolerance: float = 1e-6
) -> xr.Dataset:
    """Group the finite final values of all runs in `ds`, to find the limits that they reach.

    In sorted order, a step of more than `tolerance` begins a new cluster (single linkage).

    Returns
    -------
    xarray.Dataset
        Along ``cluster``, lowest first: ``value`` (the mean), ``low``, ``high`` and ``runs``.
    """
    if not tolerance >= 0:
        raise InputError(f"tolerance = {tolerance}: should be 0 or more.")
    low, high, total, runs = np.empty((4, 0))
    for block in cells.stream(cells.scalars(ds, result, ...)):
        if (block := block[np.isfinite(block)]).size:
            order = np.argsort(np.append(low, block))
            low, high, total = (np.append(column, block)[order] for column in (low, high, total))
            runs = np.append(runs, np.ones(block.size))[order]
            apart = low[1:] - np.maximum.accumulate(high)[:-1] > tolerance
            first = np.flatnonzero(np.append(True, apart))
            low, high = low[first], np.maximum.reduceat(high, first)
            total, runs = np.add.reduceat(total, first), np.add.reduceat(runs, first)
    columns = {"value": total / runs, "low": low, "high": high, "runs": runs.astype(int)}
    return xr.Dataset({name: ("cluster", column) for name, column in columns.items()})
