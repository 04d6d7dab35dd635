"""L-BFGS-B-NS needs more iterations on the Chebyshev-Rosenbrock function as p nears 1."""

from ..claims import Claims, increasing
from ..study import MAIN, Panel, Results
from .powers import plot_by_power

TITLE = "L-BFGS-B-NS on a bounded Chebyshev-Rosenbrock function"
SOURCE = "Henao, Figs. 4.7 and 4.8"


def claims(results: Results) -> Claims:
    # The paper's values below are the same medians and means, taken of Henao's Fig. 4.7.
    iterations = results[MAIN]["iterations"].mean("memory").squeeze()
    twenty = iterations.sel(n=20, p=[2, 1])
    yield increasing("n = 20: mean iterations at p = 2 and p = 1", "18, 129", *twenty)
    if results.quick:
        return
    yield increasing(
        "Mean iterations over all p, at n = 2, 4, 20",
        "1.9, 28, 119",
        *iterations.mean("p").sel(n=[2, 4, 20]),
    )
    by_power = iterations.sel(n=slice(4, None)).median("n")
    yield increasing(
        "Median iterations over n ≥ 4, at p = 2 and p = 1", "19, 105", *by_power.sel(p=[2, 1])
    )


def draw(results: Results, panel: Panel) -> None:
    plot_by_power(results[MAIN], "iterations", "n", panel("Median over the memories"))
