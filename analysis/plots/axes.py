"""Plots of a result against one axis of a sweep, or against two."""

from typing import Any, Literal

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, SymLogNorm

from ...base.errors import InputError, unknown
from ...base.status import Status
from ..cells import (
    SUCCESS,
    Dims,
    Event,
    case_options,
    finite,
    grid,
    happened,
    has_tasks,
    others,
    scalars,
    status_names,
)
from ..settings import is_set, trimmed
from ..tables import LEVEL, QUARTILES, pooled_means, pooled_quantiles, share
from . import style
from .series import split

Average = Literal["median", "mean"]


def plot_result(
    ds: xr.Dataset,
    result: Event,
    x: str,
    *,
    hue: Dims | None = None,
    average: Average = "median",
    ax: Axes | None = None,
) -> Axes:
    """Plot a result against one dimension, or against an option of the cases.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep's results.
    result : str, sequence of str or xarray.DataArray
        A variable, or an array computed from `ds`, is shown by its median and quartiles. A status,
        several, ``"success"`` or a condition is shown by its rate and 95% confidence interval.
        One run has no interval.
    x : str
        The dimension on the horizontal axis. If it is an option of the cases, each case is a point.
    hue : str or sequence of str, optional
        The dimensions whose settings are drawn apart. The rest are pooled. By default only
        ``start`` is pooled.
    average : {"median", "mean"}
        A mean, which is what `best` ranks by, is shown with its standard error.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import wolfepack as wp
    >>> def parabola(a):
    ...     return (a - 2) ** 2
    >>> ds = wp.run({"task": {"name": parabola, "a": [0, 1, 2, 3]}}, "a.zarr", progress=False)
    >>> ax = wp.analysis.plot_result(ds, "f", "a")
    >>> ax.lines[0].get_ydata().tolist()
    [4.0, 1.0, 0.0, 1.0]
    >>> ax.figure.savefig("parabola.pdf")
    """
    dim = next((dim for dim in grid(ds) if x in case_options(ds, dim)), x)
    ds = _along(ds if dim == x else ds.isel({dim: is_set(ds[x].values)}), dim)
    curves, pooled = split(ds, hue, dim)
    bands, label, is_rate = _summarised(ds, result, pooled, average)
    ax, labels = style.canvas(ax), ds[x].values
    numeric = labels.dtype.kind in "iuf" and bool(np.isfinite(labels).all())
    at = labels if numeric else np.arange(labels.size)
    if dim != x and not numeric:
        labels, at = np.unique(labels, return_inverse=True)
    is_line = numeric and dim == x
    for number, curve in enumerate(curves):
        low, middle, high = curve.band(bands)
        shown = np.flatnonzero(np.isfinite(middle))
        shown = shown[np.argsort(at[shown])]
        look = curve.pen | style.marker(number, shown.size if is_line else 0)
        place, colour = at[shown], curve.pen["color"]
        if not numeric:  # the curves' points stand side by side at each label
            place = place + 0.5 * ((number + 0.5) / len(curves) - 0.5)
        if not is_line:
            look["linestyle"] = "none"
        if is_crowded := dim != x and shown.size > 100:
            look |= {"markersize": 2.5, "alpha": 0.6}
        band = place, low[shown], high[shown]
        if is_line and shown.size > 1:
            ax.fill_between(*band, color=colour, alpha=0.18, linewidth=0)
        else:
            ax.vlines(*band, color=colour, linewidth=1.2, alpha=0.3 if is_crowded else 1)
        ax.plot(place, middle[shown], label=curve.label, **look)
    if numeric:
        steps = np.diff(np.sort(labels))
        # Evenly spaced values get a linear axis, however many decades they span.
        even = steps.size > 1 and steps.max() < 1.01 * steps.min()
        style.set_scale(ax, "x", labels[-1:] if even else labels)
    else:
        style.name_ticks(ax.xaxis, labels.tolist())
        ax.set_xlim(-0.5, labels.size - 0.5)
    if is_rate:
        ax.set_ylim(-0.03, 1.03)
        style.percentages(ax.yaxis)
    else:
        style.set_scale(ax, "y", bands.values)
    return style.finish(ax, bands.values, xlabel=style.literal(x), ylabel=label)


