"""The gradient method fails on a|x₁| + x₂ according to the sign of τ = c₁ + (c₁ − 1)/a²."""

import xarray as xr

from ...plots import style
from ..claims import Claims, always, increasing, never
from ..study import MAIN, Panel, Results
from .outcomes import broke_down, plot_failures

TITLE = "When the gradient method fails on a ridge"
SOURCE = "Asl, Figs. 2.3 to 2.5"
C1 = 0.05


def tau(a: xr.DataArray | float, c1: xr.DataArray | float) -> xr.DataArray:
    return xr.DataArray(c1 + (c1 - 1) / a**2)


def claims(results: Results) -> Claims:
    failed = broke_down(results[MAIN])
    t = tau(failed["a"], C1)
    yield always("Runs that fail where τ > 0, as a varies", failed.sel(a=t > 0))
    yield never("Runs that fail where τ ≤ −0.5", failed.sel(a=t <= -0.5))
    if results.quick:
        return
    failed = broke_down(results["armijo"])
    yield always(
        "Runs that fail where τ > 0, as c1 varies", failed.sel(c1=tau(2**0.5, failed["c1"]) > 0)
    )
    rate = broke_down(results["starts"]).sel(max_iterations=50).mean("start").squeeze()
    yield increasing(
        "Failure rate at τ = −0.1, −0.01, −0.001", "rises", *rate.sel(max_bisections=30)
    )
    yield increasing("Failure rate with 50, 30, 15 bisections", "rises", *rate.mean("a")[::-1])


def draw(results: Results, panel: Panel) -> None:
    ax = panel("c1 = 0.05; τ > 0 beyond the dotted line")
    plot_failures(results[MAIN], "a", ax, threshold=(1 / C1 - 1) ** 0.5)
    if results.quick:
        return
    ax = panel("a = √2; τ > 0 beyond the dotted line")
    plot_failures(results["armijo"], "c1", ax, threshold=1 / 3)
    for index in (0, 1):
        runs = results["starts"].sel(max_bisections=30).isel(a=index).squeeze()
        ax = panel(f"Starts, for τ = {float(tau(runs['a'], C1)):.3g}")
        starts = runs["x"].sel(max_iterations=0).transpose("start", ...).values
        failed = broke_down(runs).sel(max_iterations=50).values
        for number, (label, chosen) in enumerate({"succeeds": ~failed, "fails": failed}.items()):
            u, v = starts[chosen].T
            ax.scatter(u, v, s=4, color=style.pen(number, 1)["color"], label=label)
        style.finish(ax, xlabel="x₁", ylabel="x₂")
