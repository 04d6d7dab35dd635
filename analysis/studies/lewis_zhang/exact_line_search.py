"""With an exact line search on u² + max(v, −av), BFGS follows two parabolas or stops at a kink."""

import numpy as np

from ....problems import problem
from ...plots import style
from ...plots.paths import draw_paths
from ..claims import Claims, always, closed_form
from ..iterates import iterates
from ..study import MAIN, Panel, Results

TITLE = "BFGS and SR1 with an exact line search"
SOURCE = "Lewis and Zhang, Propositions 3.2 and 3.3; Guo, Proposition 4.4.2"
_RUNS = (("bfgs", 0.5), ("bfgs", 1), ("bfgs", 3), ("sr1", 1))


def parabolic_iterates(a: float, count: int) -> np.ndarray:
    """Return the iterates of Proposition 3.2.

    With ρ = a/(a + 1)², u shrinks by the factor ρ in every two steps, and v in each step.
    """
    k, rho = np.arange(count), a / (a + 1) ** 2
    u = rho ** (k // 2) / (a + 1) ** (k % 2)
    return np.column_stack([u, 2 * (-rho) ** k / (a * a + 3 * a + 1)])


def claims(results: Results) -> Claims:
    for name, a in _RUNS:
        ours = iterates(results[MAIN].sel(solver=f"{name}, a = {a}", a=a))
        statement = f"{name.upper()}, a = {a}: 8 steps at the rate a/(a + 1)²"
        yield closed_form(statement, parabolic_iterates(a, len(ours)), ours)
    ds = results["starts"]
    u, v = np.moveaxis(abs(ds["x"].values), -1, 0)
    stopped = ds["status"].values != "max_iterations"
    yield always("Random starts that stop at a kink other than 0", stopped & (v < 1e-6 * u))


def draw(results: Results, panel: Panel) -> None:
    ds = results[MAIN]
    runs = {f"{name}, a = {a}": ds.sel(solver=f"{name}, a = {a}", a=a) for name, a in _RUNS}
    same = {label: iterates(run) for label, run in runs.items() if run["a"] == 1}
    draw_paths(same, problem("parabolic_ridge"), panel("The iterates"))
    ax = panel("Lines: the closed form. Points: the runs")
    for number, (label, run) in enumerate(runs.items()):
        ours, pen = iterates(run), style.pen(number, len(runs))
        ax.semilogy(abs(parabolic_iterates(float(run["a"]), len(ours))[:, 1]), **pen)
        ax.plot(abs(ours[:, 1]), label=label, color=pen["color"], ls="", **style.marker(number, 0))
    style.finish(ax, xlabel="iteration", ylabel="|x₂|")
