"""The settings of a store, which form its grid without the starts. A *row* is one cell of that."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.options import spell
from ..colours import table_colours
from ..comparing import MEMBER, Contest
from ..store.grid import Grid
from ..store.manifest import Manifest

_MOST_DRAWN = 2000


@dataclass(frozen=True)
class _Column:
    """Something that the page can plot against: a side's labels, an axis, or an option of cases."""

    name: str
    dimension: int
    values: list[Any]


class Settings:
    """Describes the rows of a store for the page, and chooses those that it draws."""

    def __init__(self, manifest: Manifest) -> None:
        self.grid = grid = Grid(replace(manifest, starts=1, asked_starts=1))
        self.count = sum(combination.count for combination in grid.combinations)
        self.sides = [*map(grid.sides.index, (*grid.sides, *(a.side for a in manifest.axes)))]
        """For each dimension, the number of the side that it belongs to."""
        self._depends = [np.ones(length, bool) for length in grid.shape[: len(grid.sides)]]
        self._columns = [
            _Column(side, d, manifest.labels(side)) for d, side in enumerate(grid.sides)
        ]
        for d, axis in enumerate(manifest.axes, len(grid.sides)):
            entries = manifest.sides[axis.side]
            self._depends.append(np.array([axis.key in entry.placement.axes for entry in entries]))
            options = {grid.columns[axis.side, key]: v for key, v in axis.columns.items()}
            for name, values in (options or {grid.dims[d]: axis.values}).items():
                self._columns.append(_Column(name, d, values))

    @cached_property
    def contest(self) -> Contest:
        """What may be compared among the tables of the latest sweep."""
        grid = self.grid
        side, tables = grid.sides[-1], {each.selections[-1] for each in grid.combinations}
        swept = [grid.dependencies()[side][table.entry.label] for table in tables]
        axes = {axis for its_axes in swept for axis in its_axes}
        shared = axes.intersection(*swept) - {grid.own_cases}
        sizes = dict(zip(grid.dims, grid.shape, strict=True)) | {side: len(tables)}
        members = [grid.dims[c.dimension] for c in self._columns if c.name == MEMBER]
        return Contest(sizes, side, axes, shared, members)

    def index(self, rows: Vector) -> Matrix:
        """Return for each dimension the position of each row along it."""
        return np.array(np.unravel_index(rows, self.grid.shape[:-1]))

    def depends(self, index: Matrix) -> Matrix:
        """Return for each dimension whether each row's run depends on it, or is copied along it."""
        both = zip(self._depends, self.sides, strict=True)
        return np.array([by_label[index[side]] for by_label, side in both])

    def is_original(self, rows: Vector) -> Vector:
        """Return whether each row is the first of its run's copies."""
        index = self.index(rows)
        return np.asarray((self.depends(index) | (index == 0)).all(axis=0))

    def groups(self, index: Matrix, apart: Collection[int]) -> Vector:
        """Return a number for each row, shared by those at the same place along `apart`."""
        offsets = (index[d] * self.grid.strides[d] for d in apart)
        return np.asarray(sum(offsets, np.zeros_like(index[0])))

    def words(self, row: int, dimensions: Collection[int], with_copies: bool = False) -> str:
        """Describe a row by its labels along `dimensions`, as in "ridge, n = 10"."""
        index = self.index(np.array([row]))
        depends, found = self.depends(index)[:, 0], []
        for column in self._columns:
            d = column.dimension
            if d in dimensions and (depends[d] or with_copies):
                value = column.values[index[d, 0]]
                if value is not None:
                    is_label = d < len(self.grid.sides)
                    found.append(value if is_label else f"{column.name} = {_text(value)}")
        return ", ".join(found)

    @cached_property
    def drawn(self) -> Vector:
        """The rows that the page plots: those asked for, without copies, or a sample of them."""
        generator, rows = np.random.default_rng(0), [np.zeros(0, np.int64)]
        for combination in self.grid.combinations:
            wanted = min(math.ceil(combination.count * _MOST_DRAWN / self.count), combination.count)
            chosen = generator.choice(combination.count, wanted, replace=False)
            if combination.counts is not None:
                chosen = np.flatnonzero(combination.counts)[chosen]
            rows.append(combination.offsets(chosen))
        return np.sort(np.concatenate(rows))

    @cached_property
    def drawn_labels(self) -> list[dict[str, Any]]:
        """For each column that varies, its value in each drawn row: a number, text or None."""
        index = self.index(self.drawn)
        depends, found = self.depends(index), []
        for column in self._columns:
            places = zip(*(a[column.dimension].tolist() for a in (index, depends)), strict=True)
            values = [column.values[i] if is_own else None for i, is_own in places]
            is_problems = self.grid.dims[column.dimension] in self.contest.problems
            found.append({"name": column.name, "is_problems": is_problems, **_for_plotting(values)})
            if column.name == self.contest.side:
                found[-1]["colours"] = list(table_colours(column.values).items())
        varying = [column for column in found if len(set(column["values"]) - {None}) > 1]
        return varying or found[:1]


def _text(value: Any) -> str:
    return value if isinstance(value, str) else spell(value)


def _for_plotting(values: list[Any]) -> dict[str, Any]:
    """Return `values` as they are if all are finite numbers, and otherwise as text.

    Text comes with its ``categories``, which are its distinct values in order.
    """
    known = [value for value in values if value is not None]
    if all(type(value) in (int, float) for value in known):
        if all(abs(value) < 1e300 for value in known):
            return {"values": values, "categories": None}
        known.sort()
    texts = [None if value is None else _text(value) for value in values]
    return {"values": texts, "categories": list(dict.fromkeys(map(_text, known)))}
