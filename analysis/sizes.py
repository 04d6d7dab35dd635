"""The number of variables of each problem in a Dataset."""

import json
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..problems import problem
from ..sweeps import is_built_in
from .cells import axes_of, case_options, dependencies, grid, has_tasks, least, measure, values
from .settings import is_set


def problem_sizes(ds: xr.Dataset) -> xr.DataArray:
    """Return the number of variables of each problem, which a data profile needs.

    It is the stored ``n_variables``. A store of version 0.1.0 lacks that, and so may a task. Then
    it comes from the recorded x, from the built-in problem itself, or from the option ``n``.
    """
    side = "task" if has_tasks(ds) else "problem"
    if side == "task" and "n" in ds.data_vars:
        return ds["n"]
    dims = [dim for dim in grid(ds) if dim in (side, *axes_of(ds, side))]
    others = [dim for dim in grid(ds) if dim not in dims]
    sizes = least(measure(ds, "n_variables"), others).compute()
    has_run = values(ds, "f").notnull().any(others).compute()
    if (has_run & sizes.isnull()).any() and "x" in ds.data_vars and "variable" in ds.dims:
        recorded = values(ds, "x").notnull().sum("variable").max(others).compute()
        sizes = sizes.fillna(recorded.where(recorded > 0))  # older runs may have no x
    wanted = has_run & sizes.isnull()
    tables, swept = json.loads(ds.attrs.get("options", "{}")).get(side, {}), dependencies(ds, side)
    labels = {key: (c.dims, c.values) for key, c in ds.coords.items() if set(c.dims) <= set(dims)}
    cased = {dim: case_options(ds, dim) for dim in dims}
    found = sizes.transpose(*dims).values.copy()
    for index in map(tuple, np.argwhere(wanted.transpose(*dims).values)):
        at = dict(zip(dims, index, strict=True))
        cell = {key: np.asarray(v[tuple(map(at.get, d))]).item() for key, (d, v) in labels.items()}
        label = cell.get(side, "")
        options = {k: v for k, v in tables.get(label, {}).items() if v is not None}
        for key in (key for axis in swept.get(label, []) for key in cased.get(axis) or [axis]):
            if key in cell and is_set(cell[key]):
                options[key.removeprefix(f"{side}_")] = cell[key]
        found[index] = _size(side, label, options.pop("name", ""), options)
    return xr.DataArray(found, dims=dims)


def _size(side: str, label: str, name: str, options: dict[str, Any]) -> Any:
    """Return the number of variables of one problem or task, from its name and options."""
    if side == "problem" and is_built_in("problem", name):
        # A problem that reads a file ignores its option n, so only the problem itself can tell.
        with suppress(InputError):
            return problem(name, **options).n
    elif (":" in name or side == "task") and isinstance(options.get("n"), int | float):
        return options["n"]
    raise InputError(
        f'the number of variables of {side} "{label}" is unknown. Give n, or record x.'
    )
