"""Plots of how results are spread over runs."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter

from ...base.errors import InputError
from ...base.status import Status
from ..cells import Dims, element_labels, finite, grid, scalars, stream, values
from ..tables import LEVEL, QUARTILES, outcomes, pooled_quantiles
from . import style
from .series import Curve, split

_MOST_POINTS = 2000
_MOST_RUNS = 20  # A curve whose runs cannot be pooled shows this many of them.
_MOST_DOTS = 40  # A series with up to this many points has a dot at each.
STATUS_LOOKS = {
    Status.stationary: ("#0072B2", ""),
    Status.target: ("#56B4E9", ""),
    Status.finished: ("#0072B2", ""),
    Status.unbounded: ("#009E73", ""),
    Status.line_search_failed: ("#E69F00", ""),
    Status.not_descent: ("#F0E442", ""),
    Status.stalled: ("#CC79A7", ""),
    Status.max_iterations: ("#BBBBBB", ""),
    Status.max_evaluations: ("#777777", ""),
    Status.time_limit: ("#777777", "xx"),
    Status.non_finite: ("#D55E00", "//"),
    Status.infeasible: ("#882255", ""),
    Status.error: ("#D55E00", ""),
    Status.crashed: ("#000000", ""),
}


def plot_outcomes(ds: xr.Dataset, *, hue: Dims | None = None, ax: Axes | None = None) -> Axes:
    """Draw a bar for each setting, divided by how its runs ended.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep's results.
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
    BFGS minimises the norm from each of ten starts, unless it has only two iterations.

    >>> import wolfepack as wp
    >>> sweep = {
    ...     "problem": {"name": "norm", "n": 5},
    ...     "solver": {"name": "bfgs", "max_iterations": [2, 1000]},
    ...     "start": {"count": 10},
    ...     "stop": {"target": 1e-4},
    ... }
    >>> ds = wp.run(sweep, "norm.zarr", progress=False)
    >>> ax = wp.analysis.plot_outcomes(ds)
    >>> ax.get_legend_handles_labels()[1]
    ['target', 'max_iterations']
    """
    bars, pooled = split(ds, hue)
    counts, ax = outcomes(ds, pooled).compute(), style.canvas(ax)
    table = np.array([counts.isel(bar.where).values.ravel() for bar in bars], float)
    table = table.reshape(len(bars), counts.sizes["status"])
    table /= table.sum(1, keepdims=True)
    for name, shares, ends in zip(counts["status"].values, table.T, table.cumsum(1).T, strict=True):
        if shares.any():
            colour, hatch = STATUS_LOOKS[Status[name]]
            look: dict[str, Any] = {"color": colour, "hatch": hatch, "edgecolor": "white"}
            ax.barh(range(len(bars)), shares, 0.7, ends - shares, label=name, linewidth=0.5, **look)
    ax.set_yticks(range(len(bars)), [bar.label for bar in bars])
    ax.set(xlim=(0, 1), ylim=(max(len(bars), 1) - 0.4, -0.6))
    ax.grid(False)
    style.percentages(ax.xaxis)
    return style.finish(ax, table, xlabel="share of runs")


def plot_sorted(
    ds: xr.Dataset,
    result: str | xr.DataArray = "f",
    *,
    hue: Dims | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot final values in increasing order. A plateau is a value that many runs reach.

    Of more than 2000 runs, that many evenly spaced ranks are drawn.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep's results.
    result : str or xarray.DataArray
        The name of a variable, or an array computed from `ds`.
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
    >>> def parabola(a):
    ...     return (a - 2) ** 2
    >>> ds = wp.run({"task": {"name": parabola, "a": [0, 1, 2, 3]}}, "a.zarr", progress=False)
    >>> ax = wp.analysis.plot_sorted(ds, hue=[])
    >>> ax.lines[0].get_ydata().tolist()
    [0.0, 1.0, 1.0, 4.0]
    """
    curves, pooled = split(ds, hue)
    array, ax = finite(scalars(ds, result, pooled)), style.canvas(ax)
    drawn = [np.empty(0)]
    for number, curve in enumerate(curves):
        ordered = np.sort(np.concatenate(list(stream(array.isel(curve.where)))))
        count = min(ordered.size, _MOST_POINTS)
        ranks = np.linspace(0, ordered.size - 1, count).round().astype(int)
        look = curve.pen | style.marker(number, ranks.size)
        ax.plot(ranks + 1, ordered[ranks], drawstyle="steps-mid", label=curve.label, **look)
        drawn.append(ordered[ranks])
    ax.locator_params(axis="x", integer=True, min_n_ticks=1, nbins=6)
    style.set_scale(ax, "y", shown := np.concatenate(drawn))
    return style.finish(ax, shown, xlabel="runs, in sorted order", ylabel=style.title(result))


