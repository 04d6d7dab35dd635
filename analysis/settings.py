"""The distinct settings in a Dataset, and their names as a person reads them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..sweeps import SIDES
from .cells import counted, depends, ended, grid


def spelled(label: Any) -> str:
    """A label as a sweep file has it, without quotes."""
    label = label.item() if isinstance(label, np.generic | np.ndarray) else label
    if isinstance(label, bool):
        return str(label).lower()
    return repr(label).removesuffix(".0") if isinstance(label, float) else str(label)


def positions(ds: xr.Dataset, dims: Sequence[str]) -> list[dict[str, int]]:
    """The index along `dims` of each setting that has a run. A repeated one comes once."""
    others = [dim for dim in grid(ds) if dim not in dims]
    present = counted(ds, dims).any(others).transpose(*dims).values
    return [dict(zip(dims, index, strict=True)) for index in np.argwhere(present).tolist()]


def names(ds: xr.Dataset, settings: Sequence[Mapping[str, int]]) -> list[str]:
    """Such as "lbfgs, memory = 5". An axis on which a setting does not depend is left out."""
    dims = list(settings[0]) if settings else []
    differs = {dim: depends(ds, dim) for dim in dims}
    labels = {dim: ds[dim].values for dim in dims}

    def name(where: Mapping[str, int]) -> str:
        parts = [
            spelled(labels[dim][i]) if dim in SIDES else f"{dim} = {spelled(labels[dim][i])}"
            for dim, i in where.items()
            if differs[dim].isel(where, missing_dims="ignore").any()
        ]
        return ", ".join(parts)

    return [name(where) for where in settings]


def trimmed(ds: xr.Dataset, dims: Sequence[str]) -> xr.Dataset:
    """`ds` without the labels along `dims` at which every cell is skipped."""
    asked = ~ended(ds, "skipped")
    asked = asked.any([dim for dim in grid(ds) if dim not in dims]).compute()
    used = {dim: asked.any(set(dims) - {dim}).values for dim in dims}
    return ds.isel({dim: mask for dim, mask in used.items() if mask.any() and not mask.all()})


def varying(ds: xr.Dataset, *but: str) -> list[str]:
    """The dimensions with several labels, other than `start`."""
    return [dim for dim in grid(ds) if ds.sizes[dim] > 1 and dim not in ("start", *but)]
