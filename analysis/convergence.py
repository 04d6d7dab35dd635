"""How the error falls in the course of a run."""

from typing import Any

import numpy as np
import xarray as xr

from .cells import fitted, values, variable

Optimum = float | xr.DataArray | None

_ROUNDING = 100 * np.finfo(float).eps


def optimal_values(ds: xr.Dataset, optimum: Optimum = None) -> xr.DataArray:
    """`optimum`, or else what the problem of each cell declares: NaN if it is unknown."""
    if optimum is not None:
        return fitted(ds, optimum) if isinstance(optimum, xr.DataArray) else xr.DataArray(optimum)
    f, gap = variable(ds, "f"), variable(ds, "gap")
    return f.where(np.isfinite(f)) - gap


def convergence_rate(ds: xr.Dataset, *, optimum: Optimum = None) -> xr.DataArray:
    """The observed linear rate of each run: the factor by which an evaluation cuts the error.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep that recorded ``history``.
    optimum : float or xarray.DataArray, optional
        The optimal value, where the problem does not know it.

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
    """
    history = values(ds, "history")
    marks = ds["evaluation"].values if "evaluation" in ds.coords else None
    rates: xr.DataArray = xr.apply_ufunc(
        _fit,
        history.chunk(evaluation=-1) if history.chunks else history,
        optimal_values(ds, optimum),
        variable(ds, "evaluations"),
        kwargs={"marks": np.arange(1, ds.sizes["evaluation"] + 1) if marks is None else marks},
        input_core_dims=[["evaluation"], [], []],
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=False,
    )
    return rates.rename("convergence_rate").assign_attrs(long_name="rate per evaluation")


def _fit(history: Any, optimum: Any, evaluations: Any, marks: Any) -> Any:
    optimum = np.expand_dims(optimum, -1)
    k = np.minimum(marks, np.expand_dims(evaluations, -1))  # a later mark holds the final value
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
