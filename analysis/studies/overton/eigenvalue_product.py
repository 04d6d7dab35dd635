"""Nine eigenvalues coalesce, which is 44 conditions, and as many eigenvalues of H go to zero."""

import numpy as np
import xarray as xr

from ...plots.distributions import plot_spectrum
from ...plots.progress import plot_convergence
from ..claims import Claims, exactly
from ..study import MAIN, Panel, Results

TITLE = "Minimising a product of eigenvalues"
SOURCE = "Overton"
_TINY = 1e-8


def _best(results: Results) -> xr.Dataset:
    ds = results[MAIN].squeeze(("problem", "solver"))
    return ds.isel(start=int(np.argmin(ds["f"].values)))


def claims(results: Results) -> Claims:
    run = _best(results)
    values = run["eigenvalues"].values
    # f has a kink where the tenth eigenvalue, the last in the product, meets those below it.
    equal = np.flatnonzero(abs(values - values[9]) < _TINY) + 1
    ours = f"{equal[0]} to {equal[-1]}"
    yield exactly("Eigenvalues of A ∘ X that agree to 1e-8", "6 to 14", ours)
    yield exactly("Eigenvalues of H below 1e-8", 44, int((run["spectrum"] < _TINY).sum()))


def draw(results: Results, panel: Panel) -> None:
    ds, run = results[MAIN], _best(results)
    error = ds["history"] - run["f"].item()
    ds = ds.assign(history=error.where(error > 0))
    plot_convergence(ds, optimum=0, ax=panel("All starts")).set_ylabel("best f − the lowest f")
    plot_spectrum(run, ax=panel("Eigenvalues of A ∘ X, in the best run"))
    run = run.assign(spectrum=abs(run["spectrum"]))
    plot_spectrum(run, "spectrum", ax=panel("Eigenvalues of H")).set_ylabel("|eigenvalue|")
