"""The BFGS update converges linearly without any line search."""

import xarray as xr

from ...plots.progress import plot_convergence
from ..claims import Claims, about, almost_always, always
from ..study import MAIN, Panel, Results

TITLE = "BFGS without a line search"
SOURCE = "Guo 3.1 and 3.6"


def _slowing(early: xr.DataArray, middle: xr.DataArray, late: xr.DataArray) -> xr.DataArray:
    """Return the cost of the later digits over that of the earlier ones: 1 for a linear rate.

    The arguments are the evaluations spent to reach three errors in geometric progression.
    """
    return ((late - middle) / (middle - early)).median()


def claims(results: Results) -> Claims:
    ds = results[MAIN]
    reached = ds["status"] == "target"
    yield almost_always("Maxima of quadratics solved to 1e-12", reached.sel(target=1e-12))
    spent = ds["evaluations"].where(reached)
    slowing = _slowing(*(spent.sel(target=target) for target in (1e-4, 1e-8, 1e-12)))
    yield about("Linear rate: cost of digits 9 to 12 over that of digits 5 to 8", 1, slowing)

    ds = results["ball"]
    yield always(
        "Runs on the unit ball whose step falls below 1e-8", ds["history"].min("evaluation") < 1e-8
    )
    slowing = _slowing(*((ds["history"] > size).sum("evaluation") for size in (1e-2, 1e-5, 1e-8)))
    yield about("Linear rate: cost of digits 6 to 8 over that of digits 3 to 5", 1, slowing)


def draw(results: Results, panel: Panel) -> None:
    ds = results[MAIN].sel(target=1e-12)
    plot_convergence(ds, hue=(), ax=panel("Maxima of four quadratics")).set_xscale("linear")
    plot_convergence(results["ball"], ax=panel("The unit ball")).set_ylabel("shortest step so far")
