"""The runs that a sweep asks for, and the cells that each of them fills.

A *combination* is one table from each side. Its runs are numbered by their settings and then by
their starts. A run that does not depend on an axis fills a cell at each value of that axis, and
those cells are its *copies*.
"""

import base64
import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ...base.arrays import Matrix, Vector
from ..spec.table import Labels
from .entry import Entry

WINDOW = 1 << 18  # This many cells are handled at a time.


class Selection:
    """The settings that one table asks for, as positions along its side's dimensions."""

    def __init__(
        self,
        entry: Entry,
        dimension: int,
        number: int,
        axes: Mapping[str, int],
        shape: Sequence[int],
        strides: Sequence[int],
    ) -> None:
        """`entry` stands at `number` along `dimension`. `axes` has its side's other dimensions."""
        self.entry, self.dimension, self.number = entry, dimension, number
        self._strides, self._base = strides, number * strides[dimension]
        self._factors: list[tuple[list[int], Any]] = []
        """For each factor: its dimensions, and the offset of each of its rows."""
        for factor in entry.request.asked or ():
            offsets = sum(np.array(at, int) * strides[axes[key]] for key, at in factor.items())
            self._factors.append(([axes[key] for key in factor], offsets))
        self.size = math.prod(np.size(offsets) for _, offsets in self._factors)
        unused = (d for key, d in axes.items() if key not in entry.placement.axes)
        self.repeats = _all_sums([np.arange(shape[d]) * strides[d] for d in unused])
        """The offsets of a run's copies."""

    def offsets(self, settings: Vector) -> Vector:
        """Return what each of the table's `settings` adds to the number of a cell."""
        total = np.full(settings.shape, self._base)
        if numbering := self.entry.request.numbering:
            lengths, places = np.transpose(numbering)
            index, order = np.array(np.unravel_index(settings, lengths)), np.argsort(places)
            settings = np.ravel_multi_index(tuple(index[order]), lengths[order])
        for _, offsets in reversed(self._factors):
            settings, position = np.divmod(settings, np.size(offsets))
            total += np.take(offsets, position)
        return total

    def holds(self, index: list[Vector]) -> Vector:
        """Whether the table asks for the cells with these indices along each dimension."""
        mask = np.ones(index[0].shape, bool)
        for dims, offsets in self._factors:
            mask &= np.isin(sum(index[d] * self._strides[d] for d in dims), offsets)
        return mask

    def first_copies(self, index: list[Vector]) -> Vector:
        """Return the `offsets` of the settings of which the cells with these indices are copies."""
        steps = (index[d] * self._strides[d] for dims, _ in self._factors for d in dims)
        return sum(steps, np.full(index[0].shape, self._base))


def _all_sums(offsets: Sequence[Vector]) -> Vector:
    """Return every sum of one number from each of `offsets`."""
    return reduce(np.add.outer, offsets, np.zeros(1, np.int64)).ravel()


def packed(mask: Matrix) -> str:
    """Return a mask of settings in the form in which a manifest keeps it."""
    return base64.b64encode(zlib.compress(np.packbits(mask).tobytes())).decode()


def packed_numbers(numbers: Vector) -> str:
    """Return a whole number for each setting in the form in which a manifest keeps them."""
    steps = np.diff(numbers, prepend=0).astype("<i8")
    return base64.b64encode(zlib.compress(steps.tobytes())).decode()


def unpacked_numbers(text: str) -> Vector:
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), "<i8").cumsum()


@dataclass(frozen=True, eq=False)
class Combination:
    labels: Labels
    selections: tuple[Selection, ...]
    starts: int
    packed_mask: str | None
    packed_counts: str | None = None

    @property
    def numbers(self) -> tuple[int, ...]:
        """The position of each of its labels along its side."""
        return tuple(selection.number for selection in self.selections)

    @cached_property
    def settings(self) -> int:
        return math.prod(selection.size for selection in self.selections)

    @property
    def runs(self) -> int:
        """How many runs are numbered, with those that ``where`` leaves out."""
        return self.settings * self.starts

    @cached_property
    def counts(self) -> Vector | None:
        """How many starts of each setting are asked for, or None if all of every setting are."""
        if self.packed_counts is not None:
            return np.minimum(unpacked_numbers(self.packed_counts), self.starts)
        if self.packed_mask is None:
            return None
        bits = np.frombuffer(zlib.decompress(base64.b64decode(self.packed_mask)), np.uint8)
        return np.unpackbits(bits, count=self.settings).astype(np.int64) * self.starts

    @property
    def count(self) -> int:
        """How many runs are asked for."""
        return self.runs if self.counts is None else int(self.counts.sum())

    @property
    def asked_settings(self) -> int:
        return self.settings if self.counts is None else int(np.count_nonzero(self.counts))

    def run(self, number: int) -> int:
        """Return the run that comes at `number` among those that are asked for."""
        if self.counts is None:
            return number
        ends = self.counts.cumsum()
        setting = int(ends.searchsorted(number, side="right"))
        return setting * self.starts + number - int(ends[setting] - self.counts[setting])

    def counts_at(self, index: list[Vector]) -> Vector:
        """Return the `counts` of the settings at these indices along each dimension."""
        cells = sum(selection.first_copies(index) for selection in self.selections)
        known, counts = self._counts_by_offset
        places = known.searchsorted(cells).clip(max=len(known) - 1)
        return np.where(known[places] == cells, counts[places], 0)

    @cached_property
    def _counts_by_offset(self) -> tuple[Vector, Vector]:
        assert self.counts is not None
        offsets = self.offsets(settings := np.flatnonzero(self.counts))
        order = np.argsort(offsets)
        return offsets[order], self.counts[settings[order]]

    def offsets(self, settings: Vector) -> Vector:
        """Return the cell of the first start of each of `settings`."""
        total = np.zeros(settings.shape, np.int64)
        for selection in reversed(self.selections):
            settings, own = np.divmod(settings, selection.size)
            total += selection.offsets(own)
        return total

    @cached_property
    def repeats(self) -> Vector:
        return _all_sums([selection.repeats for selection in self.selections])

    def is_outdated(self, generations: Vector) -> Vector:
        """Whether runs of these generations had another revision of any of the tables."""
        outdated = np.zeros(generations.shape, bool)
        for selection in self.selections:
            revisions = selection.entry.provenance.revisions
            outdated |= np.take(revisions, generations, mode="clip") != revisions[-1]
        return outdated

    def cells(self, runs: Vector) -> Matrix:
        """Return a row for each run, with the cell of each of its copies."""
        settings, start = np.divmod(runs, self.starts)
        changes = np.flatnonzero(np.diff(settings, prepend=-1))  # Neighbours share a setting.
        offsets = self.offsets(settings[changes])
        first = np.repeat(offsets, np.diff(changes, append=len(runs))) + start
        return np.asarray(first[:, None] + self.repeats)

    def windows(
        self, first: int = 0, last: int | None = None, width: int = WINDOW
    ) -> Iterator[Vector]:
        """Yield the runs asked for from `first` up to `last`, in pieces whose cells fit in memory.

        The pieces double in length from `width`.
        """
        last, widest = self.runs if last is None else last, max(WINDOW // len(self.repeats), 1)
        while first < last:
            width = min(width, widest, last - first)
            runs = np.arange(first, first + width)
            if self.counts is not None:
                runs = runs[runs % self.starts < self.counts[runs // self.starts]]
            if runs.size:
                yield runs
            first, width = first + width, 2 * width
