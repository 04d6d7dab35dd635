"""BFGS is accurate however little Nesterov's function is smoothed. L-BFGS is not."""

import numpy as np
import xarray as xr

from ...plots.axes import plot_result
from ..claims import Claims, always, below, never, order_of
from ..study import MAIN, Panel, Results
from .outcomes import select

TITLE = "Nesterov's function, smoothed"
SOURCE = "Asl, Figs. 4.4 to 4.6"
ACCURATE = 1e-8
"""Asl does not say what she calls accurate. This is half of a double's digits."""
_FLOOR = 1e-20


def _least_mu(f: xr.DataArray) -> float:
    """Return the smallest mu at and above which every answer is accurate."""
    accurate = np.logical_and.accumulate((f <= ACCURATE).values[::-1])
    return float(f["mu"].values[::-1][accurate].min(initial=np.inf))


def claims(results: Results) -> Claims:
    f = results[MAIN]["f"]
    lbfgs = f.sel(solver="lbfgs") <= ACCURATE
    yield always("Values of mu at which BFGS gets f ≤ 1e-8", select(f, "bfgs") <= ACCURATE)
    yield always("Variants of L-BFGS that do at mu = 1", lbfgs.sel(mu=1))
    yield never("Variants of L-BFGS-1 that do at mu = 1e-16", lbfgs.sel(mu=1e-16, memory=1))
    if results.quick:
        return
    yield never("Variants of L-BFGS-20 that do there", lbfgs.sel(mu=1e-16, memory=20))
    yield below("Largest f of BFGS, over all mu", 1e-15, abs(select(f, "bfgs")).max())
    for suffix, n, memory, scaling, paper in (
        (MAIN, 500, 1, False, 1e-3),
        (MAIN, 500, 20, False, 1e-4),
        (MAIN, 500, 20, True, 1e-5),
        ("5", 5, 1, False, 1e-7),
        ("5", 5, 1, True, 1e-14),
    ):
        method = f"{'scaled' if scaling else 'unscaled'} L-BFGS-{memory}"
        least = _least_mu(select(results[suffix]["f"], "lbfgs", memory, scaling))
        yield order_of(f"n = {n}: least mu down to which {method} gets f ≤ 1e-8", paper, least)


def draw(results: Results, panel: Panel) -> None:
    for suffix, ds in results.items():
        size = "n = 5" if suffix else "n = 100" if results.quick else "n = 500"
        ax = plot_result(ds, abs(ds["f"]).clip(_FLOOR), "mu", ax=panel(f"{size}: accuracy"))
        ax.set(yscale="log", ylabel=f"|f|, or {_FLOOR:g} if less")
        plot_result(ds, "iterations", "mu", ax=panel(f"{size}: iterations")).set_yscale("log")
