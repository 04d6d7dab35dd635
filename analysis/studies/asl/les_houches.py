"""Only full BFGS solves Nesterov's ill-conditioned function."""

from ...plots.progress import plot_convergence
from ..claims import Claims, above, always, below, increasing, reaches
from ..study import MAIN, Panel, Results
from .outcomes import bfgs_is_best, broke_down, select

TITLE = "Nesterov's ill-conditioned function"
SOURCE = "Asl, Figs. 2.6, 4.2 and 4.3"


def claims(results: Results) -> Claims:
    f = results[MAIN]["f"].median("start")
    bfgs, lbfgs = f.sel(solver="bfgs"), f.sel(solver="lbfgs")
    simple = f.sel(solver=["gradient", "subgradient"])
    yield reaches("n = 100: median f of BFGS after 5000 evaluations", 1e-12, bfgs.max())
    yield above("n = 100: the same of the gradient and subgradient methods", 0.1, simple.min())
    yield increasing(
        "n = 100: the same of BFGS, L-BFGS at its worst, and those two at their best",
        "rises",
        bfgs.max(),
        lbfgs.max(),
        simple.min(),
    )

    ds = results["500"]
    f = ds["f"]
    yield always("n = 500: scaled L-BFGS-1 breaks down", select(broke_down(ds), "lbfgs", 1))
    yield bfgs_is_best(f, "n = 500: ", paper="1e-5, 0.47")
    if results.quick:
        return
    yield below("n = 500: evaluations before it does", 2000, select(ds["evaluations"], "lbfgs", 1))
    yield reaches("n = 500: f of BFGS after 10,000 evaluations", 1e-5, select(f, "bfgs"))
    yield increasing(
        "n = 500: f of scaled and unscaled L-BFGS-20, and the subgradient method",
        "0.47, 0.998, 1.083",
        select(f, "lbfgs", 20),
        select(f, "lbfgs", 20, scaling=False),
        select(f, "subgradient"),
    )


def draw(results: Results, panel: Panel) -> None:
    for c1 in (0.1, 1e-6):
        plot_convergence(results[MAIN].sel(c1=c1), ax=panel(f"n = 100, c1 = {c1:g}"))
    plot_convergence(results["500"], ax=panel("n = 500")).set(xscale="linear", yscale="log")
