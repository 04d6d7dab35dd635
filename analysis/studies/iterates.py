"""The path of a run, from a sweep that records x along an axis of `max_iterations`."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ...problems import Problem
from ..plots.paths import Limits, plot_paths


def iterates(run: xr.Dataset) -> np.ndarray:
    """x₀, x₁, … in rows. A run that ends early repeats its last point."""
    return run["x"].squeeze().transpose("max_iterations", ...).values


def plot_iterates(
    runs: Mapping[str, xr.Dataset], problem: Problem, ax: Axes, limits: Limits | None = None
) -> None:
    paths = {}
    for label, run in runs.items():
        x = xr.DataArray(iterates(run), dims=("evaluation", "variable"))
        paths[label] = xr.Dataset({"x": x, "accepted": ("evaluation", np.ones(len(x), bool))})
    plot_paths(paths, problem, limits=limits, ax=ax)
