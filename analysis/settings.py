"""The distinct settings in a Dataset, and their names as a person reads them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .cells import case_options, counted, depends, ended, grid, sides

_OPTIONS_NAMED = 4


def spelled(label: Any) -> str:
    """A label as a sweep file has it, without quotes."""
    label = label.item() if isinstance(label, np.generic | np.ndarray) else label
    if isinstance(label, bool):
        return str(label).lower()
    return repr(label).removesuffix(".0") if isinstance(label, float) else str(label)


def is_set(label: Any) -> Any:
    """Whether a case sets the option that has this label there."""
    return (label == label) & (np.asarray(label).astype(str) != "")


def positions(ds: xr.Dataset, dims: Sequence[str]) -> list[dict[str, int]]:
    """The index along `dims` of each setting that has a run. A repeated one comes once."""
    others = [dim for dim in grid(ds) if dim not in dims]
    present = counted(ds, dims).any(others).transpose(*dims).values
    return [dict(zip(dims, index, strict=True)) for index in np.argwhere(present).tolist()]


def names(ds: xr.Dataset, settings: Sequence[Mapping[str, int]]) -> list[str]:
    """Such as "lbfgs, memory = 5". An axis on which a setting does not depend is left out.

    A case goes by its options, if they are few.
    """
    dims = list(settings[0]) if settings else []
    differs = {dim: depends(ds, dim) for dim in dims}
    tables, cased = sides(ds), {dim: case_options(ds, dim) for dim in dims}
    labels = {key: ds[key].values for dim in dims for key in (dim, *cased[dim])}

    def part(dim: str, i: int) -> str:
        if dim in tables:
            return spelled(labels[dim][i])
        keys = [key for key in cased[dim] if is_set(labels[key][i])]
        keys = keys if 0 < len(keys) <= _OPTIONS_NAMED else [dim]
        return ", ".join(f"{key} = {spelled(labels[key][i])}" for key in keys)

    def name(where: Mapping[str, int]) -> str:
        used = (dim for dim in where if differs[dim].isel(where, missing_dims="ignore").any())
        return ", ".join(part(dim, where[dim]) for dim in used)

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
