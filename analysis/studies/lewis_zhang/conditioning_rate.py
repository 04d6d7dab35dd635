"""The linear rate of BFGS on u² + max(v, −av) worsens as a moves away from 1."""

import numpy as np

from ...convergence import convergence_rate
from ...plots import style
from ...plots.axes import plot_result
from ..claims import Claims, about, increasing
from ..study import MAIN, Panel, Results

TITLE = "The rate of BFGS against conditioning"
SOURCE = "Lewis and Zhang, Fig. 1"


def fitted_rate(a: np.ndarray) -> np.ndarray:
    """Return the rate r(a) of Lewis and Zhang's formula (7), extended by r(a) = r(1/a)."""
    a = np.minimum(a, 1 / a)
    fall = (3 * a**2 + 3 * a + 1) / ((a**2 + 3 * a + 3) * (a + 1) ** 2)
    return np.asarray(fall ** (1 / (2 * np.log2(1 + 1 / a))))


def claims(results: Results) -> Claims:
    rate = convergence_rate(results[MAIN]).median("start").squeeze()
    yield increasing("Median rate at a = 1, 0.1, 0.001", "rises", *rate.sel(a=[1, 0.1, 0.001]))
    yield increasing("Median rate at a = 1, 10, 1000", "rises", *rate.sel(a=[1, 10, 1000]))
    if results.quick:
        return
    ratio = np.log(rate.values) / np.log(fitted_rate(rate["a"].values))
    worst = ratio[abs(np.log(ratio)).argmax()]
    yield about("Digits gained an evaluation over those of (7), at the worst a", 1, worst)


def draw(results: Results, panel: Panel) -> None:
    ds = results[MAIN]
    ax = plot_result(ds, convergence_rate(ds), "a", ax=panel("The factor gained by an evaluation"))
    ax.lines[0].set_label("observed")
    a = np.geomspace(ds["a"].values[0], ds["a"].values[-1], 201)
    ax.plot(a, fitted_rate(a), label="formula (7)", **style.pen(1, 2))
    style.finish(ax)
