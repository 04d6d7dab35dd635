"""BFGS finds all 2ⁿ⁻¹ Clarke stationary points, though only one is a local minimiser."""

import numpy as np
from scipy.stats import binomtest

from ...plots.distributions import plot_sorted
from ..claims import SIGNIFICANCE, Claim, Claims, exactly
from ..study import MAIN, Panel, Results

TITLE = "Convergence to Clarke stationary points"
SOURCE = "Overton"
_NEAR = 1e-6


def values_found(f: np.ndarray, n: int) -> int:
    """Count the stationary values, the multiples of 2⁻ⁿ below ½, at which some run ended."""
    values = np.arange(2 ** (n - 1)) / 2**n
    return int((abs(f.reshape(-1, 1) - values) < _NEAR).any(0).sum())


def claims(results: Results) -> Claims:
    for n in (5, 6):
        found = values_found(results[MAIN]["f"].sel(n=n).values, n)
        yield exactly(f"n = {n}: stationary values found", 2 ** (n - 1), found)
    if "precise" in results:
        change = results["precise"]["f"].diff("precision")
        lower, higher = int((change < -_NEAR).sum()), int((change > _NEAR).sum())
        clear = lower > higher and binomtest(lower, lower + higher).pvalue < SIGNIFICANCE
        statement = "Starts that end lower in 106 bits than in 53, against higher (sign test)"
        yield Claim(statement, "more", f"{lower} against {higher}", clear)


def draw(results: Results, panel: Panel) -> None:
    shown = {f"n = {n}": results[MAIN].sel(n=n) for n in (5, 6)}
    if "precise" in results:
        shown["n = 5, by precision"] = results["precise"]
    for title, ds in shown.items():
        plot_sorted(ds, ax=panel(title)).set(yscale="linear", ylim=(-0.02, 0.52))
