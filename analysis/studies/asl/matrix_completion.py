"""More memory, and smoothing, help L-BFGS on the dual of matrix completion."""

from ..claims import Claims, increasing, never
from ..study import MAIN, Panel, Results
from .outcomes import broke_down, final, plot_errors, plot_slack

TITLE = "Matrix completion"
SOURCE = "Asl, Figs. 4.22 to 4.27, Table 4.5"
MORE_PARTS = ["smoothed"]


def claims(results: Results) -> Claims:
    f = results[MAIN]["f"]
    others = f.drop_sel(solver="bfgs").min()
    yield increasing("f of BFGS, then of the best other method", "rises", final(f, "bfgs"), others)
    if results.quick:
        return
    yield increasing(
        "f of BFGS, scaled L-BFGS-20 and scaled L-BFGS-5",
        "-1.539, -1.529, -1.504",
        final(f, "bfgs"),
        final(f, "lbfgs", 20),
        final(f, "lbfgs", 5),
    )
    yield increasing(
        "f of the worse L-BFGS-5, then of the subgradient method",
        "rises",
        f.sel(solver="lbfgs", memory=5).max(),
        final(f, "subgradient"),
    )
    ds = results["smoothed"]
    smoothed = ds["f"]
    yield increasing(
        "Smoothed: f of BFGS, L-BFGS-20 and L-BFGS-5",
        "-1.539, -1.527, -1.519",
        final(smoothed, "bfgs"),
        final(smoothed, "lbfgs", 20),
        final(smoothed, "lbfgs", 5),
    )
    yield increasing(
        "f of scaled L-BFGS-5 with smoothing, then without",
        "-1.519, -1.504",
        final(smoothed, "lbfgs", 5),
        final(f, "lbfgs", 5),
    )
    yield never("Smoothed: L-BFGS-5 breaks down", final(broke_down(ds), "lbfgs", 5))


def draw(results: Results, panel: Panel) -> None:
    lowest = min(float(ds["f"].min()) for ds in results.datasets.values())
    for part, ds in results.datasets.items():
        title = "With mu = 1e-7" if part else "Without smoothing"
        plot_errors(ds, lowest, panel(title), "the lowest f")
        plot_slack(ds, panel("The least eigenvalues of the slack matrix"))
