"""Sampling a large store, so that a report's figures take a bounded amount of memory."""

import math

import xarray as xr

from ..cells import grid, sides
from ..convergence import thinned_history, traces
from ..settings import varying

MOST_NUMBERS = 1 << 20
"""A sample has at most about this many values of each variable."""
_FEWEST_STARTS = 50


def sample(ds: xr.Dataset, most: int) -> xr.Dataset:
    """Select about `most` cells at most: the first starts, and if need be every few axis values."""
    sizes = {dim: ds.sizes[dim] for dim in grid(ds)}
    fewest = min(sizes.pop("start"), _FEWEST_STARTS)
    strides = dict.fromkeys(varying(ds, *sides(ds)), 1)
    while math.prod(sizes.values()) * fewest > most:
        longest = max(strides, key=sizes.__getitem__, default=None)
        if longest is None or sizes[longest] <= 2:
            break
        strides[longest] *= 2
        sizes[longest] = -(-sizes[longest] // 2)
    cuts = {dim: slice(None, None, stride) for dim, stride in strides.items()}
    return ds.isel(cuts | {"start": slice(max(most // math.prod(sizes.values()), 1))})


def vector_sample(whole: xr.Dataset, name: str) -> xr.Dataset:
    """Load a sample that has the vector `name`, with the sample's `caveat` as an attribute.

    The history of f comes with the histories of other quantities, and is thinned for drawing.
    """
    vectors = [name, *traces(whole).values()] if name == "history" else [name]
    wanted = {"status", "f", "gap", "evaluations", "violation", *vectors}
    ds = whole[[key for key, a in whole.data_vars.items() if a.attrs.get("measure", key) in wanted]]
    if name == "history":
        ds = thinned_history(ds)
    width = len(vectors) * max(ds[name].size // ds["status"].size, 1)
    ds = sample(ds, 4 * MOST_NUMBERS // width).compute()
    return ds.assign_attrs(caveat=caveat(ds, whole))


def caveat(sampled: xr.Dataset, whole: xr.Dataset) -> str:
    """Return a sentence that says how `sampled` was cut from `whole`, or nothing if it was not."""
    cuts = [
        f"the first {sampled.sizes[dim]:,} of {whole.sizes[dim]:,} starts"
        if dim == "start"
        else f"{sampled.sizes[dim]:,} of the {whole.sizes[dim]:,} values of {dim}"
        for dim in grid(sampled)
        if sampled.sizes[dim] < whole.sizes[dim]
    ]
    return f"From {' and '.join(cuts)}." if cuts else ""
