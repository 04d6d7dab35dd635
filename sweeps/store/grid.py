"""Where each run's results go.

A *cell* is a position in the store's arrays, as one index in C order. A *run* is one computation,
numbered within its pair of tables with the start fastest. A run that does not depend on an axis
fills a cell at each value of it. Nothing here is ever a list with an item for each run.
"""

import base64
import itertools
import json
import math
import shlex
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...base.arrays import Matrix, Vector
from ..spec.table import SIDES, Side
from ..spec.values import labels
from . import names
from .manifest import CASE, Entry, Manifest

_WINDOW = 1 << 18  # cells handled at a time
_MOST_INTERLEAVED = 4


class Grid:
    """The dimensions (problem, solver, the axes, start) of a manifest."""

    def __init__(self, manifest: Manifest) -> None:
        self.manifest = manifest
        axes, self.columns = names.of_axes(manifest)
        """For each option of a side's cases, the name of its coordinate."""
        self.dims = (*(manifest.sides.get(side, "") for side in SIDES), *axes, "start")
        lengths = (len(axis.values) for axis in manifest.axes)
        self.shape = (len(manifest.problems), len(manifest.solvers), *lengths, manifest.starts)
        self.size = math.prod(self.shape)
        self.strides = [math.prod(self.shape[d + 1 :]) for d in range(len(self.shape))]
        self.sizes = {dim: size for dim, size in zip(self.dims, self.shape, strict=True) if dim}
        """The dimensions of the arrays. Tasks' blank solver has none, which moves no cell."""

    def variables(self) -> dict[str, str]:
        """The name of the variable for each thing that is recorded."""
        return names.of_records(self.manifest, [*self.dims, *self.columns.values()])

    def dimensions(self, side: Side) -> dict[str, int]:
        """The number of the dimension of each of one side's axes."""
        return {a.key: d for d, a in enumerate(self.manifest.axes, 2) if a.side == side}

    def coordinates(self) -> dict[str, list[Any]]:
        """The labels along every dimension but `start`."""
        sides = ([entry.label for entry in self.manifest.entries(side)] for side in SIDES)
        axes = (labels(axis.values) for axis in self.manifest.axes)
        return {dim: found for dim, found in zip(self.dims, [*sides, *axes], strict=False) if dim}

    def case_coordinates(self) -> dict[str, tuple[str, list[Any]]]:
        """The options of the cases, each with its dimension."""
        return {
            name: (self.dims[self.dimensions(side)[CASE]], labels(self.manifest.columns(side)[key]))
            for (side, key), name in self.columns.items()
        }

    def dependencies(self) -> dict[str, dict[str, list[str]]]:
        """For each label, the dimensions along which its results differ."""
        return {
            name: {
                entry.label: [self.dims[self.dimensions(side)[key]] for key in entry.axes]
                for entry in self.manifest.entries(side)
            }
            for side, name in self.manifest.sides.items()
        }

    @cached_property
    def pairs(self) -> list["Pair"]:
        """What the latest sweep asks for."""
        problems, solvers = map(self._selections, SIDES)
        refused = set(map(tuple, self.manifest.refused))
        pairs = (Pair(p, s, self.manifest.asked_starts) for p in problems for s in solvers)
        return [pair for pair in pairs if pair.labels not in refused and pair.count]

    def _selections(self, side: Side) -> list["Selection"]:
        entries = enumerate(self.manifest.entries(side))
        return [Selection(self, side, i) for i, entry in entries if entry.asked is not None]

    def asked(self, cells: Vector) -> Vector:
        """Which of these cells the latest sweep asks for."""
        row, start = np.divmod(cells, self.shape[-1])
        is_first = np.diff(row, prepend=-1) != 0  # neighbours share a setting
        index = np.unravel_index(row[is_first], self.shape[:-1])
        together = np.zeros(self.shape[:2], bool)
        for pair in self.pairs:
            together[pair.problem.number, pair.solver.number] = True
        mask = together[index[:2]]
        for selection in {s for pair in self.pairs for s in (pair.problem, pair.solver)}:
            rows = np.flatnonzero(index[SIDES.index(selection.side)] == selection.number)
            mask[rows] &= selection.holds([along[rows] for along in index])
        for pair in (pair for pair in self.pairs if pair.allowed is not None):
            rows = np.flatnonzero(
                (index[0] == pair.problem.number) & (index[1] == pair.solver.number)
            )
            mask[rows] &= pair.allows([along[rows] for along in index])
        result: Vector = mask[is_first.cumsum() - 1] & (start < self.manifest.asked_starts)
        return result

    def describe(self, cell: int) -> dict[str, Any]:
        """The labels that identify the run in `cell`."""
        index = [int(i) for i in np.unravel_index(cell, self.shape)]
        where: dict[str, Any] = {}
        for number, (side, name) in enumerate(self.manifest.sides.items()):
            entry = self.manifest.entries(side)[index[number]]
            where[name] = entry.label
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
            offsets = sum(np.array(at, int) * grid.strides[dims[key]] for key, at in group.items())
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
        if self.entry.numbering:
            lengths, places = np.transpose(self.entry.numbering)
            index, order = np.array(np.unravel_index(settings, lengths)), np.argsort(places)
            settings = np.ravel_multi_index(tuple(index[order]), lengths[order])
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

    def first_copies(self, index: list[Vector]) -> Vector:
        """As `offsets`, of the settings that the cells with these indices repeat."""
        steps = (index[d] * self._strides[d] for dims, _ in self._groups for d in dims)
        return sum(steps, np.full(index[0].shape, self._base))


