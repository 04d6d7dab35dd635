"""The iterates of runs in two variables, over the contours of f."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ...base.errors import InputError
from ...problems import Problem
from ...problems.interface.problem import Objective
from . import style

Limits = tuple[tuple[float, float], tuple[float, float]]
Surface = Problem | Objective | None

_GRID_POINTS = 161
_LEVELS = 16


def plot_paths(
    runs: xr.Dataset | Mapping[str, xr.Dataset],
    problem: Surface = None,
    *,
    limits: Limits | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the iterates of runs in two variables, each from a ring at its start to a final star.

    Parameters
    ----------
    runs : xarray.Dataset or mapping of str to xarray.Dataset
        A run as `wolfepack.replay` returns it, or several by their labels.
    problem : Problem or callable, optional
        What to draw the contours of. A function returns ``(f, gradient)``.
    limits : tuple, optional
        The region to show, as ``((left, right), (bottom, top))``. By default it is a box around the
        iterates.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import wolfepack as wp
    >>> sweep = {"problem": {"name": "norm", "n": 2}, "solver": {"name": "bfgs"}}
    >>> ds = wp.run(sweep, "norm.zarr", progress=False)
    >>> ax = wp.analysis.plot_paths(wp.replay("norm.zarr"), wp.problem("norm", n=2))
    >>> ax.figure.savefig("path.pdf")
    """
    named = {"": runs} if isinstance(runs, xr.Dataset) else runs
    if not named:
        raise InputError("there is no run to draw.")
    return draw_paths({label: _iterates(run) for label, run in named.items()}, problem, ax, limits)


def draw_paths(
    paths: Mapping[str, Any], problem: Surface, ax: Axes | None, limits: Limits | None = None
) -> Axes:
    """Draw as `plot_paths` does, from an array with a row for each iterate of each path."""
    across, up = limits or _box(np.concatenate(list(paths.values())))
    ax = style.canvas(ax)
    ax.grid(False)
    if problem is not None:
        _contours(ax, problem.fun if isinstance(problem, Problem) else problem, (across, up))
    for number, (label, path) in enumerate(paths.items()):
        pen = style.pen(number, len(paths))
        ax.plot(*path.T, marker=".", markersize=5, label=style.literal(str(label)), **pen)
        ax.plot(*path[0], marker="o", markerfacecolor="white", color=pen["color"])
        ax.plot(*path[-1], marker="*", markersize=11, color=pen["color"], zorder=3)
    return style.finish(ax, xlim=across, ylim=up, xlabel="x₁", ylabel="x₂")


def _iterates(run: xr.Dataset) -> Any:
    """Return the start of a replayed run and the points that it accepted, one in each row."""
    if "accepted" not in run or "x" not in run:
        raise InputError("expected a run with its points, as from wolfepack.replay.")
    points = run["x"].transpose("evaluation", "variable").values
    if points.shape[1] != 2:
        raise InputError(f"a path needs 2 variables, and this run has {points.shape[1]}.")
    moved = run["accepted"].values.astype(bool)
    moved[0] = True
    return points[moved & np.isfinite(points).all(1)]


def _box(points: Any) -> Limits:
    """Return limits that hold all the `points`, with a margin."""
    low, high = points.min(0), points.max(0)
    margin = 0.12 * np.maximum(high - low, 0.2 * (high - low).max() or 1)
    (left, bottom), (right, top) = low - margin, high + margin
    return (left, right), (bottom, top)


def _value(result: Any) -> float:
    """Return f from the result of an objective, which may come with its gradient."""
    return float(result[0] if isinstance(result, tuple | list) else result)


def _contours(ax: Axes, fun: Objective, limits: Limits) -> None:
    across, up = (np.linspace(*ends, _GRID_POINTS) for ends in limits)
    f = np.array([[_value(fun(np.array([u, v]))) for u in across] for v in up])
    if (finite := f[np.isfinite(f)]).size:
        # Levels at quantiles of f cover the picture, however steep f is. Squaring the
        # probabilities puts more of them in the valleys.
        levels = np.unique(np.quantile(finite, np.linspace(0.05, 0.99, _LEVELS) ** 2))
        ax.contour(across, up, f, levels, colors="0.72", linewidths=0.7, linestyles="solid")
