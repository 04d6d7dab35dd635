"""The runs still to be made, and the choice of the next batch.

One run of every segment goes first. That times it, and shows early whether anything works. After
that the slowest segments go first, so that no long run is left for the end. Brief ones keep the
grid's order, so that a chunk of the store is filled at one time.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Vector
from ...base.status import Status
from ..planning.plan import Plan
from ..store.combination import Combination
from ..store.store import Store
from ..user.files import Owner
from ..worker.messages import Stretches
from .segments import Segment, Segments

_BATCH_RUNS = 1 << 18
_BATCH_BYTES = 16 << 20
_FIRST_WINDOW = 256  # runs that a segment looks up first, so that a probed segment holds few
_SHORTEST = 0.05  # seconds of work that are worth a batch of their own
_BRIEF = 0.001  # seconds for a run that holds nothing up, wherever it comes


@dataclass(frozen=True)
class Share:
    """The runs for one batch."""

    combination: Combination
    runs: Stretches
    memory: int
    threads: int


class Backlog:
    def __init__(self, plan: Plan, store: Store) -> None:
        self._store, combinations = store, store.grid.combinations
        self.counts = {combination: np.zeros(len(Status), np.int64) for combination in combinations}
        """How many runs of each combination had each status at the start."""
        self._segments = {
            combination: Segments(plan, combination, len(combinations))
            for combination in combinations
        }
        for combination in combinations:
            self._count(combination)
        self.segments = [s for segments in self._segments.values() for s in segments if s.waiting]
        self.segments.sort(key=lambda segment: -segment.memory)
        self._row_bytes = 64 + 8 * sum(store.variable(name).width for name in store.records())

    def owners(self, combination: Combination) -> tuple[Owner, ...]:
        return tuple(zip(self._store.grid.sides, combination.labels, strict=True))

    def _count(self, combination: Combination) -> None:
        segments = self._segments[combination]
        for runs in combination.windows():
            statuses = self._store.statuses(combination, runs)
            self.counts[combination] += np.bincount(statuses, minlength=len(Status))
            for segment, which in segments.split(runs):
                segment.waiting += int(np.count_nonzero(statuses[which] == Status.pending))
        for segment in (segment for segment in segments if segment.waiting):
            segment.further = self._pending(segment)

    def _pending(self, segment: Segment) -> Iterator[Vector]:
        windows = self._segments[segment.combination].windows(segment, _FIRST_WINDOW)
        if segment.waiting == segment.last - segment.first:
            return windows
        return (runs[self._store.statuses(segment.combination, runs) == 0] for runs in windows)

    @property
    def waiting(self) -> int:
        return sum(segment.waiting for segment in self.segments)

    def seconds(self, among: list[Segment], weight: Callable[[Segment], float]) -> float:
        """Of one slot for the runs that are waiting, with untimed segments as average."""
        known = [segment.seconds for segment in self.segments if segment.seconds]
        typical = float(np.mean(known)) if known else math.inf
        return sum(s.waiting * (s.seconds or typical) * weight(s) for s in among if s.waiting)

    def give_back(self, combination: Combination, runs: Vector) -> None:
        for segment, which in self._segments[combination].split(runs):
            segment.at_hand.appendleft(runs[which])
            segment.waiting += len(segment.at_hand[0])
            segment.probed = segment.probed and bool(segment.seconds)

    def time(self, combination: Combination, runs: Vector, seconds: Vector) -> None:
        """Learn from finished runs. Older timings count for half each time."""
        for segment, which in self._segments[combination].split(runs):
            segment.timed_runs = segment.timed_runs / 2 + len(runs[which])
            segment.timed_seconds = segment.timed_seconds / 2 + float(np.nansum(seconds[which]))

    def still_running(self, combination: Combination, runs: Vector, seconds: float) -> None:
        for segment, _ in self._segments[combination].split(runs):
            segment.at_least = max(segment.at_least, seconds)

    def next_share(self, ready: list[Segment], seconds: float, slots: int, most: int) -> Share:
        """About `seconds` of work, in at most `most` runs, from segments that have some waiting."""
        if fresh := [segment for segment in ready if not segment.probed]:
            count = min(math.ceil(len(self.segments) / (4 * slots)), most)
            chosen = _alike(fresh)[:count]
            for segment in chosen:
                segment.probed = True
            return _share(dict.fromkeys(chosen, 1))

        # Towards the end the batches shrink, so that the workers finish together.
        seconds = min(seconds, max(self.seconds(ready, lambda _: 1) / (2 * slots), _SHORTEST))
        most = min(most, _BATCH_RUNS, max(_BATCH_BYTES // self._row_bytes, 1))
        ready.sort(key=lambda segment: -max(segment.seconds, _BRIEF * bool(segment.timed_runs)))
        counts: dict[Segment, int] = {}
        for segment in _alike(ready):
            fitting = int(seconds / segment.seconds) if segment.timed_runs else 0
            if counts and not min(fitting, most):
                break
            counts[segment] = count = min(max(fitting, 1), segment.waiting, most)
            seconds, most = seconds - count * segment.seconds, most - count
            if not fitting:
                break
        return _share(counts)


def _alike(segments: list[Segment]) -> list[Segment]:
    """The first of `segments`, and those that can share a batch with it."""
    first, memory = segments[0], segments[0].memory
    same = (
        s for s in segments if s.combination is first.combination and s.resources is first.resources
    )
    return [segment for segment in same if memory / 2 <= segment.memory <= memory * 1.1]


def _share(counts: dict[Segment, int]) -> Share:
    runs = np.concatenate([segment.take(count) for segment, count in counts.items()])
    largest = max(counts, key=lambda segment: segment.memory)
    return Share(largest.combination, Stretches(runs), largest.memory, largest.resources.threads)
