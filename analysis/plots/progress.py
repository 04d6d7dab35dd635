"""Progress against effort: convergence curves and profiles."""

import json
from typing import Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ...base.errors import InputError
from ..cells import Dims, counted, infeasible, measure, values
from ..convergence import Optimum, at_times, optimal_values, thinned_history, traces
from ..tables import pooled_quantiles
from . import style
from .series import Curve, split

_PROFILE_AXES = {"ratio": "cost, relative to the best solver", "budget": "budget"}
_TIMES = 80  # a curve against seconds has this many evenly spaced times, and as many log-spaced


def plot_convergence(
    ds: xr.Dataset,
    quantity: str = "f",
    *,
    against: Literal["evaluations", "seconds"] = "evaluations",
    optimum: Optimum = None,
    band: tuple[float, float] = (0.25, 0.75),
    hue: Dims | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the median error against evaluations or seconds, in a band between two quantiles.

    The error is the best f so far less the optimum. Unless every run has an optimum, f itself is
    drawn. A run that has ended keeps its last value, and a curve ends with its longest run.

    Parameters
    ----------
    ds : xarray.Dataset
        The results of a sweep that recorded ``history``.
    quantity : str
        What to draw in place of the error. It must have been recorded as ``NAME = "history"``.
    against : {"evaluations", "seconds"}
        The horizontal axis. Seconds must have been recorded as ``seconds = "history"``.
    optimum : float or xarray.DataArray, optional
        The optimal value. By default it is the one that the problem declares.
    band : pair of float
        The quantiles at the lower and the upper edge of the band.
    hue : str or sequence of str, optional
        The dimensions whose settings are drawn apart. The rest are pooled. By default only
        ``start`` is pooled.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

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
    >>> ax = wp.analysis.plot_convergence(ds, band=(0.1, 0.9))
    >>> ax.get_xlabel(), ax.get_yscale()
    ('evaluations', 'log')
    """
    if np.shape(band) != (2,) or not 0 <= band[0] <= band[1] <= 1:
        raise InputError(f"band = {band}: should be two rising quantiles, such as (0.1, 0.9).")
    if against not in ("evaluations", "seconds"):
        raise InputError(f'against = {against!r}: should be "evaluations" or "seconds".')
    if missing := {quantity, against} - {"f", "evaluations", *traces(ds)}:
        name = min(missing)
        raise InputError(f'the history has no {name}. Set {name} = "history" under [record].')
    return draw_convergence(ds, *split(ds, hue), quantity, against, optimum, band, ax)


def draw_convergence(
    ds: xr.Dataset,
    curves: list[Curve],
    pooled: list[str],
    quantity: str,
    against: str,
    optimum: Optimum = None,
    band: tuple[float, float] = (0.25, 0.75),
    ax: Axes | None = None,
) -> Axes:
    """Draw as `plot_convergence` does, with `curves` and `pooled` as `split` returns them."""
    spent = values(ds, "evaluations", pooled).fillna(0).max(pooled).compute()
    ds = thinned_history(ds, spent.max().item())
    marks, title = ds["evaluation"].values, style.literal(quantity)
    if quantity == "f":
        best, history = optimal_values(ds, optimum), ds["history"]
        known = not (counted(ds, pooled) & np.isfinite(ds["f"]) & best.isnull()).any()
        error, title = (history - best, "best f − f*") if known else (history, "best f")
        # A run that has no feasible point yet is behind those that have one.
        waits = measure(ds, "violation").notnull() & history.notnull().any("evaluation")
        error = error.where(history.notnull() | ~(waits | infeasible(ds)), np.inf)
    else:
        error = ds[traces(ds)[quantity]]
    error = values(ds, error, pooled)
    if against == "seconds":
        seconds = values(ds, traces(ds)["seconds"])
        spent = seconds.fillna(0).max([*pooled, "evaluation"]).compute()
        last = spent.max().item() or 1.0
        first = float(seconds.where(seconds > 0, last).min())
        marks = np.union1d(*(space(first, last, _TIMES) for space in (np.linspace, np.geomspace)))
        error = at_times(error, seconds, marks)
    bands = pooled_quantiles(error, (band[0], 0.5, band[1]), pooled).compute()
    ax = style.canvas(ax)
    for curve in curves:
        end = spent.isel(curve.where).item()
        count = int(marks.searchsorted(end)) + 1
        at, (low, middle, high) = np.minimum(marks[:count], end), curve.band(bands)[:, :count]
        if (low < high).any():
            ax.fill_between(at, low, high, color=curve.pen["color"], alpha=0.18, linewidth=0)
        ax.plot(at, middle, label=curve.label, **curve.pen)
    style.set_scale(ax, "y", bands.values)
    # A linear axis shows a linear rate as a straight line, so it is kept unless some curve would
    # be too short to see.
    lengths = spent.values[spent.values > 0]
    if lengths.size and lengths.max() > 20 * lengths.min():
        ax.set_xscale("log")
    return style.finish(ax, bands.values, xlabel=against, ylabel=title)


def plot_profile(profile: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """Draw a performance profile or a data profile, with a curve for each contender.

    Parameters
    ----------
    profile : xarray.DataArray
        What `performance_profile` or `data_profile` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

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
    >>> ax = wp.analysis.plot_profile(wp.analysis.performance_profile(ds))
    >>> ax.get_legend_handles_labels()[1]
    ['bfgs, max_iterations = 2', 'bfgs, max_iterations = 1000']
    """
    axis = next((dim for dim in _PROFILE_AXES if dim in getattr(profile, "dims", ())), None)
    if axis is None or not isinstance(profile, xr.DataArray):
        raise InputError("expected the result of performance_profile or data_profile.")
    side = "task" if "task" in profile.coords else "solver"
    profile = profile if side in profile.dims else profile.expand_dims(side)
    ax, at = style.canvas(ax), profile[axis].values
    steps = at[at > 0] if at.any() else np.ones(1)
    left, right = 1 if axis == "ratio" else steps[0] / 1.3, max(steps[-1] * 1.3, 2)
    corners = np.append(np.maximum(at, left), right)
    names = [str(name) for name in profile[side].values]
    known = json.loads(profile[side].attrs.get("colours", "{}"))
    colours = [known[name] for name in names] if set(names) <= set(known) else []
    for number, pen in enumerate(style.pens_for(len(names), colours)):
        shares, label = profile.isel({side: number}).values, style.literal(names[number])
        ax.step(corners, np.append(shares, shares[-1]), where="post", label=label, **pen)
    ax.set_xscale("log", base=2 if right < 300 * left else 10)
    if right < 8 * left:
        ax.xaxis.set_major_locator(LogLocator(2, (1, 1.5)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    title = style.literal(profile[axis].attrs.get("long_name", _PROFILE_AXES[axis]), 70)
    if "test" in profile[axis].attrs:
        style.state_test(ax, profile[axis].attrs["test"])
    ax.set(xlim=(left, right), ylim=(-0.03, 1.03))
    style.percentages(ax.yaxis)
    return style.finish(ax, xlabel=title, ylabel="instances solved")
