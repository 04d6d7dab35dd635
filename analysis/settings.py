"""The distinct settings in a Dataset, and their names as a person reads them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..sweeps.colours import table_colours
from ..sweeps.comparing import MEMBER
from .cells import case_options, counted, dependencies, depends, ended, grid, others, sides

_OPTIONS_NAMED = 4


def spelled(label: Any) -> str:
    """Write a label as a sweep file would, but without quotes."""
    label = label.item() if isinstance(label, np.generic | np.ndarray) else label
    if isinstance(label, bool):
        return str(label).lower()
    return repr(label).removesuffix(".0") if isinstance(label, float) else str(label)


def is_set(label: Any) -> Any:
    """Tell whether a case sets an option. One that it leaves unset has the label NaN or ""."""
    return (label == label) & (np.asarray(label).astype(str) != "")


def positions(ds: xr.Dataset, dims: Sequence[str]) -> list[dict[str, int]]:
    """Return the index along `dims` of each setting that has a run. A repeated one comes once."""
    present = counted(ds, dims).any(others(ds, *dims)).transpose(*dims).values
    return [dict(zip(dims, index, strict=True)) for index in np.argwhere(present).tolist()]


def names(
    ds: xr.Dataset, settings: Sequence[Mapping[str, int]], options: int = _OPTIONS_NAMED
) -> list[str]:
    """Name each setting, as in "lbfgs, memory = 5", leaving out the axes that it ignores.

    A case is named by its options, or by its number if it has more than `options` of them.
    """
    dims = list(settings[0]) if settings else []
    differs = {dim: depends(ds, dim) for dim in dims}
    tables, cased = sides(ds), {dim: case_options(ds, dim) for dim in dims}
    labels = {key: ds[key].values for dim in dims for key in (dim, *cased[dim])}

    def phrase(dim: str, i: int) -> str:
        if dim in tables:
            return spelled(labels[dim][i])
        keys = [key for key in cased[dim] if is_set(labels[key][i])]
        keys = keys if 0 < len(keys) <= options else [dim]
        texts = {key: spelled(labels[key][i]) for key in keys}
        return ", ".join(text if k == MEMBER else f"{k} = {text}" for k, text in texts.items())

    def name(where: Mapping[str, int]) -> str:
        used = (dim for dim in where if differs[dim].isel(where, missing_dims="ignore").any())
        return ", ".join(phrase(dim, where[dim]) for dim in used)

    return [name(where) for where in settings]


def labels_of(
    ds: xr.Dataset,
    settings: Sequence[Mapping[str, int]],
    side: str | None,
    options: int = _OPTIONS_NAMED,
) -> list[str]:
    """Name each setting as `names` does, but only by its label of `side` and the axes that vary."""
    kept = [{d: i for d, i in s.items() if d == side or ds.sizes[d] > 1} for s in settings]
    found = names(ds, kept, options)
    if side in ds.coords and side not in ds.dims:
        return [", ".join(filter(None, [spelled(ds[side].values), name])) for name in found]
    return found


def colours_of(ds: xr.Dataset, settings: Sequence[Mapping[str, int]]) -> list[str]:
    """Return the colour that the solver or task of each setting has on the sweep's page.

    The list is empty if these colours would tell nothing, as when all settings are of one solver.
    """
    side = sides(ds)[-1]
    is_pooled = ds.sizes.get(side, 1) > 1 and not all(side in where for where in settings)
    if is_pooled or side not in ds.coords:
        return []
    labels = [spelled(label) for label in np.ravel(ds[side].values)]
    colours = table_colours({*dependencies(ds, side), *labels})
    found = [colours[labels[where.get(side, 0)]] for where in settings]
    return found if len(found) == 1 or len(set(found)) > 1 else []


def collections(ds: xr.Dataset) -> list[str]:
    """List the dimension along which the problems of a collection such as CUTEst lie, if any."""
    return [str(dim) for dim in ds[MEMBER].dims] if MEMBER in ds.coords else []


def trimmed(ds: xr.Dataset, dims: Sequence[str]) -> xr.Dataset:
    """Drop the labels along `dims` at which every cell is skipped."""
    asked = ~ended(ds, "skipped")
    asked = asked.any(others(ds, *dims)).compute()
    used = {dim: asked.any(set(dims) - {dim}).values for dim in dims}
    return ds.isel({dim: mask for dim, mask in used.items() if mask.any() and not mask.all()})


def varying(ds: xr.Dataset, *but: str) -> list[str]:
    """Return the dimensions that have several labels, other than ``start`` and those in `but`."""
    return [dim for dim in grid(ds) if ds.sizes[dim] > 1 and dim not in ("start", *but)]
