"""The small eigenvalues of a dual slack matrix Z, whose nullity is the rank of the primal."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ...plots.distributions import plot_spectrum


def nullity(eigenvalues: xr.DataArray) -> int:
    """How many of Z's least eigenvalues come before the widest gap on a logarithmic plot."""
    sizes = np.maximum.accumulate(abs(eigenvalues.values))
    return int((sizes[1:] / sizes[:-1]).argmax()) + 1


def plot_slack(ds: xr.Dataset, ax: Axes) -> None:
    plot_spectrum(ds.assign(eigenvalues=abs(ds["eigenvalues"])), ax=ax)
    ax.set(yscale="log", ylabel="|eigenvalue of Z|")
