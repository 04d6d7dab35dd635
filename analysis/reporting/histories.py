"""The part of a report that shows each problem's convergence."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..cells import counted, ended, least, others, values
from ..convergence import optimal_values, traces
from ..criterion import posing
from ..plots.progress import draw_convergence
from ..plots.series import split
from ..rankings import problem_labels
from ..settings import collections, positions, varying
from .figures import FEW_CURVES, few, pooling
from .parts import Part, Picture
from .runs import MOST_RECORDS, Runs, has_optimum
from .sample import vector_sample
from .text import brief

_MOST_PROBLEMS = 60
_MOST_SETTINGS = 12  # of a single problem


def histories(runs: Runs) -> Iterator[Part]:
    whole = runs.whole
    if not ("evaluation" in whole.dims and {"f", "evaluations", "history"} <= {*whole.data_vars}):
        return
    ds = vector_sample(whole, "history")
    followed = {q: name for q, name in traces(ds).items() if np.isfinite(values(ds, name)).any()}
    wanted = [("f", "evaluations")] if np.isfinite(values(ds, "history")).any() else []
    wanted += [("f", "seconds")] * ("seconds" in followed)
    wanted += [(name, "evaluations") for name in followed if name != "seconds"][:MOST_RECORDS]
    for quantity, against in wanted:
        picture = _picture(ds, quantity, against, runs.pooled)
        picture.caption = f"{picture.caption} {ds.attrs['caveat']}".strip()
        yield picture


def _picture(ds: xr.Dataset, quantity: str, against: str, pooled: list[str]) -> Picture:
    """A panel for each problem, unless one can hold all the curves."""
    dims = varying(ds) if quantity == "f" else varying(ds, *pooled)
    apart = [dim for dim in dims if dim in posing(ds)]
    is_collection = bool({"problem", *collections(ds)} & {*apart})
    if not is_collection and len(positions(ds, dims)) <= FEW_CURVES:
        apart = []
    hue = few(ds, [dim for dim in dims if dim not in apart], FEW_CURVES)
    everything, most = positions(ds, apart), _MOST_PROBLEMS if is_collection else _MOST_SETTINGS
    settings = everything
    if len(settings) > most:  # one fold says more than a little of each
        settings = [at for at in settings if not any(at.get(dim) for dim in pooled)] or settings
    spread = np.linspace(0, len(settings) - 1, min(len(settings), most))
    settings = [settings[round(i)] for i in spread]
    curves, rest = split(ds, hue)  # of all the panels, so that each has one colour throughout
    rest = [dim for dim in rest if dim not in apart]

    def draw(where: dict[str, int], ax: Axes) -> Axes:
        part = ds.isel(where)
        ran = counted(part, rest).any(rest)
        present = [curve for curve in curves if ran.isel(curve.where)]
        return draw_convergence(part, present, rest, quantity, against, _optimum(part), ax=ax)

    caption = f"{quantity} at the best point so far, against {against}"
    if quantity == "f":
        caption = f"Convergence against {against}"
    if (counted(ds, rest).sum(rest) > 1).any():
        caption += ": median and quartiles"
    caption += f".{pooling(ds, [*apart, *hue])}"
    if quantity == "f" and not has_optimum(ds):
        caption += " Where the optimum is unknown, f* is the lowest f found on the problem."
    if len(settings) < len(everything):
        caption += f" These are {len(settings)} of the {len(everything):,} problems."
    panels = [partial(draw, where) for where in settings]
    return Picture(panels, caption, titles=brief(problem_labels(ds, settings)), across=4)


def _optimum(ds: xr.Dataset) -> xr.DataArray:
    """f itself would show only the first two digits of the progress."""
    known = optimal_values(ds)
    if ended(ds, "unbounded").any():
        return known.where(np.isfinite(known))
    found = least(values(ds, ds["history"]), [*others(ds, *posing(ds)), "evaluation"])
    return known.fillna(found.fillna(0)) if known.ndim else found.fillna(0)
