"""Steepest descent, and in one contrived case BFGS, converge to points that are not minima."""

import numpy as np

from ....problems import problem
from ...plots import style
from ...plots.paths import draw_paths
from ..claims import Claim, Claims, always, closed_form, exactly, relative_errors
from ..iterates import iterates
from ..study import MAIN, Panel, Results

TITLE = "Limits that are not minima"
SOURCE = "Lewis and Zhang 4.2, Propositions 5.2 and 5.3; Guo 2.2"
_K = np.arange(21)
ZIGZAG = 0.5 ** _K[:, None] * np.column_stack([2 * (-1) ** _K, np.full(_K.size, 3)])
SPIRAL = 0.5 ** _K[:, None] * np.column_stack([np.cos(_K * np.pi / 3), np.sin(_K * np.pi / 3)])


def _spirals(results: Results) -> dict[str, np.ndarray]:
    found = {name: iterates(results["spiral"].sel(problem=name)) for name in ("norm", "rose")}
    if "precise" in results:
        found["rose, 300 bits"] = iterates(results["precise"])
    return found


def claims(results: Results) -> Claims:
    ds, spirals = results[MAIN], _spirals(results)
    ours = iterates(ds.sel(solver="gradient"))
    yield closed_form("Steepest descent gives 2⁻ᵏ(2(−1)ᵏ, 3) for 20 steps", ZIGZAG, ours)
    status = ds["status"].sel(solver="bfgs", max_iterations=20).item()
    yield exactly("BFGS from the same start", "unbounded", status)
    yield closed_form("BFGS on the norm turns by π/3 and halves, 20 times", SPIRAL, spirals["norm"])
    if "precise" in results:
        yield closed_form("So it does on the rose, in 300 bits", SPIRAL, spirals["rose, 300 bits"])
    errors = relative_errors(SPIRAL, spirals["rose"])
    yield Claim(
        "In doubles the spiral on the rose is unstable",
        "unstable",
        f"1% off after {(errors > 0.01).argmax()} steps",
        errors[1] < 1e-6 and errors.max() > 0.01,
    )
    if "parabola" in results:
        u, v = results["parabola"]["x"].squeeze().values.T
        statement = "Steepest descent on u² + |v| ends beside the minimum, unless u becomes 0"
        yield always(statement, (u**2 > abs(v))[u != 0])


def draw(results: Results, panel: Panel) -> None:
    paths = {name: iterates(results[MAIN].sel(solver=name)) for name in ("gradient", "bfgs")}
    ridge = problem("ridge", a=6, slope=3)
    draw_paths(paths, ridge, panel("6|x₁| + 3x₂"), ((-3, 3), (-3, 3.5)))
    spirals = _spirals(results)
    draw_paths({"bfgs": spirals["norm"]}, problem("norm"), panel("The norm")).set_aspect("equal")
    ax = panel("Distance from the exact spiral")
    for number, (label, ours) in enumerate(spirals.items()):
        errors = relative_errors(SPIRAL, ours).clip(1e-17, 1)
        ax.semilogy(errors, label=label, **style.pen(number, len(spirals)))
    style.finish(ax, xlabel="iteration", ylabel="relative error, up to 1", xticks=_K[::5])
