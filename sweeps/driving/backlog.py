"""The runs still to be made, and the choice of the next batch.

One run of every segment goes first. That times it, and shows early whether anything works. After
that the slowest segments go first, so that no long run is left for the end. Brief ones keep the
grid's order, so that a chunk of the store is filled at one time.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ...base.arrays import Vector
from ...base.status import Status
from ..planning.plan import Plan
from ..store.combination import Combination
from ..store.store import Store
from .segments import Segment, Segments

_BATCH_RUNS = 1 << 18
_BATCH_BYTES = 16 << 20
_FIRST_WINDOW = 256  # A segment looks up this many runs at first, to save memory.
_SHORTEST = 0.05  # Fewer seconds of work are not worth a batch of their own.
_BRIEF = 0.001  # A run of fewer seconds holds nothing up, wherever it comes.


class Backlog:
    """The pending runs that are in no batch, and how long the finished ones took."""

    def __init__(self, plan: Plan, store: Store) -> None:
        self._store, self.sides, combinations = store, store.grid.sides, store.grid.combinations
        self.counts = {combination: np.zeros(len(Status), np.int64) for combination in combinations}
        """How many runs of each combination had each status at the start."""
        self._segments = {c: Segments(plan, c, len(combinations)) for c in combinations}
        for combination, segments in self._segments.items():
            for runs in combination.windows():
                statuses = store.statuses(combination, runs)
                self.counts[combination] += np.bincount(statuses, minlength=len(Status))
                is_due = store.is_due(combination, runs, statuses)
                for segment, which in segments.split(runs):
                    segment.waiting += int(np.count_nonzero(is_due[which]))
        self.segments = [s for segments in self._segments.values() for s in segments if s.waiting]
        self.segments.sort(key=lambda segment: -segment.memory)
        for segment in self.segments:
            segment.not_looked_up = self._pending(segment)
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

    @property
    def waiting(self) -> int:
        return sum(segment.waiting for segment in self.segments)

    def seconds(self, weights: Mapping[Segment, float]) -> float:
        """Return how long one slot would need for the waiting runs of the segments in `weights`.

        A segment's time is multiplied by its weight. One that has no timing counts as average.
        """
        known = [segment.seconds for segment in self.segments if segment.seconds]
        typical = float(np.mean(known)) if known else math.inf
        return sum(s.waiting * (s.seconds or typical) * w for s, w in weights.items() if s.waiting)

    def give_back(self, combination: Combination, runs: Vector) -> None:
        """Make `runs` wait again, because their batch did not finish them."""
        for segment, which in self._segments[combination].split(runs):
            segment.looked_up.appendleft(runs[which])
            segment.waiting += len(segment.looked_up[0])
            segment.probed = segment.probed and bool(segment.seconds)

    def time(self, combination: Combination, runs: Vector, seconds: Vector) -> None:
        """Note how long the finished `runs` took. Each call halves the weight of older timings."""
        for segment, which in self._segments[combination].split(runs):
            segment.timed_runs = segment.timed_runs / 2 + len(runs[which])
            segment.timed_seconds = segment.timed_seconds / 2 + float(np.nansum(seconds[which]))

    def still_running(self, combination: Combination, runs: Vector, seconds: float) -> None:
        """Note that `runs` have taken `seconds` already, and have not ended."""
        for segment, _ in self._segments[combination].split(runs):
            segment.at_least = max(segment.at_least, seconds)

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

        # Towards the end the batches shrink, so that the workers finish together.
        left = self.seconds(dict.fromkeys(ready, 1))
        seconds = min(seconds, max(left / (2 * slots), _SHORTEST))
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
    same = (
        s for s in segments if s.combination is first.combination and s.resources is first.resources
    )
    return [segment for segment in same if memory / 2 <= segment.memory <= memory * 1.1]


def _take_runs(counts: dict[Segment, int]) -> tuple[Segment, Vector]:
    """Take the given number of runs out of each segment, and return them as `next_batch` does."""
    runs = np.concatenate([segment.take(count) for segment, count in counts.items()])
    return max(counts, key=lambda segment: segment.memory), runs
