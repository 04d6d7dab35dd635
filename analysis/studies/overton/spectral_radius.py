"""The best static output feedback that BFGS finds, for each number of outputs.

The slides give pictures and no numbers, so the claims are what must be true of the pictures: more
outputs can only help, and with enough of them the system can be made stable.
"""

import numpy as np
from matplotlib.patches import Circle

from ...plots import style
from ...plots.distributions import plot_sorted
from ..claims import Claims, below, increasing, listed
from ..study import MAIN, Panel, Results

TITLE = "Minimising the spectral radius"
SOURCE = "Overton"
_ORDERS = {MAIN: 8, "15": 15}
_SHOWN = [1, 2, 4, 8]


def claims(results: Results) -> Claims:
    for suffix, ds in results.items():
        best, name = ds["f"].min("start").squeeze(), f"Order {_ORDERS[suffix]}"
        outputs = [8, 4, 1] if results.quick else [8, 4, 2, 1]
        statement = f"{name}: least spectral radius with {listed(outputs)} outputs"
        yield increasing(statement, "rises", *best.sel(outputs=outputs))
        yield below(f"{name}: with 8 outputs the system is stable", 1, best.sel(outputs=8))


def draw(results: Results, panel: Panel) -> None:
    for suffix, ds in results.items():
        ax = plot_sorted(ds, ax=panel(f"Order {_ORDERS[suffix]}"))
        ax.set(yscale="linear", ylabel="spectral radius")
        ax = panel("Eigenvalues in the best runs, and the unit circle")
        ax.add_patch(Circle((0, 0), 1, fill=False, color="0.5"))
        for outputs in _SHOWN:
            runs, number = ds.sel(outputs=outputs).squeeze(), list(ds["outputs"]).index(outputs)
            best = runs.isel(start=int(np.argmin(runs["f"].values)))
            look = style.pen(number, ds.sizes["outputs"]) | style.marker(number, 0)
            look["linestyle"] = "none"
            ax.plot(
                best["real_parts"], best["imaginary_parts"], label=f"outputs = {outputs}", **look
            )
        ax.set_aspect("equal", adjustable="datalim")
        style.finish(ax, xlabel="real part", ylabel="imaginary part")
