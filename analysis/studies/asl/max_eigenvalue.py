"""L-BFGS minimises a largest eigenvalue far better after smoothing.

Asl takes the optimum from an interior-point solver. Here it is the value that BFGS reaches, which
she found to agree with that to 11 digits.
"""

import xarray as xr

from ...plots.axes import plot_result
from ..claims import Claims, increasing, order_of, reaches
from ..study import MAIN, Panel, Results
from .outcomes import bfgs_is_best, plot_errors, relative_error, select

TITLE = "Minimising the largest eigenvalue"
SOURCE = "Asl, Figs. 4.7 to 4.10, Tables 4.1 to 4.4"


def _optimum(results: Results) -> float:
    return float(select(results[MAIN]["f"], "bfgs"))


def _error(results: Results, suffix: str) -> xr.DataArray:
    """Return the relative error of the largest eigenvalue, even if its smoothing was minimised."""
    ds = results[suffix]
    largest = ds["eigenvalues"].max(set(ds["eigenvalues"].dims) - set(ds["f"].dims))
    return relative_error(largest, _optimum(results))


def claims(results: Results) -> Claims:
    f, direct = results[MAIN]["f"], _error(results, MAIN)
    smoothed = select(_error(results, "smoothed"), "lbfgs", 1)
    yield bfgs_is_best(f)
    yield increasing(
        "Relative error of scaled L-BFGS-1 at the best mu, then with no smoothing",
        "1e-8, 0.03",
        smoothed.min(),
        select(direct, "lbfgs", 1),
    )
    if results.quick:
        return
    # The paper's errors are worked out from the first rows of Tables 4.1 to 4.3.
    for method, paper, ours in (
        ("scaled L-BFGS-1", 3.3e-2, select(direct, "lbfgs", 1)),
        ("unscaled L-BFGS-1", 3.1e-3, select(direct, "lbfgs", 1, scaling=False)),
        ("scaled L-BFGS-20", 3.3e-4, select(direct, "lbfgs", 20)),
        ("unscaled L-BFGS-20", 4.1e-5, select(direct, "lbfgs", 20, scaling=False)),
        ("the subgradient method", 3.2e-4, select(direct, "subgradient")),
    ):
        yield order_of(f"Relative error of {method}", paper, ours)
    yield reaches("Relative error of scaled L-BFGS-1 at mu = 1e-7", 1.1e-8, smoothed.sel(mu=1e-7))


def draw(results: Results, panel: Panel) -> None:
    plot_errors(results[MAIN], _optimum(results), panel("Without smoothing"), "BFGS's final f")
    ds = results["smoothed"]
    ax = plot_result(ds, _error(results, "smoothed"), "mu", ax=panel("With smoothing"))
    ax.set(yscale="log", ylabel="relative error of the largest eigenvalue")
