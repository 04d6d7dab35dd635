"""BFGS must follow an oscillating valley, slowly if it is smooth and hardly at all if not."""

from ...plots.axes import plot_result
from ...plots.distributions import plot_sorted
from ..claims import Claims, about, count_of, increasing, order_of
from ..study import MAIN, Panel, Results

TITLE = "Nesterov's Chebyshev-Rosenbrock function"
SOURCE = "Overton"


def claims(results: Results) -> Claims:
    ds = results[MAIN].squeeze()
    iterations = ds["iterations"].where(ds["status"] == "target")
    yield count_of("p = 2, n = 5: iterations to f < 1e-15", 370, iterations.sel(n=5))
    yield about("p = 2, n = 10: the same", 50_000, iterations.sel(n=10))
    f = results["nonsmooth"]["f"].median("start").squeeze()
    both = ds["f"].sel(n=5), f.sel(n=5)
    yield increasing("n = 5: final f for p = 2, then its median for p = 1", "1e-15, 5e-3", *both)
    if results.quick:
        return
    yield order_of("p = 1, n = 5: median f after 1000 iterations", 5e-3, f.sel(n=5))
    yield order_of("p = 1, n = 10: the same", 2e-2, f.sel(n=10))


def draw(results: Results, panel: Panel) -> None:
    plot_result(results[MAIN], "iterations", "n", ax=panel("p = 2: iterations to f < 1e-15"))
    plot_sorted(results["nonsmooth"], ax=panel("p = 1: after 1000 iterations"))
