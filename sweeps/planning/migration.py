"""Carrying results from a store's old layout to its new one."""

from collections.abc import Sequence

import numpy as np

from ...kernels.arithmetic import Matrix, Vector
from ...solvers.status import Status
from ..spec.table import SIDES, Side
from ..spec.values import identity
from ..store.grid import Grid
from ..store.manifest import CASE, Entry
from ..store.rows import corner
from ..store.store import FAILED, Store
from .growth import Change, Growth

_NOWHERE = -(2**55)  # stays negative whatever offsets are added to it


class Origins:
    """For each cell of the new layout, the old cell with its result."""

    def __init__(self, growth: Growth, dropped: Sequence[Change]) -> None:
        self._growth, self._dropped = growth, dropped
        self._old, self._new = Grid(growth.old), Grid(growth.new)
        self._tables = {side: self._offsets(side) for side in SIDES}

    def _offsets(self, side: Side) -> tuple[Vector, dict[int, Matrix]]:
        """The old offset of each label, and of each label's values along each dimension."""
        old, new = self._old, self._new
        entries, dims = new.manifest.entries(side), new.dimensions(side)
        old_labels = [entry.label for entry in old.manifest.entries(side)]
        labels = np.full(len(entries), _NOWHERE)
        axes = {d: np.zeros((len(entries), new.shape[d]), np.int64) for d in dims.values()}
        for i, entry in enumerate(entries):
            label = self._growth.origins.get((side, entry.label), entry.label)
            drops = [c.only for c in self._dropped if (c.side, c.label) == (side, entry.label)]
            if label in old_labels and None not in drops:
                labels[i] = old_labels.index(label) * old.strides[SIDES.index(side)]
                before = old.manifest.entries(side)[old_labels.index(label)]
                for key in entry.axes:
                    axes[dims[key]][i] = self._along(side, key, before, entry)
                for only in filter(None, drops):
                    key, indices = new.manifest.sharing(side, *only)
                    axes[dims[key]][i, indices] = _NOWHERE
        return labels, axes

    def _along(self, side: Side, key: str, before: Entry, now: Entry) -> Vector:
        values = self._new.manifest.axes[self._new.dimensions(side)[key] - 2].values
        if key == CASE:  # its list of cases keeps its order, though a case may have been split
            d, offsets = self._old.dimensions(side).get(CASE, 0), np.full(len(values), _NOWHERE)
            held = np.array(before.cases or [0]) * self._old.strides[d]
            offsets[now.cases[: len(held)]] = held
            return offsets
        if key not in before.axes:  # it was fixed, and its results belong at that value
            here = identity(before.options.get(key))
            return np.array([0 if identity(value) == here else _NOWHERE for value in values])
        d, index = self._old.dimensions(side)[key], np.arange(len(values))
        return np.where(index < self._old.shape[d], index * self._old.strides[d], _NOWHERE)

    def of(self, cells: Vector) -> Vector:
        """Negative for a cell that is new, or whose result is dropped."""
        index = np.unravel_index(cells, self._new.shape)
        total = np.where(index[-1] < self._old.shape[-1], index[-1], _NOWHERE)
        for label, side in zip(index, SIDES, strict=False):
            labels, axes = self._tables[side]
            total += labels[label]
            for d, offsets in axes.items():
                total += offsets[label, index[d]]
        return total


def renamed(old: Store, grid: Grid) -> dict[str, str]:
    """The name in `grid` of each recorded variable of `old` that is to stay."""
    names, held = grid.variables(), old.records()
    return {
        then: names[k] for k, then in old.grid.variables().items() if then in held and k in names
    }


def carry_over(old: Store, new: Store, origins: Origins) -> None:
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
                target.save_sparing(chunk, block, source)
        target.folder.sync()


def results_affected(store: Store, change: Change) -> bool:
    """Whether `change` touches any run that did not fail. If not, there is nothing to lose."""
    grid, status = store.grid, store.variable("status")
    labels = [entry.label for entry in store.manifest.entries(change.side)]
    for chunk in status.chunks:
        codes = status.load(chunk)
        made = np.flatnonzero((codes > Status.skipped) & ~np.isin(codes, FAILED))
        index = np.unravel_index(status.cells(chunk)[made], grid.shape)
        touched = index[SIDES.index(change.side)] == labels.index(change.label)
        if change.only:
            key, indices = store.manifest.sharing(change.side, *change.only)
            touched &= np.isin(index[grid.dimensions(change.side)[key]], indices)
        if touched.any():
            return True
    return False
