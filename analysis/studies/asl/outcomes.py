"""How Asl judges a run, and the claims and plots that her studies share."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ...cells import ended
from ...plots.axes import plot_result
from ...plots.distributions import plot_spectrum
from ...plots.progress import plot_convergence
from ..claims import Claim, increasing


def broke_down(ds: xr.Dataset) -> xr.DataArray:
    """Mark the runs that converged and could find no further step: Asl's termination (i).

    On the ridge, which is unbounded below, that is failure, and any other ending is success.
    """
    return ended(ds, ("line_search_failed", "not_descent", "stalled"))


def select(array: xr.DataArray, solver: str, memory: int = 0, scaling: bool = True) -> xr.DataArray:
    """Select the results of one method. Leave `memory` out for any solver but L-BFGS."""
    chosen = array.sel(solver=solver)
    if "scaling" in chosen.dims:
        chosen = chosen.sel(scaling=scaling)
    if "memory" in chosen.dims:
        chosen = chosen.sel(memory=memory) if memory else chosen.isel(memory=0)
    return chosen.squeeze(drop=True)


def bfgs_is_best(f: xr.DataArray, prefix: str = "", paper: str = "rises") -> Claim:
    """Judge the claim that BFGS ends lower than every other method."""
    statement = f"{prefix}f of BFGS, then of the best other method"
    return increasing(statement, paper, select(f, "bfgs"), f.drop_sel(solver="bfgs").min())


def plot_failures(ds: xr.Dataset, x: str, ax: Axes, threshold: float | None = None) -> None:
    """Plot the share of runs that broke down against `x`, with a dotted line at `threshold`."""
    plot_result(ds, broke_down(ds), x, ax=ax).set_ylabel("runs that fail")
    if threshold is not None:
        ax.axvline(threshold, color="0.3", linestyle=":")


def relative_error(f: xr.DataArray, optimum: float) -> xr.DataArray:
    return abs((f - optimum) / optimum)


def plot_errors(ds: xr.Dataset, optimum: float, ax: Axes, of: str = "f*") -> None:
    """Plot the relative error of the best f so far. The label calls the optimum `of`."""
    error = relative_error(ds["history"], optimum)
    plot_convergence(ds.assign(history=error.where(error > 0)), optimum=0, ax=ax)
    ax.set(xscale="log", yscale="log", ylabel=f"error relative to {of}")


def nullity(eigenvalues: xr.DataArray) -> int:
    """Estimate the nullity of a dual slack matrix Z, which is the rank of the primal solution.

    It is how many of the least eigenvalues come before the widest gap on a logarithmic plot.
    """
    sizes = np.maximum.accumulate(abs(eigenvalues.values))
    return int((sizes[1:] / sizes[:-1]).argmax()) + 1


def plot_slack(ds: xr.Dataset, ax: Axes) -> None:
    plot_spectrum(ds.assign(eigenvalues=abs(ds["eigenvalues"])), ax=ax)
    ax.set(yscale="log", ylabel="|eigenvalue of Z|")
