"""Quasi-Newton methods with a trust region stall at a kink that a line search passes."""

import numpy as np

from ....problems import problem
from ...plots.distributions import plot_sorted
from ...plots.paths import draw_paths
from ..claims import Claim, Claims, almost_always, closed_form, sometimes
from ..iterates import iterates
from ..study import MAIN, Panel, Results

TITLE = "Trust regions stall at kinks"
SOURCE = "Lewis and Zhang, Fig. 4; Guo 4.3.6"
SOLVED = 1e-8


def claims(results: Results) -> Claims:
    solved = results[MAIN]["f"] <= SOLVED
    searching, trusting = solved.sel(solver="bfgs"), solved.sel(solver="bfgs_trust_region")
    yield almost_always("Starts from which line-search BFGS gets f ≤ 1e-8", searching)
    only = searching & ~trusting
    yield sometimes("u² + |v|: starts from which trust-region BFGS does not", only.sel(slope=1))
    yield sometimes("u² + 24|v|: the same", only.sel(slope=24))
    u, v = iterates(results["sr1"]).T
    expected = 0.25 ** (np.arange(v.size) // 4)
    statement = "Trust-region SR1 accepts every fourth trial, which divides v by 4"
    yield closed_form(statement, expected[:, None], v[:, None])
    yield Claim("It stalls at u", "0.7375", f"{u[-1]:.5f}", f"{u[-1]:.4f}" == "0.7375")


def draw(results: Results, panel: Panel) -> None:
    ds = results[MAIN]
    ax = plot_sorted(ds, ds["f"].clip(1e-15), ax=panel("BFGS on u² + slope·|v|"))
    ax.set(yscale="log", ylabel="final f, or 1e-15 if less")
    path = {"sr1_trust_region": iterates(results["sr1"])}
    ax = panel("u² + 24|v|, whose minimum is at the origin")
    draw_paths(path, problem("parabolic_ridge", slope=24), ax, ((-0.2, 1.2), (-0.2, 1.1)))
