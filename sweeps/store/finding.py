"""Finding the run that a user names by its labels."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...base.errors import InputError, Mistakes, unknown
from ...base.options import spell
from ..spec.table import Side
from ..spec.values import identity, plain
from .entry import Entry
from .grid import Grid
from .manifest import CASE


def find_cell(grid: Grid, labels: Mapping[str, Any]) -> int:
    """Return the cell that `labels` name."""
    mistakes, manifest, known = Mistakes(), grid.manifest, [*grid.dims, *grid.columns.values()]
    for key in labels.keys() - known:
        mistakes.add(unknown("dimension", key, known))
    mistakes.raise_any()
    coordinates: dict[str, Any] = grid.coordinates() | {"start": range(grid.shape[-1])}
    index = dict.fromkeys(grid.dims, 0)

    def choose(dimension: str, usual: Sequence[int]) -> None:
        with mistakes.at():
            index[dimension] = _position(dimension, coordinates[dimension], labels, usual)

    for side, entries in manifest.sides.items():
        choose(side, range(len(entries)))
    mistakes.raise_any()
    for side, entries in manifest.sides.items():
        entry = entries[index[side]]
        for key, d in grid.dimensions(side).items():
            usual = entry.request.along(key) or range(grid.shape[d])
            if key not in entry.placement.axes:
                usual = [0]
            elif key == CASE:
                usual = _cases_named(grid, side, entry, labels)
            choose(grid.dims[d], usual)
    choose("start", coordinates["start"])
    mistakes.raise_any()
    return int(np.ravel_multi_index(list(index.values()), grid.shape))


def _cases_named(grid: Grid, side: Side, entry: Entry, labels: Mapping[str, Any]) -> list[int]:
    """Return those of an entry's cases that agree with `labels`."""
    d, cases = grid.dimensions(side)[CASE], entry.placement.cases
    columns = {grid.dims[d]: grid.values(d)}
    columns |= {grid.columns[side, k]: column for k, column in grid.manifest.columns(side).items()}
    for name in (given := [name for name in columns if name in labels]):
        wanted = set(map(identity, _readings(plain(labels[name]))))
        cases = [i for i in cases if identity(columns[name][i]) in wanted]
    if not cases:
        named = ", ".join(f"{name} = {labels[name]}" for name in given)
        raise InputError(f"{entry.label} has no case with {named}.")
    return cases if given else entry.request.along(CASE) or cases


def _position(dimension: str, values: Any, labels: Mapping[str, Any], usual: Any) -> int:
    shown = ", ".join(map(spell, values[:8]))
    if len(values) > 8:
        shown += f", …, {spell(values[-1])}"
    if dimension not in labels:
        if len(usual) == 1:
            return int(usual[0])
        raise InputError(f"say which {dimension}: it is one of {shown}.")
    for wanted in _readings(plain(labels[dimension])):
        if isinstance(values, range):
            if type(wanted) in (int, float) and 0 <= wanted < len(values) and wanted % 1 == 0:
                return int(wanted)
        elif identity(wanted) in (keys := [identity(value) for value in values]):
            return keys.index(identity(wanted))
    raise InputError(f"{dimension} = {labels[dimension]} is not in the store, which has {shown}.")


def _readings(label: Any) -> list[Any]:
    """Return all that `label` may mean, since on a command line everything is text."""
    if not isinstance(label, str):
        return [label, json.dumps(label, default=repr)]
    readings: list[Any] = [label]
    for read in (lambda text: json.loads(text.lower()), float):
        try:
            readings.append(value := read(label))
            readings.append(json.dumps(value))
        except ValueError:
            continue
    return readings
