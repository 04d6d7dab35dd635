"""The mean of one metric at each setting, and the best settings, kept fresh as a store fills.

Of each chunk, only the totals of the settings that are drawn or among the best are kept. A chunk is
read again only if its file changes. Its failures are tallied in the same reading.
"""

import time
from typing import NamedTuple

import numpy as np

from ...base.arrays import Vector
from ...base.status import Status
from ..comparing import ranking
from ..store.disk import Stamp, stamp
from ..store.store import Store
from . import setbacks
from .metrics import Metric
from .settings import Settings

MOST_GROUPS, MOST_PLACES = 100, 5
_TOTALS = np.dtype([("row", "i8"), ("done", "i8"), ("counted", "i8"), ("sum", "f8"), ("top", "f8")])
"""The totals over the runs of one setting. `top` is the best single value."""


class _Chunk(NamedTuple):
    stamp: Stamp
    totals: Vector
    done: int
    counted: int
    setbacks: Vector


def means(totals: Vector) -> Vector:
    with np.errstate(invalid="ignore"):
        return np.asarray(totals["sum"] / totals["counted"])


class Standings:
    def __init__(self, store: Store, settings: Settings, metric: Metric) -> None:
        self._store, self._settings, self._metric = store, settings, metric
        self._best_of: np.ufunc = np.fmax if metric.highest else np.fmin
        self._chunks: dict[int, _Chunk] = {}
        self.totals = np.zeros(0, _TOTALS)
        self.setbacks = np.zeros(0, setbacks.TALLY)
        self.done, self.counted = 0, 0
        """How many finished runs have been read, and how many of those have a value."""

    def catch_up(self, seconds: float) -> bool:
        """Read the changed chunks for about `seconds` at most. Return whether there were any."""
        status, deadline = self._store.variable("status"), time.monotonic() + seconds
        changed = False
        for chunk in status.chunks:
            now = stamp(status.first_file(chunk))
            if now != (self._chunks[chunk].stamp if chunk in self._chunks else None):
                with np.errstate(all="ignore"):
                    self._chunks[chunk], changed = self._read(chunk, now), True
                if time.monotonic() > deadline:
                    break
        if changed:
            _, totals, done, counted, tallies = zip(*self._chunks.values(), strict=True)
            self.totals = self._joined(np.concatenate(totals))
            self.setbacks = np.concatenate(tallies)
            self.done, self.counted = sum(done), sum(counted)
        return changed

    def _read(self, chunk: int, now: Stamp) -> _Chunk:
        """Total up one chunk. This relies on a chunk having the same starts of all its settings."""
        store, settings = self._store, self._settings
        status, starts = store.variable("status"), store.manifest.starts
        cells, width = status.cells(chunk), status.shape_of(chunk)[-1]
        statuses = status.load(chunk)  # It is written last, so it must be read first.
        values = self._metric.read(store, cells, statuses)
        asked = store.manifest.asked_starts - cells[0] % starts
        arrays = cells, statuses, values
        cells, statuses, values = (a.reshape(-1, width)[:, : max(asked, 0)] for a in arrays)

        totals, counts = np.zeros(len(values), _TOTALS), values == values
        totals["row"] = rows = arrays[0][::width] // starts
        totals["done"] = (statuses > int(Status.skipped)).sum(axis=1)
        totals["counted"], totals["sum"] = counts.sum(axis=1), values.sum(axis=1, where=counts)
        totals["top"] = self._best_of.reduce(values, axis=1, initial=np.nan)
        is_shown = (totals["done"] > 0) & settings.grid.asked(rows)
        is_own = is_shown & settings.is_original(rows)
        tallies = setbacks.tallied(store, cells[is_own], statuses[is_own])
        own, totals = totals[is_own], totals[is_shown]
        if width == starts:  # Otherwise, other chunks have a say in which settings are the best.
            kept = np.isin(totals["row"], settings.drawn)
            kept[self.leaders(totals)[0]] = True
            totals = totals[kept]
        return _Chunk(now, totals, int(own["done"].sum()), int(own["counted"].sum()), tallies)

    def _joined(self, pieces: Vector) -> Vector:
        """Add up the totals that several chunks have for the same setting."""
        pieces = pieces[np.argsort(pieces["row"], kind="stable")]
        edges = np.flatnonzero(np.diff(pieces["row"], prepend=-1))
        totals: Vector = pieces[edges]
        with np.errstate(all="ignore"):
            for name in ("done", "counted", "sum"):
                totals[name] = np.add.reduceat(pieces[name], edges)
        totals["top"] = self._best_of.reduceat(pieces["top"], edges)
        return totals

    def leaders(self, totals: Vector) -> tuple[Vector, Vector]:
        """Return where in `totals` the best settings of each group are, and their groups.

        A *group* is a set of settings that can be compared. One group more than `MOST_GROUPS` is
        returned, so that the caller can tell that some are left out.
        """
        settings, apart = self._settings, self._metric.apart
        if apart is None:
            return np.zeros(0, int), np.zeros(0, int)
        index = settings.index(totals["row"])
        is_copy = ~settings.depends(index) & (index > 0)
        if 0 not in apart:  # A task that ignores an option competes at every value of it.
            is_copy[list(apart)] = False
        able = np.flatnonzero(~is_copy.any(axis=0) & (totals["counted"] > 0))
        groups, totals = settings.groups(index, apart)[able], totals[able]
        shares = totals["counted"] / np.maximum(self._store.grid.asked_starts(totals["row"]), 1)
        order = ranking(groups, means(totals), shares, self._metric.highest, MOST_PLACES)
        numbers = np.unique(groups[order], return_inverse=True)[1]
        return able[order][numbers <= MOST_GROUPS], numbers[numbers <= MOST_GROUPS]
