"""Carrying results from a store's old layout to its new one."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property, reduce

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.status import Status
from ..spec.table import Side
from ..spec.values import identity
from ..store.combination import WINDOW
from ..store.entry import Entry
from ..store.grid import Grid
from ..store.manifest import CASE, START
from ..store.results import corner
from ..store.store import FAILED, Store
from ..store.writable import WritableStore
from ..user.files import Owner
from .changes import Change
from .growth import Growth, set_aside

NOWHERE = -(2**55)  # This stays negative whatever offsets are added to it.
Offsets = tuple[Vector, dict[int, Matrix]]
"""For one side: the old offset of each label, and of its values along each dimension."""


def old_cells(index: Sequence[Vector], sides: Sequence[Offsets], starts: int) -> Vector:
    """Return the old cell at these new indices, or a negative number where there is none."""
    total = np.where(index[-1] < starts, index[-1], NOWHERE)
    for label, (labels, axes) in zip(index, sides, strict=False):
        total += labels[label]
        for d, offsets in axes.items():
            total += offsets[label, index[d]]
    return total


class Origins:
    """Finds, for each cell of the new layout, the old cell that has its result."""

    def __init__(self, growth: Growth, dropped: Sequence[Change], store: Store) -> None:
        """The results that the changes in `dropped` outdate are not carried to their own cells."""
        self._growth, self._dropped, self._store = growth, dropped, store
        self._old, self._new = Grid(growth.old), Grid(growth.new)
        self._tables = list(map(self._offsets, self._new.sides))

    @cached_property
    def _refused(self) -> Vector:
        """The first cell of each setting that is asked for, and whose runs will be skipped."""
        cells = [np.zeros(0, np.int64)]
        for each in self._new.combinations:
            settings = np.array(self._growth.refused.get(each.labels, ()), np.int64)
            cells.append(each.cells(settings * each.starts).ravel())
        return np.concatenate(cells)

    def _offsets(self, side: Side) -> Offsets:
        old, new = self._old, self._new
        entries, dims = new.manifest.sides[side], new.dimensions(side)
        old_labels = old.manifest.labels(side)
        labels = np.full(len(entries), NOWHERE)
        axes = {d: np.zeros((len(entries), new.shape[d]), np.int64) for d in dims.values()}
        for i, entry in enumerate(entries):
            label = self._growth.origins.get((side, entry.label), entry.label)
            if label in old_labels:
                labels[i] = old_labels.index(label) * old.strides[old.sides.index(side)]
                before = old.manifest[side, label]
                for key in entry.placement.axes if self._has_old_results(side, entry) else ():
                    axes[dims[key]][i] = self._along(side, key, before, entry)
        return labels, axes

    def _has_old_results(self, side: Side, entry: Entry) -> bool:
        return all(c.is_partial for c in self._dropped if c.owner == (side, entry.label))

    def _along(self, side: Side, key: str, before: Entry, now: Entry) -> Vector:
        values = self._new.values(self._new.dimensions(side)[key])
        if key == CASE:  # A label's cases keep their order, though one may have been split.
            d, offsets = self._old.dimensions(side).get(CASE, 0), np.full(len(values), NOWHERE)
            held = np.array(before.placement.cases or [0]) * self._old.strides[d]
            offsets[now.placement.cases[: len(held)]] = held
            return offsets
        if key not in before.placement.axes:  # It was fixed, and its results belong at that value.
            here = identity(before.definition.options.get(key))
            return np.array([0 if identity(value) == here else NOWHERE for value in values])
        d, index = self._old.dimensions(side)[key], np.arange(len(values))
        return np.where(index < self._old.shape[d], index * self._old.strides[d], NOWHERE)

    def of(self, cells: Vector) -> Vector:
        """Return the old cell for each of `cells`, or a negative number if none has its result."""
        index = np.unravel_index(cells, self._new.shape)
        total = old_cells(index, self._tables, self._old.shape[-1])
        return np.where(self._is_home(index, total), total, NOWHERE) if self._dropped else total

    def _is_home(self, index: tuple[Vector, ...], old: Vector) -> Vector:
        """Whether each cell is where the result in its `old` cell belongs.

        An outdated result leaves its label. It goes to the label that has been set aside for it,
        unless the sweep will make it again.
        """
        new, is_home = self._new, np.ones(index[0].shape, bool)
        is_aside, source = ~is_home, [along.copy() for along in index]
        for s, side in enumerate(new.sides):
            for i, entry in enumerate(entries := new.manifest.sides[side]):
                label = self._growth.origins.get((side, entry.label), entry.label)
                changes = [c for c in self._dropped if c.owner == (side, label)]
                if not changes:
                    continue
                rows, is_outdated = index[s] == i, np.zeros(is_home.shape, bool)
                for change in changes:
                    is_outdated |= _touches(new, change, index) & _reaches(self._store, change, old)
                is_home &= ~rows | (is_outdated == (label != entry.label))
                number = new.manifest.labels(side).index(label)
                # If an option has become set or unset, no new run has the settings of an old one.
                is_comparable = entry.placement.axes == entries[number].placement.axes
                if label != entry.label and is_comparable and not self._growth.keeps_all:
                    is_aside |= rows
                    source[s][rows] = number
        if (is_aside := is_aside & is_home).any():
            cells = np.ravel_multi_index([along[is_aside] for along in source], new.shape)
            is_refused = np.isin(cells - index[-1][is_aside], self._refused)
            is_home[is_aside] = ~new.asked(cells) | is_refused
        return is_home


def _touches(grid: Grid, change: Change, index: tuple[Vector, ...]) -> Vector | bool:
    """Whether `change` affects the cells with these indices, if they are of its label."""
    if not change.only:
        return True

    def has(option: str, at: int) -> Vector:
        if option == START:
            return np.asarray(index[-1] == at)
        key, indices = grid.manifest.sharing(change.side, option, at)
        return np.isin(index[grid.dimensions(change.side)[key]], indices)

    uses = (np.all([has(*pair) for pair in use.items()], axis=0) for use in change.only)
    return np.asarray(reduce(np.logical_or, uses))


def _reaches(store: Store, change: Change, cells: Vector) -> Vector:
    """Whether the limits that `change` moves could have changed these cells, if it moves any."""
    if not change.limits:
        return np.ones(cells.shape, bool)
    statuses = store.variable("status").read(cells := np.maximum(cells, 0))
    masks = [each.reaches(statuses, store.read(each.scalar, cells)) for each in change.limits]
    return np.asarray(np.any(masks, axis=0))


def not_made_again(store: Store, growth: Growth) -> dict[Owner, int]:
    """Count, for each changed label, its outdated results that the sweep no longer asks for."""
    trial = set_aside(growth, dict.fromkeys(change.owner for change in growth.changes))
    grid, origins, counts = Grid(trial.new), Origins(trial, trial.changes, store), Counter[Owner]()
    size = grid.strides[len(grid.sides) - 1]
    for number, labels in enumerate(itertools.product(*map(trial.new.labels, grid.sides))):
        aside = trial.origins.keys() & zip(grid.sides, labels, strict=True)
        sources, end = [np.zeros(0, np.int64)], (number + 1) * size
        for first in range(number * size, end, WINDOW) if aside else ():
            cells = origins.of(np.arange(first, min(first + WINDOW, end)))
            sources.append(np.unique(cells[cells >= 0]))
        statuses = store.variable("status").read(np.unique(np.concatenate(sources)))
        for side, label in sorted(aside):
            counts[side, trial.origins[side, label]] += int(_has_result(statuses).sum())
    return +counts


def _has_result(statuses: Vector) -> Vector:
    return (statuses > Status.skipped) & ~np.isin(statuses, FAILED)


def renamed(old: Store, grid: Grid) -> dict[str, str]:
    """Return the name in `grid` of each recorded variable of `old` that is to stay."""
    names = [(old.grid.variables(), grid.variables()), (old.grid.measures(), grid.measures())]
    return {was[k]: now[k] for was, now in names for k in was if k in now and old.has(was[k])}


def carry_over(old: Store, new: WritableStore, origins: Origins) -> None:
    """Copy or link every result that has a place in `new`, a chunk at a time."""
    for then, name in ({name: name for name in old.scalars()} | renamed(old, new.grid)).items():
        source, target = old.variable(then), new.variable(name)
        for chunk in target.chunks if any(map(source.is_written, source.chunks)) else ():
            cells = origins.of(target.cells(chunk))
            kept = np.flatnonzero(cells >= 0)
            kept = kept[old.variable("status").read(cells[kept]) > Status.skipped]
            if kept.size:
                block, values = target.blank(len(cells)), source.read(cells[kept])
                block[(kept, *corner(values))] = values
                if name == "history" and new.manifest.history_marks:
                    block[kept, source.row[0] :] = values[:, -1:]
                target.save_or_link(new.writer, chunk, block, source)


def results_affected(store: Store, change: Change) -> bool:
    """Whether `change` touches any run that did not fail. If not, there is nothing to lose."""
    return any(cells.size for cells in outdated_cells(store, change))


def outdated_cells(store: Store, change: Change) -> Iterator[Vector]:
    """Yield the cells of the runs that `change` touches and that did not fail, in pieces."""
    grid, status = store.grid, store.variable("status")
    labels = store.manifest.labels(change.side)
    for chunk in status.chunks:
        cells = status.cells(chunk)[_has_result(status.load(chunk))]
        index = np.unravel_index(cells, grid.shape)
        touched = index[grid.sides.index(change.side)] == labels.index(change.label)
        yield cells[touched & _touches(grid, change, index) & _reaches(store, change, cells)]
