"""Where each run's results go.

A *cell* is a position in the store's arrays, as one index in C order. A *run* is one computation,
numbered within its pair of tables with the start fastest. A run that does not depend on an axis
fills a cell at each value of it. Nothing here is ever a list with an item for each run.
"""

import itertools
import json
import math
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...kernels.arithmetic import Matrix, Vector
from ..spec.table import SIDES, Side
from ..spec.values import labels
from .manifest import RESERVED, Entry, Manifest

_WINDOW = 1 << 18  # cells handled at a time


class Grid:
    """The dimensions (problem, solver, the axes, start) of a manifest."""

    def __init__(self, manifest: Manifest) -> None:
        self.manifest = manifest
        self.dims = ("problem", "solver", *_dimension_names(manifest), "start")
        lengths = (len(axis.values) for axis in manifest.axes)
        self.shape = (len(manifest.problems), len(manifest.solvers), *lengths, manifest.starts)
        self.size = math.prod(self.shape)
        self.strides = [math.prod(self.shape[d + 1 :]) for d in range(len(self.shape))]

    def dimensions(self, side: Side) -> dict[str, int]:
        """The number of the dimension of each of one side's axes."""
        return {a.key: d for d, a in enumerate(self.manifest.axes, 2) if a.side == side}

    def coordinates(self) -> dict[str, list[Any]]:
        """The labels along every dimension but `start`."""
        sides = ([entry.label for entry in self.manifest.entries(side)] for side in SIDES)
        axes = (labels(axis.values) for axis in self.manifest.axes)
        return dict(zip(self.dims, [*sides, *axes], strict=False))

    def dependencies(self) -> dict[Side, dict[str, list[str]]]:
        """For each label, the dimensions along which its results differ."""
        return {
            side: {
                entry.label: [self.dims[self.dimensions(side)[key]] for key in entry.axes]
                for entry in self.manifest.entries(side)
            }
            for side in SIDES
        }

    @cached_property
    def pairs(self) -> list["Pair"]:
        """What the latest sweep asks for."""
        problems, solvers = map(self._selections, SIDES)
        refused = set(map(tuple, self.manifest.refused))
        pairs = (Pair(p, s, self.manifest.asked_starts) for p in problems for s in solvers)
        return [pair for pair in pairs if pair.labels not in refused]

    def _selections(self, side: Side) -> list["Selection"]:
        entries = enumerate(self.manifest.entries(side))
        return [Selection(self, side, i) for i, entry in entries if entry.asked is not None]

    def asked(self, first: int, last: int) -> Vector:
        """Which of the cells from `first` up to `last` the latest sweep asks for."""
        starts = self.shape[-1]
        index = np.unravel_index(np.arange(first // starts, -(-last // starts)), self.shape[:-1])
        together = np.zeros(self.shape[:2], bool)
        for pair in self.pairs:
            together[pair.problem.number, pair.solver.number] = True
        mask = together[index[:2]]
        for selection in {s for pair in self.pairs for s in (pair.problem, pair.solver)}:
            rows = np.flatnonzero(index[SIDES.index(selection.side)] == selection.number)
            mask[rows] &= selection.holds([along[rows] for along in index])
        row, start = np.divmod(np.arange(first, last), starts)
        result: Vector = mask[row - first // starts] & (start < self.manifest.asked_starts)
        return result

    def describe(self, cell: int) -> dict[str, Any]:
        """The labels that identify the run in `cell`."""
        index = [int(i) for i in np.unravel_index(cell, self.shape)]
        where: dict[str, Any] = {}
        for number, side in enumerate(SIDES):
            entry = self.manifest.entries(side)[index[number]]
            where[side] = entry.label
            for key, d in self.dimensions(side).items():
                if key in entry.axes:
                    where[self.dims[d]] = self.manifest.axes[d - 2].values[index[d]]
        return where | {"start": index[-1]}

    def address(self, cell: int) -> str:
        """The run in `cell`, as the arguments of `wolfepack replay`."""
        labels = self.describe(cell).items()
        return shlex.join(f"{k}={v if isinstance(v, str) else json.dumps(v)}" for k, v in labels)


class Selection:
    """The settings that one table asks for, as positions along its side's dimensions."""

    def __init__(self, grid: Grid, side: Side, number: int) -> None:
        self.side, self.number = side, number
        self.entry: Entry = grid.manifest.entries(side)[number]
        self._strides, dims = grid.strides, grid.dimensions(side)
        self._base = number * grid.strides[SIDES.index(side)]
        self._groups: list[tuple[list[int], Any]] = []
        for group in self.entry.asked or ():
            offsets = sum(np.array(at) * grid.strides[dims[key]] for key, at in group.items())
            self._groups.append(([dims[key] for key in group], offsets))
        self.size = math.prod(np.size(offsets) for _, offsets in self._groups)
        self.repeats = np.zeros(1, np.int64)
        """The offsets of a run's copies."""
        for key, d in dims.items():
            if key not in self.entry.axes:
                steps = np.arange(grid.shape[d]) * grid.strides[d]
                self.repeats = np.add.outer(self.repeats, steps).ravel()

    def offsets(self, settings: Vector) -> Vector:
        total = np.full(settings.shape, self._base)
        for _, offsets in reversed(self._groups):
            settings, position = np.divmod(settings, np.size(offsets))
            total += np.take(offsets, position)
        return total

    def holds(self, index: list[Vector]) -> Vector:
        """Whether the table asks for the cells with these indices along each dimension."""
        mask = np.ones(index[0].shape, bool)
        for dims, offsets in self._groups:
            mask &= np.isin(sum(index[d] * self._strides[d] for d in dims), offsets)
        return mask


@dataclass(frozen=True, eq=False)
class Pair:
    """A problem table with a solver table."""

    problem: Selection
    solver: Selection
    starts: int

    @property
    def labels(self) -> tuple[str, str]:
        return self.problem.entry.label, self.solver.entry.label

    @property
    def settings(self) -> int:
        return self.problem.size * self.solver.size

    @property
    def runs(self) -> int:
        return self.settings * self.starts

    @cached_property
    def repeats(self) -> Vector:
        return np.add.outer(self.problem.repeats, self.solver.repeats).ravel()

    def is_outdated(self, generations: Vector) -> Vector:
        """Whether runs of these generations had another revision of the problem or the solver."""
        outdated = np.zeros(generations.shape, bool)
        for entry in (self.problem.entry, self.solver.entry):
            outdated |= np.take(entry.revisions, generations, mode="clip") != entry.revisions[-1]
        return outdated

    def cells(self, runs: Vector) -> Matrix:
        """A row for each run, with the cell of each of its copies."""
        settings, start = np.divmod(runs, self.starts)
        changes = np.flatnonzero(np.diff(settings, prepend=-1))  # neighbours share a setting
        of_problem, of_solver = np.divmod(settings[changes], self.solver.size)
        offsets = self.problem.offsets(of_problem) + self.solver.offsets(of_solver)
        first = np.repeat(offsets, np.diff(changes, append=len(runs))) + start
        return np.asarray(first[:, None] + self.repeats)

    def windows(
        self, first: int = 0, last: int | None = None, width: int = _WINDOW
    ) -> Iterator[Vector]:
        """The runs from `first` up to `last`, in pieces whose cells fit easily in memory.

        The pieces double in length from `width`.
        """
        last, widest = self.runs if last is None else last, max(_WINDOW // len(self.repeats), 1)
        while first < last:
            width = min(width, widest, last - first)
            yield np.arange(first, first + width)
            first, width = first + width, 2 * width


def stretches(numbers: Vector) -> Iterator[slice]:
    """Each series of equal neighbours among `numbers`, none of which is negative."""
    edges = np.flatnonzero(np.diff(numbers, prepend=-1)).tolist()
    return itertools.starmap(slice, itertools.pairwise([*edges, len(numbers)]))


def _dimension_names(manifest: Manifest) -> list[str]:
    """An axis is named by its key, or by its side and key where that word is taken."""
    recorded = manifest.recorded
    taken = {name.lower() for name in (*RESERVED, *recorded, *(f"{r}_index" for r in recorded))}
    sides = Counter(axis.key for axis in manifest.axes)
    names = []
    for axis in manifest.axes:
        name = f"{axis.side}_{axis.key}" if sides[axis.key] > 1 else axis.key
        while name.lower() in taken:  # in lower case, as on a file system that ignores case
            name = f"{axis.side}_{name}"
        taken.add(name.lower())
        names.append(name)
    return names


def chunk_shape(shape: Sequence[int], cells: int) -> tuple[int, ...]:
    """About `cells` cells that are consecutive in C order: whole last dimensions, and one split."""
    extents = []
    for length in reversed(shape):
        pieces = math.ceil(length / max(cells, 1))
        extents.append(math.ceil(length / pieces))
        cells = cells // length if pieces == 1 else 1
    return tuple(reversed(extents))
