"""The number of variables of each problem in a Dataset."""

import json
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from ..problems import problem
from ..problems.interface.errors import InputError
from ..sweeps import is_built_in
from .cells import axes_of, dependencies, grid, values
from .settings import positions


def problem_sizes(ds: xr.Dataset) -> xr.DataArray:
    """From the recorded x, or else from the built-in problem itself, or its option n."""
    dims = [dim for dim in grid(ds) if dim in ("problem", *axes_of(ds, "problem"))]
    others = [dim for dim in grid(ds) if dim not in dims]
    sizes = xr.DataArray(np.full([ds.sizes[dim] for dim in dims], np.nan), dims=dims)
    if "x" in ds and "variable" in ds.dims:
        recorded = values(ds, "x").notnull().sum("variable").max(others).compute()
        sizes = recorded.where(recorded > 0)  # x may have been asked for after some runs were made
    wanted = sizes.isnull() & values(ds, "f").notnull().any(others).compute()
    tables = json.loads(ds.attrs.get("options", "{}")).get("problem", {})
    for where in (where for where in positions(ds, dims) if wanted[where]):
        cell = ds.coords.to_dataset().isel(where)
        label = cell["problem"].item() if "problem" in cell.coords else ""
        options = {k: v for k, v in tables.get(label, {}).items() if v is not None}
        for axis in dependencies(ds, "problem").get(label, []):
            if axis in cell.coords:
                options[axis.removeprefix("problem_")] = cell[axis].item()
        sizes[where] = _size(label, options.pop("name", ""), options)
    return sizes


def _size(label: str, name: str, options: dict[str, Any]) -> Any:
    if is_built_in("problem", name):
        with suppress(InputError):  # one that reads a file has an n that it ignores
            return problem(name, **options).n
    elif ":" in name and isinstance(options.get("n"), int | float):
        return options["n"]
    raise InputError(
        f'the number of variables of problem "{label}" is unknown. Give n, or record x.'
    )
