"""Scaling costs L-BFGS most of its accuracy on a piecewise linear function."""

from ...plots.axes import plot_result
from ..claims import Claims, above, increasing, reaches
from ..study import MAIN, Panel, Results
from .outcomes import select

TITLE = "Accuracy on a random piecewise linear function"
SOURCE = "Asl, Fig. 4.1"


def claims(results: Results) -> Claims:
    error = abs(results[MAIN]["gap"]).median("start")
    scaled, unscaled = (error.sel(solver="lbfgs", scaling=s).squeeze() for s in (True, False))
    bfgs = error.sel(solver="bfgs").max()
    yield reaches("Median error of BFGS, scaled or not", 1e-14, bfgs)
    yield increasing(
        "Median error of BFGS, then of unscaled and scaled L-BFGS-9",
        "1e-14, 1e-9, over 1e-2",
        select(error, "bfgs"),
        unscaled.sel(memory=9),
        scaled.sel(memory=9),
    )
    if results.quick:
        return
    yield above("Best median error of scaled L-BFGS, memory 1 to 10", 1e-2, scaled.min())
    yield reaches("Median error of unscaled L-BFGS-9", 1e-9, unscaled.sel(memory=9))
    yield increasing("The same with memory 9, then 10", "rises", *unscaled.sel(memory=[9, 10]))


def draw(results: Results, panel: Panel) -> None:
    ds = results[MAIN]
    ax = plot_result(ds, abs(ds["gap"]), "memory", ax=panel("Median and quartiles over the starts"))
    ax.set(yscale="log", ylabel="|f − f*|")
