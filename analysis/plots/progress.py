"""Progress against effort: convergence curves and profiles."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ...problems.interface.errors import InputError
from ..cells import Dims, counted, values
from ..convergence import Optimum, optimal_values, thinned_history
from ..tables import LEVEL, pooled_quantiles
from . import style
from .series import split

_PROFILE_AXES = {"ratio": "cost, relative to the best solver", "budget": "budget"}


def plot_convergence(
    ds: xr.Dataset,
    *,
    optimum: Optimum = None,
    band: tuple[float, float] = (0.25, 0.75),
    hue: Dims | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The median error against evaluations, in a band between two quantiles.

    The error is the best f so far less the optimum. Unless every run has an optimum, f itself is
    drawn. A run that has ended keeps its last value, and a curve ends with its longest run.
    """
    if np.shape(band) != (2,) or not 0 <= band[0] <= band[1] <= 1:
        raise InputError(f"band = {band}: should be two rising quantiles, such as (0.1, 0.9).")
    curves, pooled = split(ds, hue)
    spent = values(ds, "evaluations", pooled).fillna(0).max(pooled).compute()
    ds = thinned_history(ds, spent.max().item())
    history, marks = values(ds, ds["history"], pooled), ds["evaluation"].values

    best = optimal_values(ds, optimum)
    known = not (counted(ds, pooled) & np.isfinite(ds["f"]) & best.isnull()).any()
    error = history - best if known else history
    bands = pooled_quantiles(error, (band[0], 0.5, band[1]), pooled).compute()
    ax = style.canvas(ax)
    for curve in curves:
        rows = bands.isel(curve.where).transpose(LEVEL, "evaluation", ...).values.reshape(3, -1)
        end = spent.isel(curve.where).item()
        count = int(marks.searchsorted(end)) + 1
        at, (low, middle, high) = np.minimum(marks[:count], end), rows[:, :count]
        ax.fill_between(at, low, high, color=curve.pen["color"], alpha=0.18, linewidth=0)
        ax.plot(at, middle, label=curve.label, **curve.pen)
    style.set_scale(ax, "y", bands.values)
    # A linear rate is a straight line only on a linear axis, unless that would crush some curve.
    lengths = spent.values[spent.values > 0]
    if lengths.size and lengths.max() > 20 * lengths.min():
        ax.set_xscale("log")
    title = "best f − f*" if known else "best f"
    return style.finish(ax, bands.values, xlabel="evaluations", ylabel=title)


def plot_profile(profile: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """Draw what `performance_profile` or `data_profile` returned."""
    axis = next((dim for dim in _PROFILE_AXES if dim in getattr(profile, "dims", ())), None)
    if axis is None or not isinstance(profile, xr.DataArray):
        raise InputError("expected the result of performance_profile or data_profile.")
    side = "task" if "task" in profile.coords else "solver"
    profile = profile if side in profile.dims else profile.expand_dims(side)
    ax, at = style.canvas(ax), profile[axis].values
    steps = at[at > 0] if at.any() else np.ones(1)
    left, right = 1 if axis == "ratio" else steps[0] / 1.3, max(steps[-1] * 1.3, 2)
    corners = np.append(np.maximum(at, left), right)
    for number, label in enumerate(style.literal(str(name)) for name in profile[side].values):
        shares = profile.isel({side: number}).values
        pen = style.pen(number, profile.sizes[side])
        ax.step(corners, np.append(shares, shares[-1]), where="post", label=label, **pen)
    ax.set_xscale("log", base=2 if right < 300 * left else 10)
    if right < 8 * left:
        ax.xaxis.set_major_locator(LogLocator(2, (1, 1.5)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    title = profile[axis].attrs.get("long_name", _PROFILE_AXES[axis])
    ax.set(xlim=(left, right), ylim=(-0.03, 1.03), xlabel=title, ylabel="instances solved")
    style.percentages(ax.yaxis)
    style.legend(ax)
    return ax
