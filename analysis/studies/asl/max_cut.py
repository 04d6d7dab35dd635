"""BFGS, L-BFGS and the subgradient method on the semidefinite relaxation of Max Cut."""

from ...plots.progress import plot_convergence
from ..claims import Claims, exactly, increasing, order_of, reaches
from ..study import MAIN, Panel, Results
from .outcomes import nullity, plot_errors, plot_slack, relative_error, select

TITLE = "The semidefinite relaxation of Max Cut"
SOURCE = "Asl, Figs. 4.11 to 4.21"
G1_VALUE = 12083.19765
G1_RANK = 13


def claims(results: Results) -> Claims:
    ds = results[MAIN]
    f = ds["f"]
    yield increasing(
        "f of BFGS, the best L-BFGS and the subgradient method",
        "rises",
        select(f, "bfgs"),
        f.sel(solver="lbfgs").min(),
        select(f, "subgradient"),
    )
    if results.quick:
        return
    error = relative_error(f, G1_VALUE)
    yield reaches("G1: relative error of BFGS", 1e-6, select(error, "bfgs"))
    for method, paper, ours in (
        ("scaled L-BFGS-20", 1e-4, select(error, "lbfgs", 20)),
        ("unscaled L-BFGS-20", 1e-3, select(error, "lbfgs", 20, scaling=False)),
        ("scaled L-BFGS-5", 1e-2, select(error, "lbfgs", 5)),
        ("unscaled L-BFGS-5", 1e-2, select(error, "lbfgs", 5, scaling=False)),
        ("the subgradient method", 1, select(error, "subgradient")),
    ):
        yield order_of(f"G1: relative error of {method}", paper, ours)
    for how, runs in (("", ds), (", smoothed over 15", results["smoothed"].sel(top=15))):
        found = nullity(select(runs["eigenvalues"], "bfgs"))
        yield exactly(f"G1: nullity of Z from BFGS{how}", G1_RANK, found)
    yield increasing(
        "G1: relative error of L-BFGS-20 with a falling mu, then with no smoothing",
        "smoothing is preferable",
        relative_error(results["staged"]["f"], G1_VALUE).squeeze(),
        select(error, "lbfgs", 20),
    )
    f = results["g55"]["f"]
    yield increasing(
        "G55: f of L-BFGS-20 after 1000 iterations, and of L-BFGS-5 after 10,000",
        "rises",
        f.sel(memory=20, max_iterations=1000).squeeze(),
        f.sel(memory=5, max_iterations=10000).squeeze(),
    )


def draw(results: Results, panel: Panel) -> None:
    ds = results[MAIN]
    if results.quick:
        plot_errors(ds, float(ds["f"].min()), panel("A small random graph"), "the lowest f")
    else:
        plot_errors(ds, G1_VALUE, panel("G1"))
    plot_slack(ds, panel("The least eigenvalues of the slack matrix"))
    if results.quick:
        return
    plot_errors(results["smoothed"], G1_VALUE, panel("G1, smoothed"))
    plot_slack(results["smoothed"].sel(top=20), panel("The same, smoothed over 20"))
    plot_errors(results["staged"], G1_VALUE, panel("G1, with a falling mu"))
    ds = results["g55"].sel(max_iterations=10000)
    plot_convergence(ds, ax=panel("G55, smoothed")).set_xscale("log")
    plot_slack(ds, panel("The least eigenvalues for G55"))
