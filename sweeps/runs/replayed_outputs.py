"""Comparing the outputs of a task's replay with those in the store."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...base.arrays import Vector
from ...base.status import Status
from ..spec.values import distinct, identity
from ..store.grid import Grid
from ..store.results import stack
from ..store.schema import row_dimensions
from ..store.store import Store


def compare(
    store: Store, cell: int, status: Status, records: Mapping[str, Vector]
) -> tuple[xr.Dataset, list[str]]:
    """Return the outputs as a Dataset, and the variables in which `cell` has other values."""
    recorded = distinct([*store.manifest.recorded, *records])
    variables, held = Grid(replace(store.manifest, recorded=recorded)).variables(), store.records()
    dataset, differing = xr.Dataset(attrs={"status": status.name}), []
    if status != store.value("status", cell).item():
        differing.append("status")
    for key, name in variables.items():
        found = [store.value(name, cell)] if name in held else []
        if (value := records.get(key)) is not None:
            found.append(value)
            dataset[name] = row_dimensions(name, value.ndim, ()), np.array(value.tolist())
        if not _are_equal(found):
            differing.append(name)
    return dataset, differing


def _are_equal(values: list[Any]) -> bool:
    """Whether a stored value and a new one agree. If one is absent, the other must be blank."""
    if not values:
        return True
    first, *others = stack([value[None] for value in values]).tolist()
    blank = "" if isinstance(first, str) else np.full(np.shape(first), np.nan).tolist()
    return identity(first) == identity(others[0] if others else blank)
