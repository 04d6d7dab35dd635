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

_GRID_POINTS = 161
_LEVELS = 16


def plot_paths(
    runs: xr.Dataset | Mapping[str, xr.Dataset],
    problem: Problem | Objective | None = None,
    *,
    limits: Limits | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the iterates of each run, from a ring at its start to a star at its end.

    Parameters
    ----------
    runs : xarray.Dataset or mapping of label to xarray.Dataset
        From `wolfepack.replay`.
    problem : Problem or callable, optional
        What to draw the contours of. A function returns ``(f, gradient)``.
    limits : ((left, right), (bottom, top)), optional
        By default, a box around the iterates.
    ax : matplotlib.axes.Axes, optional
    """
    named = {"": runs} if isinstance(runs, xr.Dataset) else runs
    paths = {label: _iterates(run) for label, run in named.items()}
    if not paths:
        raise InputError("there is no run to draw.")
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
    ax.set(xlim=across, ylim=up, xlabel="x₁", ylabel="x₂")
    style.legend(ax)
    return ax


def _iterates(run: xr.Dataset) -> Any:
    if "accepted" not in run or "x" not in run:
        raise InputError("expected a run with its points, as from wolfepack.replay.")
    points = run["x"].transpose("evaluation", "variable").values
    if points.shape[1] != 2:
        raise InputError(f"a path needs 2 variables, and this run has {points.shape[1]}.")
    moved = run["accepted"].values.astype(bool)
    moved[0] = True
    return points[moved & np.isfinite(points).all(1)]


def _box(points: Any) -> Limits:
    low, high = points.min(0), points.max(0)
    margin = 0.12 * np.maximum(high - low, 0.2 * (high - low).max() or 1)
    (left, bottom), (right, top) = low - margin, high + margin
    return (left, right), (bottom, top)


def _value(result: Any) -> float:
    return float(result[0] if isinstance(result, tuple | list) else result)


def _contours(ax: Axes, fun: Objective, limits: Limits) -> None:
    across, up = (np.linspace(*ends, _GRID_POINTS) for ends in limits)
    f = np.array([[_value(fun(np.array([u, v]))) for u in across] for v in up])
    if (finite := f[np.isfinite(f)]).size:
        # Levels at quantiles cover the picture, however steep f is; squared, they favour valleys.
        levels = np.unique(np.quantile(finite, np.linspace(0.05, 0.99, _LEVELS) ** 2))
        ax.contour(across, up, f, levels, colors="0.72", linewidths=0.7, linestyles="solid")
