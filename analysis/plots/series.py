"""Splitting a Dataset into the curves of a figure."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from ...base.errors import InputError
from ..cells import Dims, dimensions, others
from ..settings import colours_of, names, positions, varying
from ..tables import LEVEL
from .style import literal, pens_for

MOST_CURVES = 42


@dataclass
class Curve:
    """One curve of a figure: its index in the Dataset, its legend entry, and its line style."""

    where: dict[str, int]
    label: str
    pen: dict[str, Any]

    def band(self, bands: xr.DataArray) -> Any:
        """Return this curve's low end, middle and high end, as three rows."""
        return bands.isel(self.where).transpose(LEVEL, ...).values.reshape(3, -1)


def split(ds: xr.Dataset, hue: Dims | None, *along: str) -> tuple[list[Curve], list[str]]:
    """Return a curve for each setting of `hue`, and the dimensions that a curve pools.

    The dimensions `along` lie on the figure's own axes, so they are neither split nor pooled.
    """
    dims = varying(ds, *along) if hue is None else dimensions(ds, hue)
    dims = [dim for dim in dims if dim not in along]
    settings = positions(ds, dims)
    if len(settings) > MOST_CURVES:
        raise InputError(
            f"{', '.join(dims)} would make {len(settings):,} curves, more than {MOST_CURVES}. "
            "Select some with .sel, or name fewer dimensions in hue to pool the others."
        )
    pens = pens_for(len(settings), colours_of(ds, settings))
    curves = list(map(Curve, settings, map(literal, names(ds, settings)), pens))
    return curves, others(ds, *dims, *along)
