"""SR1 is faster than BFGS on the norm and less reliable on maxima. Shor's method is slow."""

from ...plots.axes import plot_result
from ..claims import Claims, about, almost_always, increasing
from ..study import MAIN, Panel, Results

TITLE = "BFGS, SR1 and Shor's method compared"
SOURCE = "Guo 4.6"


def claims(results: Results) -> Claims:
    median = results[MAIN]["evaluations"].median("start")
    norm = median.sel(problem="norm", n=8, target=1e-15)
    yield about("Norm, n = 8: median evaluations of BFGS", 450, norm.sel(solver="bfgs"))
    yield about("The same of SR1", 200, norm.sel(solver="sr1"))
    for problem, n, order in (
        ("quadratic", 5, ["sr1", "bfgs", "shor"]),
        ("rosenbrock", 4, ["bfgs", "sr1", "shor"]),
    ):
        spent = median.sel(problem=problem, n=n, target=1e-15, solver=order)
        statement = f"{problem.title()}, n = {n}: the same of {', '.join(order)}"
        yield increasing(statement, "rises", *spent)

    solved = results["maxima"]["status"] == "target"
    four = solved.sel(pieces=4)
    shares = [100 * four.sel(solver=solver).mean() for solver in ("sr1", "bfgs")]
    yield increasing("Four quadratics: per cent solved by SR1, then BFGS", "30, near 100", *shares)
    if results.quick:
        return
    yield about("Four quadratics: per cent solved by SR1", 30, shares[0])
    yield almost_always("Four quadratics: BFGS solves", four.sel(solver="bfgs"))
    yield almost_always("Two quadratics: either solves", solved.sel(pieces=2))
    spent = results[MAIN]["evaluations"].sel(problem="rosenbrock", n=4, target=1e-8).mean("start")
    yield about("Rosenbrock, n = 4, to 1e-8: mean evaluations of SR1", 70, spent.sel(solver="sr1"))
    yield about("The same of Shor", 500, spent.sel(solver="shor"))


def draw(results: Results, panel: Panel) -> None:
    for problem in ("rosenbrock", "norm"):
        ds = results[MAIN].sel(problem=problem, target=1e-15)
        ax = panel(f"{problem.title()}, to 1e-15 or 3000 evaluations")
        plot_result(ds, "evaluations", "n", ax=ax).set_yscale("log")
    plot_result(
        results["maxima"], "success", "pieces", hue="solver", ax=panel("Maxima of quadratics")
    )