def packed(mask: Matrix) -> str:
    """As `Entry.allowed` has it."""
    return base64.b64encode(zlib.compress(np.packbits(mask).tobytes())).decode()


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
        """How many are numbered. A solver's `where` may leave some out."""
        return self.settings * self.starts

    @cached_property
    def allowed(self) -> Vector | None:
        """Which settings are asked for, unless all are."""
        if (text := self.solver.entry.allowed.get(self.problem.entry.label)) is None:
            return None
        bits = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
        return np.unpackbits(bits, count=self.settings).view(bool)

    @property
    def count(self) -> int:
        """How many runs are asked for."""
        return self.runs if self.allowed is None else int(self.allowed.sum()) * self.starts

    def run(self, number: int) -> int:
        """The one that comes at `number` among those that are asked for."""
        if self.allowed is None:
            return number
        setting, start = divmod(number, self.starts)
        return int(np.flatnonzero(self.allowed)[setting]) * self.starts + start

    def allows(self, index: list[Vector]) -> Vector:
        """Whether `where` allows the cells with these indices along each dimension."""
        cells = self.problem.first_copies(index) + self.solver.first_copies(index)
        known = self._allowed_offsets
        return np.asarray(known.take(known.searchsorted(cells), mode="clip") == cells)

    @cached_property
    def _allowed_offsets(self) -> Vector:
        assert self.allowed is not None
        return np.sort(self._offsets(np.flatnonzero(self.allowed)))

    def _offsets(self, settings: Vector) -> Vector:
        of_problem, of_solver = np.divmod(settings, self.solver.size)
        return self.problem.offsets(of_problem) + self.solver.offsets(of_solver)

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
        offsets = self._offsets(settings[changes])
        first = np.repeat(offsets, np.diff(changes, append=len(runs))) + start
        return np.asarray(first[:, None] + self.repeats)

    def windows(
        self, first: int = 0, last: int | None = None, width: int = _WINDOW
    ) -> Iterator[Vector]:
        """The runs asked for from `first` up to `last`, in pieces whose cells fit in memory.

        The pieces double in length from `width`.
        """
        last, widest = self.runs if last is None else last, max(_WINDOW // len(self.repeats), 1)
        while first < last:
            width = min(width, widest, last - first)
            runs = np.arange(first, first + width)
            if self.allowed is None or (runs := runs[self.allowed[runs // self.starts]]).size:
                yield runs
            first, width = first + width, 2 * width


def stretches(numbers: Vector) -> Iterator[slice]:
    """Each series of equal neighbours among `numbers`, none of which is negative."""
    edges = np.flatnonzero(np.diff(numbers, prepend=-1)).tolist()
    return itertools.starmap(slice, itertools.pairwise([*edges, len(numbers)]))


def interleaved(extents: Sequence[int], shape: Sequence[int]) -> int:
    """How many chunks of these extents take turns along a range of cells."""
    lengths = list(zip(extents, shape, strict=True))
    split = next((d for d, both in enumerate(lengths) if min(both) > 1), len(shape))
    return math.prod(-(-length // extent) for extent, length in lengths[split + 1 :])


def chunk_shape(
    shape: Sequence[int], cells: int, liked: Iterable[Sequence[int]] = ()
) -> tuple[int, ...]:
    """About `cells` cells that are consecutive in C order: whole last dimensions, and one split.

    It is the first of the `liked` shapes that is not far from that size, nor from that kind: every
    commit rewrites all the chunks that take turns.
    """
    for old in liked:
        is_near = min(cells, math.prod(shape)) / 4 <= math.prod(old) <= 2 * cells
        if len(old) == len(shape) and is_near and interleaved(old, shape) <= _MOST_INTERLEAVED:
            return tuple(old)
    extents = []
    for length in reversed(shape):
        pieces = math.ceil(length / max(cells, 1))
        extents.append(math.ceil(length / pieces))
        cells = cells // length if pieces == 1 else 1
    return tuple(reversed(extents))
