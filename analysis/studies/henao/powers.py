"""Results against Henao's values of p, which crowd towards 1."""

import xarray as xr
from matplotlib.axes import Axes

from ...cells import Dims
from ...plots.axes import plot_result


def plot_by_power(ds: xr.Dataset, result: str, hue: Dims, ax: Axes) -> Axes:
    """Plot a result against p − 1, on an axis that is logarithmic but for a stretch around 0."""
    excess = ds["p"].values - 1
    plot_result(ds.assign_coords(p=excess), result, "p", hue=hue, ax=ax)
    ax.set_xscale("symlog", linthresh=float(f"{excess[excess > 0].min():.0e}"))
    ax.xaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]
    ax.set_xlabel("p − 1")
    ax.autoscale_view()
    return ax
