"""L-BFGS-B solves the smooth bounded Rosenbrock problem, and stops short on the nonsmooth one."""

from ...plots.axes import plot_result
from ..claims import Claims, about, always, exactly, increasing
from ..study import MAIN, Panel, Results
from .powers import plot_by_power

TITLE = "L-BFGS-B and L-BFGS-B-NS on a bounded Rosenbrock function"
SOURCE = "Henao, Figs. 4.1 and 4.4 to 4.6"
SMOOTH_VALUES = {2: 81.0, 4: 9305.93, 10: 36981.56, 100: 452116.01, 1000: 4603460.52}
_FLOOR = 1e-12


def claims(results: Results) -> Claims:
    ds = results[MAIN]
    for n, paper in SMOOTH_VALUES.items():
        f = ds["f"].sel(n=n, p=2).values.ravel()
        statement = f"p = 2, n = {n}: f of every solver, to the digits printed"
        yield exactly(statement, f"{paper:.2f}", f"{f[abs(f - paper).argmax()]:.2f}")

    gap = ds["gap"].sel(p=1, n=ds["n"] > 2)
    memories = set(gap.dims) - {"solver", "n"}
    original, worst = gap.sel(solver="L-BFGS-B").min(memories), gap.max(memories).sel(n=1000)
    short = original > 0.01  # Henao prints two decimals
    yield always(
        "p = 1: sizes from 100 up at which L-BFGS-B stops short", short.sel(n=slice(100, None))
    )
    yield increasing(
        "p = 1, n = 1000: f − f* of L-BFGS-B-NS with our defaults, then of L-BFGS-B",
        "rises",
        worst.sel(solver="with our defaults"),
        original.sel(n=1000),
    )
    if results.quick:
        return
    yield increasing(
        "The same with his settings", "rises", worst.sel(solver="L-BFGS-B-NS"), original.sel(n=1000)
    )
    yield always("p = 1: sizes from 4 to 50 at which L-BFGS-B stops short", short.sel(n=slice(50)))
    spent = results["10000"]["evaluations"].median("memory").squeeze()
    yield about("n = 10,000, p = 2: median evaluations", 16, spent.sel(p=2))
    yield increasing(
        "n = 10,000: the same at p = 2, 1.1, 1", "16, 62, 604", *spent.sel(p=[2, 1.1, 1])
    )


def draw(results: Results, panel: Panel) -> None:
    ds = results[MAIN]
    ds = ds.assign(error=(abs(ds["gap"]) / ds["f"]).clip(_FLOOR))
    for ax in (
        plot_result(ds.sel(p=1), "error", "n", hue="solver", ax=panel("p = 1")),
        plot_by_power(ds.sel(n=1000), "error", "solver", panel("n = 1000")),
    ):
        ax.set(yscale="log", ylabel=f"relative error, or {_FLOOR:g} if less")
    if not results.quick:
        plot_by_power(results["10000"], "evaluations", (), panel("L-BFGS-B-NS, n = 10,000"))
