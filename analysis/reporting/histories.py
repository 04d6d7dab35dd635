"""The section of a report that shows each problem's convergence."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..cells import counted, ended, finite, least, others, values
from ..convergence import optimal_values, traces
from ..criterion import problem_dims
from ..plots.progress import draw_convergence
from ..plots.series import split
from ..rankings import problem_labels
from ..settings import collections, positions, varying
from .contents import Content, Picture
from .figures import FEW_CURVES, limit_settings, pooling_note
from .runs import MOST_RECORDS, Runs, has_optimum
from .sample import vector_sample
from .text import with_short_numbers

_MOST_PROBLEMS = 60
_MOST_SETTINGS = 12  # the most panels, if all are settings of a single problem


def histories(runs: Runs) -> Iterator[Content]:
    """Yield figures of f against evaluations and seconds, and of the other histories."""
    whole = runs.whole
    if not ("evaluation" in whole.dims and {"f", "evaluations", "history"} <= {*whole.data_vars}):
        return
    ds = vector_sample(whole, "history")
    followed = {q: name for q, name in traces(ds).items() if np.isfinite(values(ds, name)).any()}
    wanted = [("f", "evaluations")] if np.isfinite(values(ds, "history")).any() else []
    if "seconds" in followed:
        wanted.append(("f", "seconds"))
    wanted += [(name, "evaluations") for name in followed if name != "seconds"][:MOST_RECORDS]
    for quantity, against in wanted:
        picture = _picture(ds, quantity, against, runs.pooled)
        picture.caption = f"{picture.caption} {ds.attrs['caveat']}".strip()
        yield picture


def _picture(ds: xr.Dataset, quantity: str, against: str, pooled: list[str]) -> Picture:
    """Make a figure with a panel for each problem, unless one panel can hold all the curves."""
    dims = varying(ds) if quantity == "f" else varying(ds, *pooled)
    apart = [dim for dim in dims if dim in problem_dims(ds)]
    is_collection = bool({"problem", *collections(ds)} & {*apart})
    if not is_collection and len(positions(ds, dims)) <= FEW_CURVES:
        apart = []
    hue = limit_settings(ds, [dim for dim in dims if dim not in apart], FEW_CURVES)
    everything, most = positions(ds, apart), _MOST_PROBLEMS if is_collection else _MOST_SETTINGS
    settings = everything
    if len(settings) > most:  # keep the first value of each pooled axis, such as the first fold
        settings = [at for at in settings if not any(at.get(dim) for dim in pooled)] or settings
    spread = np.linspace(0, len(settings) - 1, min(len(settings), most))
    settings = [settings[round(i)] for i in spread]
    curves, rest = split(ds, hue)  # split once, so that a curve has one colour in every panel
    rest = [dim for dim in rest if dim not in apart]

    def draw(where: dict[str, int], ax: Axes) -> Axes:
        subset = ds.isel(where)
        ran = counted(subset, rest).any(rest)
        present = [curve for curve in curves if ran.isel(curve.where)]
        return draw_convergence(subset, present, rest, quantity, against, _optimum(subset), ax=ax)

    caption = f"{quantity} at the best point so far, against {against}"
    if quantity == "f":
        caption = f"Convergence against {against}"
    if (counted(ds, rest).sum(rest) > 1).any():
        caption += ": median and quartiles"
    caption += f".{pooling_note(ds, [*apart, *hue])}"
    if quantity == "f" and not has_optimum(ds):
        caption += " Where the optimum is unknown, f* is the lowest f found on the problem."
    if len(settings) < len(everything):
        caption += f" These are {len(settings)} of the {len(everything):,} problems."
    panels = [partial(draw, where) for where in settings]
    titles = with_short_numbers(problem_labels(ds, settings))
    return Picture(panels, caption, titles=titles, across=4)


def _optimum(ds: xr.Dataset) -> xr.DataArray:
    """Return the value to subtract from f: the known optimum, or else the lowest f found.

    A plot of f itself would show only the first two digits of the progress.
    """
    known = optimal_values(ds)
    if ended(ds, "unbounded").any():
        return finite(known)
    found = least(values(ds, ds["history"]), [*others(ds, *problem_dims(ds)), "evaluation"])
    return known.fillna(found.fillna(0)) if known.ndim else found.fillna(0)
