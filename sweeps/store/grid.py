"""Where each run's results go.

A *cell* is a position in the store's arrays, as one index in C order. The dimensions are the
sides, then the axes, and last the starts. Nothing here is ever a list with an item for each run.
"""

import itertools
import json
import math
import shlex
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ...base.arrays import Vector
from ..spec.table import Side
from ..spec.values import labels
from .combination import Combination, Selection
from .keys import Key
from .manifest import CASE, Manifest
from .schema import TASKS, free_name


class Grid:
    def __init__(self, manifest: Manifest) -> None:
        self.manifest, self.sides = manifest, tuple(manifest.sides)
        axes, self.columns = _axis_names(manifest)
        """For each option of a side's cases, the name of its coordinate."""
        self.dims = (*self.sides, *axes, "start")
        lengths = (len(axis.values) for axis in manifest.axes)
        self.shape = (*map(len, manifest.sides.values()), *lengths, manifest.starts)
        self.size = math.prod(self.shape)
        self.strides = [math.prod(self.shape[d + 1 :]) for d in range(len(self.shape))]

    @property
    def room(self) -> tuple[int, ...]:
        """The lengths that [refine] may well give the dimensions, or 1 where it adds nothing."""
        room = self.manifest.refinement.get("room", {})
        keys = [*(None for _ in self.sides), *(axis.key for axis in self.manifest.axes), "start"]
        return tuple(room.get(key, 1) for key in keys)

    def variables(self) -> dict[str, str]:
        """Return the name of the variable for each thing that is recorded."""
        coordinates = [*self.dims, *self.columns.values()]
        return self.manifest.schema.variables(self.manifest.recorded, coordinates)

    def output_names(self) -> dict[Key, str]:
        """Return the name of each output of the tasks, and of each of its parts."""
        return TASKS.names(self.manifest.recorded, [*self.dims, *self.columns.values()])

    def measures(self) -> dict[str, str]:
        """Return the name of the variable for each measure that runs have given."""
        taken, found = [*self.dims, *self.columns.values(), *self.variables().values()], {}
        for measure, name in self.manifest.measures.items():
            found[measure] = free_name(name, taken)
            taken.append(found[measure])
        return found

    def dimensions(self, side: Side) -> dict[str, int]:
        """Return the number of the dimension of each of one side's axes."""
        axes = enumerate(self.manifest.axes, len(self.sides))
        return {axis.key: d for d, axis in axes if axis.side == side}

    def values(self, dimension: int) -> list[Any]:
        """Return the exact values along the dimension of an axis."""
        return self.manifest.axes[dimension - len(self.sides)].values

    def coordinates(self) -> dict[str, list[Any]]:
        """Return the labels along every dimension but ``start``."""
        sides = map(self.manifest.labels, self.sides)
        axes = (labels(axis.values) for axis in self.manifest.axes)
        return dict(zip(self.dims, [*sides, *axes], strict=False))

    def case_coordinates(self) -> dict[str, tuple[str, list[Any]]]:
        """Return the dimension and the labels of each option of the cases."""
        return {
            name: (self.dims[self.dimensions(side)[CASE]], labels(self.manifest.columns(side)[key]))
            for (side, key), name in self.columns.items()
        }

    @property
    def own_cases(self) -> str:
        """The dimension of the solvers' or tasks' cases, if those are settings of their own.

        They are not if every case sets some option, since that may be the size of a problem.
        """
        side = self.sides[-1]
        columns = self.manifest.columns(side).values()
        if self.manifest.layout and columns and all(None in column for column in columns):
            return self.dims[self.dimensions(side)[CASE]]
        return ""

    def dependencies(self) -> dict[str, dict[str, list[str]]]:
        """Return, for each label, the dimensions along which its results differ."""
        return {
            side: {
                entry.label: [self.dims[self.dimensions(side)[key]] for key in entry.placement.axes]
                for entry in entries
            }
            for side, entries in self.manifest.sides.items()
        }

    @cached_property
    def combinations(self) -> list[Combination]:
        """The combinations of tables that have runs in the latest sweep."""
        manifest, found = self.manifest, []
        refused = set(manifest.refused)
        counts = {tuple(labels): text for *labels, text in manifest.counts}
        for selections in itertools.product(*map(self._selections, self.sides)):
            names = tuple(selection.entry.label for selection in selections)
            if names not in refused:
                asked = manifest.asked_starts, manifest.allowed.get(names), counts.get(names)
                found.append(Combination(names, selections, *asked))
        return [combination for combination in found if combination.count]

    def _selections(self, side: Side) -> Iterator[Selection]:
        d, dims = self.sides.index(side), self.dimensions(side)
        for number, entry in enumerate(self.manifest.sides[side]):
            if entry.request.asked is not None:
                yield Selection(entry, d, number, dims, self.shape, self.strides)

    @property
    def asked_cells(self) -> int:
        """How many cells the latest sweep asks for, copies included."""
        return sum(each.count * len(each.repeats) for each in self.combinations)

    def asked(self, cells: Vector) -> Vector:
        """Return which of these cells the latest sweep asks for."""
        row, start = np.divmod(cells, self.shape[-1])
        is_first = np.diff(row, prepend=-1) != 0  # Neighbouring cells share a setting.
        return np.asarray(start < self.asked_starts(row[is_first])[is_first.cumsum() - 1])

    def asked_starts(self, settings: Vector) -> Vector:
        """Return how many starts are asked for at some places in the grid without its starts."""
        index, count = np.unravel_index(settings, self.shape[:-1]), len(self.sides)
        together = np.zeros(self.shape[:count], bool)
        for combination in self.combinations:
            together[combination.numbers] = True
        mask = together[index[:count]]
        for selection in {s for each in self.combinations for s in each.selections}:
            rows = np.flatnonzero(index[selection.dimension] == selection.number)
            mask[rows] &= selection.holds([along[rows] for along in index])
        counts: Vector = mask * self.manifest.asked_starts
        for combination in self.combinations:
            if combination.counts is not None:
                is_its = np.equal(index[:count], np.array(combination.numbers)[:, None])
                rows = np.flatnonzero(is_its.all(axis=0) & mask)
                counts[rows] = combination.counts_at([along[rows] for along in index])
        return counts

    def describe(self, cell: int) -> dict[str, Any]:
        """Return the labels that identify the run in `cell`."""
        index = [int(i) for i in np.unravel_index(cell, self.shape)]
        where: dict[str, Any] = {}
        for side, number in zip(self.sides, index, strict=False):
            entry = self.manifest.sides[side][number]
            where[side] = entry.label
            for key, d in self.dimensions(side).items():
                if key in entry.placement.axes:
                    where[self.dims[d]] = self.values(d)[index[d]]
        return where | {"start": index[-1]}

    def address(self, cell: int) -> str:
        """Return the run in `cell` as the arguments of `wolfepack replay`."""
        labels = self.describe(cell).items()
        return shlex.join(f"{k}={v if isinstance(v, str) else json.dumps(v)}" for k, v in labels)


