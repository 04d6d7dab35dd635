"""Shor's update separates a point from a convex set quickly, but it can cycle."""

from itertools import pairwise

import numpy as np

from ....sweeps.replay import replay
from ...plots.axes import plot_result
from ...plots.distributions import plot_outcomes
from ..claims import Claim, Claims, about, always, exactly, increasing, sometimes
from ..study import MAIN, Panel, Results

TITLE = "Separating a point from a convex set"
SOURCE = "Guo 3.2 and 3.7"
_ELLIPSE = {"problem": "ellipse", "margin": 0.01, "max_iterations": 1000}


def period(values: np.ndarray) -> int:
    """Return the period of the last 60 values, to 1% of their range, or 0 if it is over 20."""
    tail, size = values[-60:], np.ptp(values[-60:])
    return next((k for k in range(1, 21) if abs(tail[k:] - tail[:-k]).max() < 0.01 * size), 0)


def cosines(points: np.ndarray) -> np.ndarray:
    """Return the cosine of the angle between successive points, in the metric of Shor's method.

    A positive cosine ends the run.
    """
    V, found = np.eye(points.shape[1]), []
    for old, new in pairwise(points):
        h, p = V @ old, V @ new
        found.append(h @ p / np.sqrt(h @ h * (p @ p)))
        V = V - np.outer(p - h, p - h) @ V / (2 * (p - h) @ (p - h))
    return np.array(found)


def claims(results: Results) -> Claims:
    ds = results[MAIN].sel(problem="polytope", margin=0.001, max_iterations=20000)
    simplex = ds["status"] == "target"
    yield always(
        "Simplex, margin 0.001: runs that separate, BFGS aside", simplex.drop_sel(solver="BFGS")
    )
    mean = ds["iterations"].mean("start")
    for other in ("BFGS", "ellipsoid method"):
        statement = f"Simplex: mean iterations, Shor then {other}"
        yield increasing(statement, "rises", *mean.sel(solver=["Shor", other]))

    separated = results[MAIN]["status"].sel(_ELLIPSE) == "target"
    cycling = ~separated.sel(solver="Shor")
    yield sometimes("Ellipse: Shor has not separated after 1000 iterations", cycling)
    yield always("Ellipse: randomised Shor has", separated.sel(solver="randomised Shor"))
    if cycling.any():
        start = int(cycling.values.argmax())
        run = replay(results.stores[MAIN], **_ELLIPSE, solver="Shor", start=start)
        # After about 150 steps, rounding in the product of the updates would hide the cycle.
        found = period(cosines(run["gradient"].values[:150]))
        yield exactly("Ellipse: the period of the first such run", 5, found)
    if results.quick:
        return

    yield always(
        "Simplex: runs of BFGS that separate in 20,000 iterations", simplex.sel(solver="BFGS")
    )
    median = results["ellipsoids"]["iterations"].sel(margin=0.01).median("instance").squeeze()
    yield about(
        "Ellipsoids, margin 0.01: median iterations of Shor", 100, median.sel(solver="Shor")
    )
    ours = float(median.sel(solver="randomised Shor"))
    yield Claim("The same of randomised Shor", "thousands", f"{ours:,.0f}", 1e3 <= ours < 1e4)


def draw(results: Results, panel: Panel) -> None:
    ds = results[MAIN]
    simplex = ds.sel(problem="polytope", max_iterations=20000)
    plot_result(simplex, "iterations", "margin", ax=panel("The simplex"))
    plot_outcomes(ds.sel(_ELLIPSE), ax=panel("The ellipse, after 1000 iterations"))
    if not results.quick:
        ds = results["ellipsoids"]
        plot_result(ds, "iterations", "margin", hue="solver", ax=panel("The ellipsoids"))
