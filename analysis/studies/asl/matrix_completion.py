"""More memory, and smoothing, help L-BFGS on the dual of matrix completion."""

import xarray as xr

from ..claims import Claim, Claims, increasing, never
from ..study import MAIN, Panel, Results
from .outcomes import bfgs_is_best, broke_down, plot_errors, plot_slack, select

TITLE = "Matrix completion"
SOURCE = "Asl, Figs. 4.22 to 4.27, Table 4.5"


def _memory_helps(statement: str, paper: str, f: xr.DataArray) -> Claim:
    """Judge the claim that BFGS ends below L-BFGS-20, which ends below L-BFGS-5."""
    limited = (select(f, "lbfgs", memory) for memory in (20, 5))
    return increasing(statement, paper, select(f, "bfgs"), *limited)


def claims(results: Results) -> Claims:
    f = results[MAIN]["f"]
    yield bfgs_is_best(f)
    if results.quick:
        return
    yield _memory_helps(
        "f of BFGS, scaled L-BFGS-20 and scaled L-BFGS-5", "-1.539, -1.529, -1.504", f
    )
    yield increasing(
        "f of the worse L-BFGS-5, then of the subgradient method",
        "rises",
        f.sel(solver="lbfgs", memory=5).max(),
        select(f, "subgradient"),
    )
    ds = results["smoothed"]
    smoothed = ds["f"]
    yield _memory_helps(
        "Smoothed: f of BFGS, L-BFGS-20 and L-BFGS-5", "-1.539, -1.527, -1.519", smoothed
    )
    yield increasing(
        "f of scaled L-BFGS-5 with smoothing, then without",
        "-1.519, -1.504",
        select(smoothed, "lbfgs", 5),
        select(f, "lbfgs", 5),
    )
    yield never("Smoothed: L-BFGS-5 breaks down", select(broke_down(ds), "lbfgs", 5))


def draw(results: Results, panel: Panel) -> None:
    lowest = min(float(ds["f"].min()) for ds in results.values())
    for suffix, ds in results.items():
        title = "With mu = 1e-7" if suffix else "Without smoothing"
        plot_errors(ds, lowest, panel(title), "the lowest f")
        plot_slack(ds, panel("The least eigenvalues of the slack matrix"))
