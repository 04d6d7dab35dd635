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
from ..store.keys import Key
from ..store.results import TEXT, stack
from ..store.run_outputs import as_dataset
from ..store.store import Store


def compare(
    store: Store, cell: int, status: Status, records: Mapping[str, Vector]
) -> tuple[xr.Dataset, list[str]]:
    """Return the outputs as a Dataset, and those in which `cell` has other values or labels."""
    grid = Grid(replace(store.manifest, recorded=distinct([*store.manifest.recorded, *records])))
    variables, names, held = grid.variables(), grid.output_names(), store.records()

    stored = {Key.parse(k): store.value(n, cell) for k, n in variables.items() if n in held}
    with_labels = {key.whole for key in stored if key.axis and not _are_equal([stored[key]])}
    replayed = {}
    for text, value in records.items():
        if (part := Key.parse(text)).whole in with_labels:
            replayed[part] = value
        elif not part.axis:  # Version 0.2.0 stored no labels, so only the values can be compared.
            replayed[part._replace(text_axes="")] = value
    differing = [] if status == store.value("status", cell).item() else ["status"]
    for part in stored | replayed:
        if not _are_equal([found[part] for found in (stored, replayed) if part in found]):
            differing.append(names[part.whole])
    return as_dataset(grid, records).assign_attrs(status=status.name), distinct(differing)


def _are_equal(values: list[Any]) -> bool:
    """Whether a stored value and a new one agree. If one is absent, the other must be blank."""
    first, *others = stack([value[None] for value in values]).tolist()
    blank = np.full(np.shape(first), "" if values[0].dtype == TEXT else np.nan).tolist()
    return identity(first) == identity(others[0] if others else blank)
