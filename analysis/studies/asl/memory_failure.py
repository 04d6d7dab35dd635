"""Scaled L-BFGS fails more often on a steeper ridge, and less often with more memory."""

import xarray as xr

from ...tables import failure_rate
from ..claims import Claims, always, increasing, never
from ..study import MAIN, Panel, Results
from .outcomes import broke_down, plot_failures

TITLE = "Failure of L-BFGS against its memory"
SOURCE = "Asl, Figs. 3.6 to 3.8"


def _rises(rates: xr.Dataset, dim: str) -> xr.DataArray:
    """Mark each step along `dim` to a rate whose 95% interval lies wholly above the one before."""
    return (rates["low"] > rates["high"].shift({dim: 1})).isel({dim: slice(1, None)})


def claims(results: Results) -> Claims:
    ds = results[MAIN]
    failed = broke_down(ds)
    rates = failure_rate(ds, success=~failed)
    by_a, by_memory = (failed.mean(set(failed.dims) - {dim}) for dim in ("a", "memory"))
    yield increasing("Failure rate at a = 3, 30, 300", "rises", *by_a.sel(a=[3, 30, 300]))
    yield increasing("Failure rate at memory 10, 5, 1", "rises", *by_memory.sel(memory=[10, 5, 1]))
    if not results.quick:
        falling_a = rates.isel(a=slice(None, None, -1))
        yield never("Steps up in a at which failure clearly falls", _rises(falling_a, "a"))
        yield never("Steps up in memory at which failure clearly rises", _rises(rates, "memory"))
    steep = failed.sel(problem="ridge", memory=1, a=[10, 30, 100, 300])
    yield always("Runs with memory 1 and a ≥ 10 that fail, for either c1", steep)


def draw(results: Results, panel: Panel) -> None:
    for problem, c1 in (("ridge", 0.01), ("ridge", 0.001), ("rotated", 0.01)):
        title = f"{'n = 4' if problem == 'ridge' else 'Rotated, n = 10'}, c1 = {c1}"
        plot_failures(results[MAIN].sel(problem=problem, c1=c1), "memory", panel(title))
