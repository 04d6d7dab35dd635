"""The runs still to be made, and the choice of the next batch.

One run of every segment goes first. That times it, and shows early whether anything works. After
that the slowest segments go first, so that no long run is left for the end. Brief ones keep the
grid's order, so that a chunk of the store is filled at one time.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ...base.arrays import Vector
from ...base.status import Status
from ..planning.plan import Plan
from ..spec.resources import Resources
from ..store.combination import Combination
from ..store.store import FAILED, Store
from ..store.writable import Finished
from .gate import Gate
from .segments import Segment, Segments

_BATCH_RUNS = 1 << 18
_BATCH_BYTES = 16 << 20
_FIRST_WINDOW = 256  # A segment looks up this many runs at first, to save memory.
_SHORTEST = 0.05  # Fewer seconds of work are not worth a batch of their own.
_BRIEF = 0.001  # A run of fewer seconds holds nothing up, wherever it comes.
_GOOD = [status for status in Status if status > Status.skipped and status not in FAILED]


class Backlog:
    """The pending runs that are in no batch, and how long the finished ones took."""

    def __init__(self, plan: Plan, store: Store) -> None:
        self._store, self.sides, combinations = store, store.grid.sides, store.grid.combinations
        self.counts = {combination: np.zeros(len(Status), np.int64) for combination in combinations}
        """How many runs of each combination had each status at the start."""
        self._segments = {c: Segments(plan, c, len(combinations)) for c in combinations}
        self.gate = Gate(store)
        for combination, segments in self._segments.items():
            for runs in combination.windows():
                statuses = store.statuses(combination, runs)
                self.counts[combination] += np.bincount(statuses, minlength=len(Status))
                is_due = store.is_due(combination, runs, statuses)
                is_held = self.gate.holds(combination, runs[is_due])
                for segment, which in segments.split(runs):
                    count = int(np.count_nonzero(is_due[which]))
                    segment.waiting += 0 if is_held else count
                    segment.held += count if is_held else 0
        self.succeeded = {c for c, counts in self.counts.items() if counts[_GOOD].any()}
        """The combinations of which some run has ended without failing, now or earlier."""
        every = itertools.chain(*self._segments.values())
        self.segments = [segment for segment in every if segment.waiting or segment.held]
        self.segments.sort(key=lambda segment: -segment.memory)
        for segment in (segment for segment in self.segments if segment.waiting):
            segment.not_looked_up = self._pending(segment)
        self.admit(self.gate.opened())
        self._apart: dict[tuple[Combination, int], Segment] = {}
        self._row_bytes = 64 + 8 * sum(store.variable(name).width for name in store.records())

    def _pending(self, segment: Segment) -> Iterator[Vector]:
        """Yield the pending runs of `segment` in pieces.

        The store is read only if some are done.
        """
        windows = self._segments[segment.combination].windows(segment, _FIRST_WINDOW)
        if segment.waiting == segment.last - segment.first:
            return windows
        store, its = self._store, segment.combination
        return (runs[store.is_due(its, runs, store.statuses(its, runs))] for runs in windows)

    def admit(self, leaving: Iterable[tuple[Combination, Vector, Vector]]) -> None:
        """Take up the runs that the gate lets out."""
        for combination, runs, can_run in leaving:
            for segment, which in self.split(combination, runs):
                segment.held -= len(its := runs[which])
                if (ready := its[can_run[which]]).size:
                    segment.put_back(ready)

    @property
    def waiting(self) -> int:
        """How many runs could be begun now."""
        return sum(segment.waiting for segment in self.segments)

    @property
    def left(self) -> int:
        """How many runs are in no batch, and have no result yet."""
        failed = sum(len(finished.runs) for finished in self.gate.failed)
        return failed + sum(segment.waiting + segment.held for segment in self.segments)

    def seconds(self, weights: Mapping[Segment, float]) -> float:
        """Return how long one slot would need for the waiting runs of the segments in `weights`.

        A segment's time is multiplied by its weight. One that has no timing counts as average.
        """
        known = [segment.seconds for segment in self.segments if segment.seconds]
        typical = float(np.mean(known)) if known else math.inf
        counts = ((s, (s.waiting + s.held) * weight) for s, weight in weights.items())
        return sum(count * (segment.seconds or typical) for segment, count in counts if count)

    def give_back(self, combination: Combination, runs: Vector) -> None:
        """Make `runs` wait again, because their batch did not finish them."""
        if self._apart and len(runs) == 1 and (own := self._apart.get((combination, runs.item()))):
            own.put_back(runs)
            return
        for segment, which in self._segments[combination].split(runs):
            segment.put_back(runs[which])

    def split(
        self, combination: Combination, runs: Vector
    ) -> Iterator[tuple[Segment, Vector | slice]]:
        """Yield each segment that has some of `runs`, and where among `runs` those are."""
        return self._segments[combination].split(runs)

    def set_apart(self, home: Segment, run: int, need: Resources, seconds: float) -> None:
        """Make a run wait in a segment of its own, with this `need` and this expected time."""
        segment = Segment(home.combination, run, run + 1, need, home.estimate, is_apart=True)
        segment.timed_runs, segment.timed_seconds = 1, max(seconds, home.seconds)
        segment.put_back(np.array([run]))
        self._apart[home.combination, run] = segment
        self.segments.append(segment)

    def note(self, finished: Finished) -> None:
        """Note how the runs went, and their times. Each call halves the weight of older timings."""
        combination, runs, results = finished
        if combination not in self.succeeded and np.isin(results.column("status"), _GOOD).any():
            self.succeeded.add(combination)
        seconds = results.column("seconds")
        for segment, which in self.split(combination, runs):
            segment.timed_runs = segment.timed_runs / 2 + len(runs[which])
            segment.timed_seconds = segment.timed_seconds / 2 + float(np.nansum(seconds[which]))

    def still_running(self, combination: Combination, runs: Vector, seconds: float) -> None:
        """Note that `runs` have taken `seconds` already, and have not ended."""
        for segment, _ in self._segments[combination].split(runs):
            segment.at_least = max(segment.at_least, seconds)

    def batch_seconds(self, ready: list[Segment], most: float, slots: int) -> float:
        """Return how long the next batch may last. Batches shrink so that slots finish together."""
        return min(most, max(self.seconds(dict.fromkeys(ready, 1)) / (2 * slots), _SHORTEST))

    def next_batch(
        self, ready: list[Segment], seconds: float, slots: int, most: int
    ) -> tuple[Segment, Vector]:
        """Take about `seconds` of work, and at most `most` runs, from the `ready` segments.

        The runs are returned with the one of their segments that needs the most memory.
        """
        if fresh := [segment for segment in ready if not segment.probed]:
            count = min(math.ceil(len(self.segments) / (4 * slots)), most)
            chosen = _can_share_batch(fresh)[:count]
            for segment in chosen:
                segment.probed = True
            return _take_runs(dict.fromkeys(chosen, 1))

        most = min(most, _BATCH_RUNS, max(_BATCH_BYTES // self._row_bytes, 1))
        ready.sort(key=lambda segment: -max(segment.seconds, _BRIEF if segment.timed_runs else 0))
        counts: dict[Segment, int] = {}
        for segment in _can_share_batch(ready):
            fitting = int(seconds / segment.seconds) if segment.timed_runs else 0
            if counts and not min(fitting, most):
                break
            counts[segment] = count = min(max(fitting, 1), segment.waiting, most)
            seconds, most = seconds - count * segment.seconds, most - count
            if not fitting:
                break
        return _take_runs(counts)


def _can_share_batch(segments: list[Segment]) -> list[Segment]:
    """Return the first of `segments`, and those that are enough like it to share its batch."""
    first, memory = segments[0], segments[0].memory
    if first.is_apart:
        return [first]
    same = (
        s
        for s in segments
        if s.combination is first.combination and s.resources is first.resources and not s.is_apart
    )
    return [segment for segment in same if memory / 2 <= segment.memory <= memory * 1.1]


def _take_runs(counts: dict[Segment, int]) -> tuple[Segment, Vector]:
    """Take the given number of runs out of each segment, and return them as `next_batch` does."""
    runs = np.concatenate([segment.take(count) for segment, count in counts.items()])
    return max(counts, key=lambda segment: segment.memory), runs
