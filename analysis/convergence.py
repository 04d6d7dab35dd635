"""How the error falls in the course of a run."""

from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError
from .cells import aligned, finite, has_tasks, least, values, variable

Optimum = float | xr.DataArray | None

_MOST_MARKS = 500
_ROUNDING = 100 * np.finfo(float).eps


def optimal_values(ds: xr.Dataset, optimum: Optimum = None) -> xr.DataArray:
    """Return `optimum`, or else the optimum that each cell's problem declares, or else NaN."""
    if optimum is not None:
        return aligned(ds, optimum)
    if has_tasks(ds) and "gap" not in ds.data_vars:
        return xr.DataArray(np.nan)
    return finite(variable(ds, "f")) - variable(ds, "gap")


def labelled_history(ds: xr.Dataset) -> xr.DataArray:
    """Return the history with an ``evaluation`` coordinate, which ``history = "all"`` omits."""
    history = variable(ds, "history")
    if "evaluation" not in history.dims:
        raise InputError("the history has been cut to one evaluation. Select a range of them.")
    if "evaluation" in history.coords:
        return history
    return history.assign_coords(evaluation=np.arange(1, history.sizes["evaluation"] + 1))


def traces(ds: xr.Dataset) -> dict[str, str]:
    """Map each quantity that has a history beside f, such as seconds, to its variable's name."""
    names = (str(name) for name, array in ds.data_vars.items() if "evaluation" in array.dims)
    return {name.partition("history_")[2]: name for name in names if "history_" in name}


def thinned_history(ds: xr.Dataset, last: float = np.inf) -> xr.Dataset:
    """Cut the histories in `ds` at evaluation `last`, and keep few enough points to draw.

    A run that has ended keeps its last value at all later points.
    """
    ds = ds.assign(history=labelled_history(ds))
    length = min(int(ds["evaluation"].values.searchsorted(last)) + 1, ds.sizes["evaluation"])
    spacings = [space(1, length, _MOST_MARKS // 2) for space in (np.linspace, np.geomspace)]
    final = {"history": least(ds["history"], ["evaluation"])}
    for name in traces(ds).values():
        final[name] = least(ds[name].where(ds["evaluation"] == ds["evaluations"]), ["evaluation"])
    ds = ds.isel(evaluation=np.unique(np.concatenate(spacings).round().astype(int)) - 1)
    running = ds["evaluation"] <= ds["evaluations"]
    carried = {name: ds[name].where(running, ds[name].fillna(end)) for name, end in final.items()}
    return ds.assign(carried)


def at_times(history: xr.DataArray, seconds: xr.DataArray, times: Any) -> xr.DataArray:
    """Resample `history` at these `times`, taking the latest value that each run had by then.

    `seconds` has the time of each point. In the result, the times lie along ``evaluation``.
    """

    def resampled(history: Any, seconds: Any) -> Any:
        latest = np.stack([(seconds <= time).sum(-1) for time in times], -1) - 1
        found = np.take_along_axis(history, np.maximum(latest, 0), -1)
        return np.where(np.isnan(seconds[..., :1]), np.nan, found)

    along = [["evaluation"]]
    found: xr.DataArray = xr.apply_ufunc(
        resampled,
        *(array.chunk(evaluation=-1) if array.chunks else array for array in (history, seconds)),
        input_core_dims=2 * along,
        output_core_dims=along,
        exclude_dims={"evaluation"},
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"evaluation": len(times)}},
    )
    return found


def convergence_rate(ds: xr.Dataset, *, optimum: Optimum = None) -> xr.DataArray:
    """Return each run's observed linear rate: the factor by which an evaluation cuts the error.

    Parameters
    ----------
    ds : xarray.Dataset
        The results of a sweep that recorded ``history``.
    optimum : float or xarray.DataArray, optional
        The optimal value. By default it is the one that the problem declares.

    Returns
    -------
    xarray.DataArray
        The r of the least-squares fit log(best f − optimum) ≈ c + k log r over evaluations k.
        It is NaN without an optimum, or with fewer than two points to fit.

    Notes
    -----
    The fit ends at the run's last improvement, and leaves out errors within rounding of the
    optimum. A point of a log-spaced history is weighted by the evaluations since the one before,
    so that the first few do not dominate.

    Examples
    --------
    >>> import wolfepack as wp
    >>> sweep = {
    ...     "problem": {"name": "norm", "n": 5},
    ...     "solver": {"name": "bfgs"},
    ...     "start": {"count": 10},
    ...     "record": {"history": True},
    ... }
    >>> ds = wp.run(sweep, "norm.zarr", progress=False)
    >>> bool(0.5 < wp.analysis.convergence_rate(ds).median() < 1)
    True
    """
    history = values(ds, labelled_history(ds))
    rates: xr.DataArray = xr.apply_ufunc(
        _fit,
        history.chunk(evaluation=-1) if history.chunks else history,
        optimal_values(ds, optimum),
        variable(ds, "evaluations"),
        kwargs={"marks": history["evaluation"].values},
        input_core_dims=[["evaluation"], [], []],
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=False,
    )
    return rates.rename("convergence_rate").assign_attrs(long_name="rate per evaluation")


def _fit(history: Any, optimum: Any, evaluations: Any, marks: Any) -> Any:
    """Fit the rate of `convergence_rate` to histories that were kept at the evaluations `marks`."""
    optimum = np.expand_dims(optimum, -1)
    k = np.minimum(marks, np.expand_dims(evaluations, -1))  # a run may end between two marks
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        error = history - optimum
        unfinished = error > np.fmin.reduce(error, axis=-1, keepdims=True)
        falling = np.cumsum(~unfinished & np.isfinite(error), -1) <= 1
        usable = falling & np.isfinite(error) & (error > _ROUNDING * np.abs(optimum))
        w = np.where(usable, np.diff(k, prepend=0), 0)
        y = np.log(np.where(usable, error, 1))
        k = k - (w * k).sum(-1, keepdims=True) / w.sum(-1, keepdims=True)
        rate = np.exp((w * k * y).sum(-1) / (w * k * k).sum(-1))
    return np.where((w > 0).sum(-1) > 1, rate, np.nan)
