"""Counts, rates and quantiles over runs. They are computed lazily if the Dataset is lazy."""

import warnings
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..base.status import Status
from ..sweeps.comparing import FAULTS
from . import cells
from .cells import SUCCESS, Dims, Event, counted, dimensions, ended, values

LEVEL = "quantile level"
"""The dimension along which `pooled_quantiles` lie. No axis can have this name."""
QUARTILES = (0.25, 0.5, 0.75)


def outcomes(ds: xr.Dataset, dim: Dims = "start") -> xr.DataArray:
    """Count the runs that ended in each way.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep's results.
    dim : str, sequence of str or ...
        The dimensions to pool. ``...`` means all of them.

    Returns
    -------
    xarray.DataArray
        The counts, along a new dimension ``status`` and the dimensions that were not pooled.

    Examples
    --------
    BFGS minimises the norm from each of ten starts, unless it has only two iterations.

    >>> import wolfepack as wp
    >>> sweep = {
    ...     "problem": {"name": "norm", "n": 5},
    ...     "solver": {"name": "bfgs", "max_iterations": [2, 1000]},
    ...     "start": {"count": 10},
    ...     "stop": {"target": 1e-4},
    ... }
    >>> ds = wp.run(sweep, "norm.zarr", progress=False)
    >>> counts = wp.analysis.outcomes(ds, ...)
    >>> counts.sel(status=["target", "max_iterations", "error"]).values.tolist()
    [10, 10, 0]
    """
    dims, once = dimensions(ds, dim), counted(ds, dim)
    statuses = [status.name for status in Status if status > Status.skipped]
    if not cells.has_tasks(ds):
        statuses.remove(Status.finished.name)
    counts = [(ended(ds, status) & once).sum(dims) for status in statuses]
    return xr.concat(counts, "status").assign_coords(status=statuses).rename("runs")


def success_rate(
    ds: xr.Dataset, dim: Dims = "start", *, success: Event = SUCCESS, confidence: float = 0.95
) -> xr.Dataset:
    """Return the share of runs that succeeded, with Wilson's confidence interval.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep's results.
    dim : str, sequence of str or ...
        The dimensions to pool. ``...`` means all of them.
    success : str, sequence of str or xarray.DataArray
        The statuses that count as success, or a condition such as ``ds.gap < 1e-8``. By default
        they are ``stationary``, ``target`` and a task's ``finished``.
    confidence : float
        The confidence level of the interval.

    Returns
    -------
    xarray.Dataset
        The ``rate``, the interval's ends ``low`` and ``high``, and the ``count`` of successes out
        of ``runs``. The first three are NaN where there is no run.

    Notes
    -----
    For k of n runs the ends are (k + z²/2 ± z √(k(n − k)/n + z²/4)) / (n + z²), where z is the
    normal quantile (Wilson, J. Amer. Statist. Assoc. 22, 1927).

    Examples
    --------
    BFGS minimises the norm from each of ten starts, unless it has only two iterations.

    >>> import wolfepack as wp
    >>> sweep = {
    ...     "problem": {"name": "norm", "n": 5},
    ...     "solver": {"name": "bfgs", "max_iterations": [2, 1000]},
    ...     "start": {"count": 10},
    ...     "stop": {"target": 1e-4},
    ... }
    >>> ds = wp.run(sweep, "norm.zarr", progress=False)
    >>> rates = wp.analysis.success_rate(ds).squeeze()
    >>> rates.rate.values.tolist(), rates.low.values.round(2).tolist()
    ([0.0, 1.0], [0.0, 0.72])
    """
    return _as_dataset(share(ds, cells.succeeded(ds, success), dim, confidence))


def failure_rate(
    ds: xr.Dataset, dim: Dims = "start", *, success: Event = SUCCESS, confidence: float = 0.95
) -> xr.Dataset:
    """Return the share of runs that did not succeed, with Wilson's confidence interval.

    A run that raised or crashed is a failure. One that is pending or skipped is not counted.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep's results.
    dim : str, sequence of str or ...
        The dimensions to pool. ``...`` means all of them.
    success : str, sequence of str or xarray.DataArray
        The statuses that count as success, or a condition such as ``ds.gap < 1e-8``. By default
        they are ``stationary``, ``target`` and a task's ``finished``.
    confidence : float
        The confidence level of the interval.

    Returns
    -------
    xarray.Dataset
        The same variables as from `success_rate`, for the failures.

    Examples
    --------
    BFGS minimises the norm from each of ten starts, unless it has only two iterations.

    >>> import wolfepack as wp
    >>> sweep = {
    ...     "problem": {"name": "norm", "n": 5},
    ...     "solver": {"name": "bfgs", "max_iterations": [2, 1000]},
    ...     "start": {"count": 10},
    ...     "stop": {"target": 1e-4},
    ... }
    >>> ds = wp.run(sweep, "norm.zarr", progress=False)
    >>> wp.analysis.failure_rate(ds).rate.squeeze().values.tolist()
    [1.0, 0.0]
    """
    return _as_dataset(share(ds, ~cells.succeeded(ds, success), dim, confidence))


def share(
    ds: xr.Dataset, event: xr.DataArray, dim: Dims, confidence: float = 0.95
) -> dict[str, xr.DataArray]:
    """Return the columns of `success_rate`, for the runs in which `event` is true."""
    if not 0 < confidence < 1:
        raise InputError(f"confidence = {confidence}: should lie between 0 and 1, such as 0.95.")
    dims, once = dimensions(ds, dim), counted(ds, dim)
    runs, k = once.sum(dims), (once & event).sum(dims)
    n, z = runs.where(runs > 0), NormalDist().inv_cdf((1 + confidence) / 2)
    centre, radius = k + z**2 / 2, z * (k * (n - k) / n + z**2 / 4) ** 0.5
    low, high = (centre - radius) / (n + z**2), (centre + radius) / (n + z**2)
    rate = k / n
    # At a rate of 0 or 1, one end of the interval equals the rate, but rounding would move it.
    ends = {"low": low.where(k > 0, rate), "high": high.where(k < runs, rate)}
    return {"rate": rate, **ends, "count": k, "runs": runs}


