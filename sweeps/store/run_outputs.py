"""Reading the outputs of single runs, as far as possible in the form in which they were given."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...base.arrays import Vector
from .assembly import assemble
from .grid import Grid
from .keys import Key
from .schema import row_dimensions
from .store import Store


def outputs_in(store: Store, cells: Vector) -> list[dict[str, Any]]:
    """Return the outputs of the run in each cell. Of a solver's run that is its final x.

    The store pads arrays with NaN to the longest, and has NaN for an output that a run lacks. That
    depends on which other runs have ended, so all NaN at the end of an array is left out, and so
    is an output that has nothing else.
    """
    variables, is_task = store.grid.variables(), store.manifest.schema.finds_outputs
    records: list[dict[str, Vector]] = [{} for _ in cells]
    for key in variables if is_task else ["x"]:
        if store.has(variables[key]):
            values = store.variable(variables[key]).read(cells)
            for i, record in enumerate(records):
                if (value := _unpadded(values[i, ...])) is not None:
                    record[key] = value
    return [_outputs(store, record) for record in records] if is_task else records


def _unpadded(value: Vector) -> Vector | None:
    is_given = value != "" if value.dtype.kind == "T" else ~np.isnan(value)
    if not is_given.any():
        return None
    return value[tuple(slice(at.max() + 1) for at in is_given.nonzero())] if value.ndim else value


def _outputs(store: Store, record: dict[str, Vector]) -> dict[str, Any]:
    """Return numbers, texts and arrays by their names. An array with labels is a DataArray."""
    keys = {text: Key.parse(text) for text in record}
    if all(key == key.whole for key in keys.values()):
        return {key.name: _plain(record[text]) for text, key in keys.items()}
    grid = Grid(replace(store.manifest, recorded=sorted(record)))
    dataset, names = as_dataset(grid, record), grid.output_names()
    whole = {key.name: dataset[names[key.whole]] for key in keys.values() if not key.axis}
    return {name: array if array.coords else _plain(array.values) for name, array in whole.items()}


def _plain(value: Vector) -> Any:
    return value if value.ndim else value.item()


def as_dataset(grid: Grid, record: Mapping[str, Vector]) -> xr.Dataset:
    """Put the parts of one run's outputs together, under the names that they have in `grid`."""
    variables, dataset = grid.variables(), xr.Dataset()
    for key, value in record.items():
        name = variables[key]
        dataset[name] = row_dimensions(name, value.ndim, ()), np.array(value.tolist())
    return assemble(dataset, grid, xr.Variable((), True)).compute()
