"""How Asl judges a run."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ...cells import ended
from ...plots.distributions import plot_spectrum
from ...plots.progress import plot_convergence


def broke_down(ds: xr.Dataset) -> xr.DataArray:
    """Her termination (i): the run converged, and could find no further step.

    On the ridge, which is unbounded below, that is failure, and any other ending is success.
    """
    return ended(ds, ("line_search_failed", "not_descent", "stalled"))


def final(array: xr.DataArray, solver: str, memory: int = 0, scaling: bool = True) -> xr.DataArray:
    """The results of one method. Only L-BFGS has a memory."""
    chosen = array.sel(solver=solver)
    if "scaling" in chosen.dims:
        chosen = chosen.sel(scaling=scaling)
    if "memory" in chosen.dims:
        chosen = chosen.sel(memory=memory) if memory else chosen.isel(memory=0)
    return chosen.squeeze(drop=True)


def relative_error(f: xr.DataArray, optimum: float) -> xr.DataArray:
    return abs((f - optimum) / optimum)


def plot_errors(ds: xr.Dataset, optimum: float, ax: Axes, of: str = "f*") -> None:
    """The relative error of the best value so far."""
    error = relative_error(ds["history"], optimum)
    plot_convergence(ds.assign(history=error.where(error > 0)), optimum=0, ax=ax)
    ax.set(xscale="log", yscale="log", ylabel=f"error relative to {of}")


def nullity(eigenvalues: xr.DataArray) -> int:
    """Of a dual slack matrix Z, which is the rank of the primal.

    It is how many of the least eigenvalues come before the widest gap on a logarithmic plot.
    """
    sizes = np.maximum.accumulate(abs(eigenvalues.values))
    return int((sizes[1:] / sizes[:-1]).argmax()) + 1


def plot_slack(ds: xr.Dataset, ax: Axes) -> None:
    plot_spectrum(ds.assign(eigenvalues=abs(ds["eigenvalues"])), ax=ax)
    ax.set(yscale="log", ylabel="|eigenvalue of Z|")