def plot_histogram(
    ds: xr.Dataset,
    result: str | xr.DataArray = "f",
    *,
    bins: int = 40,
    hue: Dims | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a histogram of a result for each setting.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep's results.
    result : str or xarray.DataArray
        The name of a variable, or an array computed from `ds`.
    bins : int
        The most bins. All settings share them, and they are logarithmic if the result spans
        decades.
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
    ... }
    >>> ds = wp.run(sweep, "norm.zarr", progress=False)
    >>> ax = wp.analysis.plot_histogram(ds, "evaluations", bins=5)
    >>> ax.figure.savefig("evaluations.pdf")
    """
    if bins < 1:
        raise InputError(f"bins = {bins}: should be 1 or more.")
    curves, pooled = split(ds, hue)
    array, ax = finite(scalars(ds, result, pooled)), style.canvas(ax)
    landmarks, whole = np.empty(0), True
    for block in stream(array):
        if block.size:
            landmarks = np.append(landmarks, np.quantile(block, np.linspace(0, 1, 101)))
            whole &= bool((block % 1 == 0).all())
    if landmarks.size:
        style.set_scale(ax, "x", landmarks)
        edges = _edges(ax, landmarks.min(), landmarks.max(), bins, whole)
        for curve in curves:
            counts = sum(np.histogram(b, edges)[0] for b in stream(array.isel(curve.where)))
            ax.stairs(counts, edges, fill=True, color=curve.pen["color"], alpha=0.15)
            ax.stairs(counts, edges, label=curve.label, **curve.pen)
    ax.locator_params(axis="y", integer=True)
    return style.finish(ax, landmarks, xlabel=style.title(result), ylabel="runs")


def _edges(ax: Axes, low: float, high: float, bins: int, whole: bool) -> Any:
    """Return the edges of a histogram's bins, which look equally wide on the x axis of `ax`."""
    if whole and ax.get_xscale() == "linear" and max(-low, high) < 2**50:
        width = np.ceil((high - low + 1) / bins)  # so that each bin spans as many integers
        return np.arange(low - 0.5, high + width, width)
    if high - low <= 1e-12 * abs(high):
        margin = 0.01 * abs(high) or 0.5
        return np.array([low - margin, high + margin])
    transform = ax.xaxis.get_transform()
    first, last = transform.transform([low, high])
    edges = transform.inverted().transform(np.linspace(first, last, bins + 1))
    return np.concatenate([[low], edges[1:-1], [high]])