def _as_dataset(columns: dict[str, xr.DataArray]) -> xr.Dataset:
    """Join the columns in a Dataset, renaming any axis that has the name of a column."""
    return xr.Dataset({key: _rename_clashing_axes(a, *columns) for key, a in columns.items()})


def _rename_clashing_axes(array: xr.DataArray, *names: str) -> xr.DataArray:
    """Add ``_axis`` to the name of any axis that is called one of `names`, such as ``rate``."""
    return array.rename({name: f"{name}_axis" for name in names if name in array.coords})


def quantiles(
    ds: xr.Dataset,
    result: str | xr.DataArray = "gap",
    q: float | Sequence[float] = QUARTILES,
    dim: Dims = "start",
) -> xr.DataArray:
    """Return quantiles of a result, over the runs that have it.

    They interpolate linearly, as NumPy's do. They are exact, so the values that one of them pools
    must fit in memory together.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep's results.
    result : str or xarray.DataArray
        The name of a variable, or an array computed from `ds`.
    q : float or sequence of float
        The quantiles, from 0 to 1. By default, the median and the two quartiles.
    dim : str, sequence of str or ...
        The dimensions to pool. ``...`` means all of them.

    Returns
    -------
    xarray.DataArray
        It has a dimension ``quantile`` if `q` is a sequence.

    Examples
    --------
    >>> import wolfepack as wp
    >>> def parabola(a):
    ...     return (a - 2) ** 2
    >>> ds = wp.run({"task": {"name": parabola, "a": [0, 1, 2, 3]}}, "a.zarr", progress=False)
    >>> wp.analysis.quantiles(ds, "f", [0, 0.5, 1], ...).values.tolist()
    [0.0, 1.0, 4.0]
    """
    found = pooled_quantiles(values(ds, result, dim), q, dimensions(ds, dim))
    if not np.ndim(q):
        return found.squeeze(LEVEL, drop=True)
    return _rename_clashing_axes(found, "quantile").rename({LEVEL: "quantile"})


def pooled_quantiles(
    array: xr.DataArray, q: float | Sequence[float], dims: Sequence[str]
) -> xr.DataArray:
    """Return the quantiles `q` of `array` over `dims`, along `LEVEL`. NaN is left out."""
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
    """Return quantiles over the last `pooled` axes of a NumPy array, leaving out NaN.

    `numpy.nanquantile` will not do: it loops over rows in Python, and gives NaN beside an infinity.
    """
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
    """Compute the mean over `dims`, its standard error, and how many values it is of."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # NumPy warns of empty or infinite data
        mean, variance, count = cells.computed(array.mean(dims), array.var(dims), array.count(dims))
    return mean, (variance / (count - 1).where(count > 1)) ** 0.5, count


def summary(ds: xr.Dataset, dim: Dims = "start", *, success: Event = SUCCESS) -> xr.Dataset:
    """Sum up the runs in a few counts and medians.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep's results.
    dim : str, sequence of str or ...
        The dimensions to pool. ``...`` means all of them.
    success : str, sequence of str or xarray.DataArray
        The statuses that count as success, or a condition such as ``ds.gap < 1e-8``. By default
        they are ``stationary``, ``target`` and a task's ``finished``.

    Returns
    -------
    xarray.Dataset
        The counts ``runs``, ``successes``, ``errors`` (with crashes) and ``pending``; ``best_f``;
        and ``median_f``, ``median_gap``, ``median_evaluations`` and ``median_seconds``.

    Examples
    --------
    BFGS minimises the norm from each of ten starts, unless it has only two iterations.

    >>> import wolfepack as wp
    >>> sweep = {
    ...     "problem": {"name": "norm", "n": 5},
    ...     "solver": {"name": "bfgs", "max_iterations": [2, 1000]},
    ...     "start": {"count": 10},
    ...     "stop": {"target": 1e-4},
    ... }
    >>> ds = wp.run(sweep, "norm.zarr", progress=False)
    >>> table = wp.analysis.summary(ds).to_dataframe()
    >>> table["runs"].tolist(), table["successes"].tolist()
    ([10, 10], [0, 10])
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
    table |= {f"median_{name}": quantiles(ds, name, 0.5, dim) for name in medians}
    return _as_dataset(table)


def clusters(
    ds: xr.Dataset, result: str | xr.DataArray = "f", *, tolerance: float = 1e-6
) -> xr.Dataset:
    """Group the finite final values of all runs, to find the limits that they reach.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep's results.
    result : str or xarray.DataArray
        The name of a variable, or an array computed from `ds`.
    tolerance : float
        In sorted order, a step of more than this begins a new cluster (single linkage).

    Returns
    -------
    xarray.Dataset
        Each cluster's ``value`` (its mean), ``low``, ``high`` and number of ``runs``, along the
        dimension ``cluster``, lowest first.

    Examples
    --------
    >>> import wolfepack as wp
    >>> def parabola(a):
    ...     return (a - 2) ** 2
    >>> ds = wp.run({"task": {"name": parabola, "a": [0, 1, 2, 3]}}, "a.zarr", progress=False)
    >>> found = wp.analysis.clusters(ds)
    >>> found.value.values.tolist(), found.runs.values.tolist()
    ([0.0, 1.0, 4.0], [1, 2, 1])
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
