"""Scaled L-BFGS with one update fails on the ridge once a ≥ √(3(n − 1))."""

from ....problems import problem
from ...plots.paths import draw_paths
from ..claims import Claims, always, never, same_rate
from ..iterates import iterates
from ..study import MAIN, Panel, Results
from .outcomes import broke_down, plot_failures

TITLE = "The threshold at which memoryless BFGS fails"
SOURCE = "Asl, Figs. 3.2 to 3.5"


def claims(results: Results) -> Claims:
    failed = broke_down(results[MAIN])
    scaled, a = failed.sel(scaling=True), failed["a"]
    yield same_rate("Scaled runs that fail for a ≥ 9.327", 5000, 5000, scaled.sel(a=a >= 9.327))
    yield same_rate("Scaled runs that fail for a < 9.32", 0, 5000, scaled.sel(a=a < 9.32))
    yield same_rate("Unscaled runs that fail, for any a", 0, 5000, failed.sel(scaling=False))
    if results.quick:
        return
    failed = broke_down(results["paths"]).isel(max_iterations=-1)
    memoryless = failed.sel(solver="lbfgs")
    yield always("n = 2: scaled L-BFGS-1 fails for a = √3 and 3", memoryless.isel(a=[1, 2]))
    yield never("n = 2: it fails for a = √3 − 0.001", memoryless.isel(a=0))
    yield never("n = 2: BFGS or the gradient method fails", failed.drop_sel(solver="lbfgs"))


def draw(results: Results, panel: Panel) -> None:
    ax = panel("n = 30; the dotted line is √(3(n − 1))")
    plot_failures(results[MAIN], "a", ax, threshold=87**0.5)
    ax.locator_params(axis="x", nbins=5)
    if results.quick:
        return
    runs = results["paths"].sel(a=3, max_iterations=slice(12))
    paths = {name: iterates(runs.sel(solver=name)) for name in runs["solver"].values}
    u, v = paths["lbfgs"][0]
    # BFGS soon leaves any picture, so the start sets the limits.
    limits = (-1.2 * abs(u), 1.2 * abs(u)), (v - 1.2 * abs(u), v + 0.2 * abs(u))
    draw_paths(paths, problem("ridge", a=3), panel("n = 2, a = 3: the first 12 steps"), limits)