def plot_spectrum(
    ds: xr.Dataset,
    result: str | xr.DataArray = "eigenvalues",
    *,
    hue: Dims | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a recorded vector against its index: the median of the runs, and their quartiles.

    A task's output that has labels, such as times, is drawn against those. If the pooled runs
    differ in their labels, there is no median, and the first 20 runs are drawn one by one.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep's results.
    result : str or xarray.DataArray
        The name of a variable, or an array computed from `ds`. It must be one vector for each run.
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
    >>> def powers(base):
    ...     return {"eigenvalues": [base**k for k in range(4)]}
    >>> ds = wp.run({"task": {"name": powers, "base": 0.5}}, "powers.zarr", progress=False)
    >>> wp.analysis.plot_spectrum(ds).lines[0].get_ydata().tolist()
    [1.0, 0.5, 0.25, 0.125]
    """
    curves, pooled = split(ds, hue)
    array = values(ds, result, pooled)
    rows = [dim for dim in array.dims if dim not in grid(ds)]
    if len(rows) != 1:
        raise InputError("the result should be one vector a run, such as the eigenvalues.")
    ax, labels = style.canvas(ax), element_labels(ds, array)
    if labels and array[labels[0]].dtype.kind in "fmM":
        drawn = [_draw_series(ax, array, labels[0], curve, pooled) for curve in curves]
        return _finish_series(ax, np.concatenate([[], *drawn]), array[labels[0]], result)
    bands = pooled_quantiles(array, QUARTILES, pooled).compute()
    index = np.arange(array.sizes[rows[0]]) + (0 if labels else 1)
    for number, curve in enumerate(curves):
        low, middle, high = curve.band(bands)
        look, colour = style.marker(number, 0), curve.pen["color"]
        look["markersize"] = 4.5 if index.size <= 60 else 2.5
        ax.vlines(index, low, high, color=colour, linewidth=1, alpha=0.5)
        ax.plot(index, middle, linestyle="none", color=colour, label=curve.label, **look)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    style.set_scale(ax, "y", bands.values)
    if labels:
        style.name_ticks(ax.xaxis, array[labels[0]].values.tolist())
    xlabel = labels[-1] if labels else "index"
    return style.finish(ax, bands.values, xlabel=xlabel, ylabel=style.title(result))


def _draw_series(ax: Axes, array: xr.DataArray, name: str, curve: Curve, pooled: list[str]) -> Any:
    """Draw the runs of one curve against the coordinate `name`, and return the numbers drawn."""
    runs, row = array.isel(curve.where), array[name].dims[-1]
    labels, band = runs[name], None
    if labels.dtype.kind == "m":
        labels = labels / np.timedelta64(1, "s")
    if labels.size > labels.sizes[row]:
        xs, ys = (
            each.transpose(*pooled, row).values.reshape(-1, runs.sizes[row])
            for each in (labels.broadcast_like(runs), runs)
        )
        chosen = np.flatnonzero(np.isfinite(ys).any(axis=1))[:_MOST_RUNS]
        xs, ys = xs[chosen], ys[chosen]
    else:
        band = pooled_quantiles(runs, QUARTILES, pooled).transpose(LEVEL, ...).values
        xs, ys = labels.values.reshape(1, -1), band[1:2]
    for number, (x, y) in enumerate(zip(xs, ys, strict=True)):
        order = np.argsort(x, kind="stable")
        look: dict[str, Any] = {"marker": "."} if np.isfinite(y).sum() <= _MOST_DOTS else {}
        ax.plot(x[order], y[order], label=None if number else curve.label, **curve.pen | look)
        if band is not None and (band[0] < band[2]).any():
            ax.fill_between(x[order], *band[::2, order], color=curve.pen["color"], alpha=0.2, lw=0)
    return ys.ravel()


def _finish_series(ax: Axes, numbers: Any, labels: xr.DataArray, result: Any) -> Axes:
    # A series that only touches zero, as a wave does, is no reason for a logarithmic scale.
    sizes = abs(numbers[np.isfinite(numbers)])
    is_wide = sizes.size and np.quantile(sizes, 0.25) < 1e-2 * sizes.max()
    style.set_scale(ax, "y", numbers if is_wide else np.ones(1))
    if labels.dtype.kind == "M":
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
    xlabel = f"{labels.name} (seconds)" if labels.dtype.kind == "m" else labels.name
    return style.finish(ax, numbers, xlabel=xlabel, ylabel=style.title(result))