def plot_heatmap(
    ds: xr.Dataset,
    result: Event,
    x: str,
    y: str,
    *,
    norm: Normalize | None = None,
    average: Average = "median",
    ax: Axes | None = None,
) -> Axes:
    """Show a result over two dimensions, as a grid of colours.

    All other dimensions are pooled. A cell without a result is grey.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep's results.
    result : str, sequence of str or xarray.DataArray
        A variable or an array is shown by its average, and a status or a condition by its rate, as
        in `plot_result`.
    x, y : str
        The dimensions on the horizontal and the vertical axis.
    norm : matplotlib.colors.Normalize, optional
        The colour scale. Give several maps the same one to make them comparable.
    average : {"median", "mean"}
        How the runs in one cell are summed up.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import wolfepack as wp
    >>> def product(a, b):
    ...     return a * b
    >>> sweep = {"task": {"name": product, "a": [1, 2, 3], "b": [1, 10]}}
    >>> ds = wp.run(sweep, "product.zarr", progress=False)
    >>> ax = wp.analysis.plot_heatmap(ds, "f", "a", "b")
    >>> ax.images[0].get_array().tolist()
    [[1.0, 2.0, 3.0], [10.0, 20.0, 30.0]]
    """
    if x == y:
        raise InputError(f'x and y are both "{x}". Name two dimensions.')
    ds = _along(ds, x, y)
    bands, label, is_rate = _summarised(ds, result, others(ds, x, y), average)
    table = finite(bands.isel({LEVEL: 1})).transpose(y, x).values
    ax = style.canvas(ax)
    ax.grid(False)
    image = ax.imshow(
        table,
        norm=norm or (Normalize(0, 1) if is_rate else norm_for(table)),
        cmap=mpl.colormaps["viridis"].with_extremes(bad="0.88"),
        origin="lower" if ds[y].dtype.kind in "iuf" else "upper",
        aspect="auto",
        interpolation="nearest",
    )
    bar = ax.figure.colorbar(image, ax=ax, label=label)
    if is_rate:
        style.percentages(bar.ax.yaxis)
    style.name_ticks(ax.xaxis, ds[x].values.tolist())
    style.name_ticks(ax.yaxis, ds[y].values.tolist())
    return style.finish(ax, table, xlabel=style.literal(x), ylabel=style.literal(y))


def norm_for(table: Any) -> Normalize:
    """Return a colour scale for the numbers in `table`, chosen as an axis's scale is."""
    name, options = style.scale_for(table)
    if not (shown := table[np.isfinite(table)]).size:
        return Normalize()
    low, high = shown.min(), shown.max()
    if name == "linear":
        return Normalize(low, high)
    return LogNorm(low, high) if name == "log" else SymLogNorm(**options, vmin=low, vmax=high)


def _along(ds: xr.Dataset, *dims: str) -> xr.Dataset:
    """Check that `dims` are dimensions, and drop their labels at which every cell is skipped."""
    for dim in dims:
        if dim not in grid(ds):
            raise InputError(unknown("dimension", dim, grid(ds)))
    return trimmed(ds, dims)


def averaged(array: xr.DataArray, pooled: list[str], average: Average) -> xr.DataArray:
    """Return the median within its quartiles, or the mean within its error bar, along `LEVEL`."""
    if average == "median":
        return pooled_quantiles(array, QUARTILES, pooled).compute()
    if average != "mean":
        raise InputError(f'average = {average!r}: should be "median" or "mean".')
    mean, error, _ = pooled_means(array, pooled)
    return xr.concat([mean - error.fillna(0), mean, mean + error.fillna(0)], LEVEL)


def _summarised(
    ds: xr.Dataset, result: Event, pooled: list[str], average: Average
) -> tuple[xr.DataArray, str, bool]:
    """Pool a result or an event. Return its band along `LEVEL`, its label, and if it is a rate."""
    known = (*map(str, ds.data_vars), *Status.__members__, "success")
    if isinstance(result, str) and result not in known:
        raise InputError(unknown("result", result, known))
    if isinstance(result, xr.DataArray) and result.dtype == bool:
        event, label = happened(ds, result), "share of runs"
    elif isinstance(result, xr.DataArray) or (isinstance(result, str) and result in ds.data_vars):
        return averaged(scalars(ds, result, pooled), pooled, average), style.title(result), False
    elif isinstance(result, str) and result == "success":
        good = "finished" if has_tasks(ds) else "stationary or target"
        event, label = happened(ds, SUCCESS), f"runs ending in {good}"
    else:
        event = happened(ds, result)
        label = "runs ending in " + " or ".join(status_names(result))
    if extra := set(event.dims) - set(grid(ds)):
        raise InputError(f"the condition is a vector. Select one element along {extra.pop()}.")
    rates = share(ds, event, pooled)
    ends = [rates[name].where(rates["runs"] > 1, rates["rate"]) for name in ("low", "rate", "high")]
    return xr.concat(ends, LEVEL).compute(), style.literal(label), True