def _axis_names(manifest: Manifest) -> tuple[list[str], dict[tuple[Side, str], str]]:
    """Return the dimension of each axis, and the coordinate of each option of the cases.

    Each is named by its key, or by its side and key where that word is taken. Names are compared
    in lower case, since some file systems ignore case.
    """
    taken = {word.lower() for word in manifest.schema.reserved(manifest.recorded)}
    axes = [(axis.side, axis.key) for axis in manifest.axes]
    columns = [(axis.side, key) for axis in manifest.axes for key in sorted(axis.columns)]
    uses, names = Counter(key for _, key in (*axes, *columns)), {}
    for side, key in [*sorted(axes, key=lambda axis: axis[1] == CASE), *columns]:
        name = key.removeprefix("#")
        if uses[key] > 1:
            name = f"{side}_{name}"
        while name.lower() in taken:
            name = f"{side}_{name}"
        taken.add(name.lower())
        names[side, key] = name
    return [names[axis] for axis in axes], {column: names[column] for column in columns}


def stretches(numbers: Vector) -> Iterator[slice]:
    """Yield each series of equal neighbours among `numbers`. None of them may be negative."""
    edges = np.flatnonzero(np.diff(numbers, prepend=-1)).tolist()
    return itertools.starmap(slice, itertools.pairwise([*edges, len(numbers)]))
