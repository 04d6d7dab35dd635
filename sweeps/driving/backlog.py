"""The runs still to be made, and the choice of the next batch.

Each pair's settings are cut into a few *segments*, which is as finely as time and memory are
estimated. One run of every segment goes first. That times it, and shows early whether anything
works. After that the slowest segments go first, so that no long run is left for the end. Brief ones
keep the grid's order, so that a chunk of the store is filled at one time.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...kernels.arithmetic import Vector
from ...solvers.status import Status
from ..planning.plan import RUNNER_BYTES, Plan
from ..store.grid import Pair, stretches
from ..store.store import Store

_SEGMENTS = 256
_BATCH_RUNS = 1 << 18
_BATCH_BYTES = 16 << 20
_OVERHEAD = 1e-6  # seconds, the least that any run is taken to cost
_FIRST_WINDOW = 256  # runs that a segment looks up first, so that a probed segment holds few
_SHORTEST = 0.05  # seconds of work that are worth a task of their own
_BRIEF = 0.001  # seconds for a run that holds nothing up, wherever it comes


@dataclass(eq=False)
class Segment:
    pair: Pair
    first: int
    last: int
    memory: int
    waiting: int = 0
    """Runs that are pending and in no batch."""
    probed: bool = False
    timed_runs: float = 0.0
    timed_seconds: float = 0.0
    at_least: float = 0.0
    """How long an unfinished run has taken already."""
    at_hand: deque[Vector] = field(default_factory=deque)
    further: Iterator[Vector] = field(default_factory=lambda: iter(()))

    @property
    def seconds(self) -> float:
        """For one run."""
        if not self.timed_runs:
            return self.at_least
        return self.timed_seconds / self.timed_runs + _OVERHEAD

    def take(self, count: int) -> Vector:
        pieces, count = [], min(count, self.waiting)
        self.waiting -= count
        while count:
            piece = self.at_hand.popleft() if self.at_hand else next(self.further)
            pieces.append(piece[:count])
            if len(piece) > count:
                self.at_hand.appendleft(piece[count:])
            count -= len(pieces[-1])
        return np.concatenate(pieces)


@dataclass(frozen=True)
class Share:
    """The runs for one batch."""

    pair: Pair
    runs: Vector
    memory: int


class Backlog:
    def __init__(self, plan: Plan, store: Store) -> None:
        self._store, pairs = store, store.grid.pairs
        self.counts = {pair: np.zeros(len(Status), np.int64) for pair in pairs}
        """How many runs of each pair had each status at the start."""
        self._segments = {
            pair: _segments(plan, pair, max(_SEGMENTS // len(pairs), 1)) for pair in pairs
        }
        for pair in pairs:
            self._count(pair)
        self.segments = [s for segments in self._segments.values() for s in segments if s.waiting]
        self.segments.sort(key=lambda segment: -segment.memory)
        self._row_bytes = 64 + 8 * sum(store.variable(name).width for name in store.records())

    def _count(self, pair: Pair) -> None:
        segments = self._segments[pair]
        for runs in pair.windows():
            statuses = self._store.statuses(pair, runs)
            self.counts[pair] += np.bincount(statuses, minlength=len(Status))
            for segment, which in self._by_segment(pair, runs):
                segment.waiting += int(np.count_nonzero(statuses[which] == Status.pending))
        for segment in segments:
            segment.further = self._pending(segment)

    def _pending(self, segment: Segment) -> Iterator[Vector]:
        windows = segment.pair.windows(segment.first, segment.last, _FIRST_WINDOW)
        if segment.waiting == segment.last - segment.first:
            return windows
        return (runs[self._store.statuses(segment.pair, runs) == 0] for runs in windows)

    def _by_segment(self, pair: Pair, runs: Vector) -> Iterator[tuple[Segment, slice]]:
        """`runs` in stretches that each lie in one segment."""
        segments = self._segments[pair]
        numbers = np.searchsorted([segment.last for segment in segments], runs, side="right")
        for which in stretches(numbers):
            yield segments[numbers[which.start]], which

    @property
    def waiting(self) -> int:
        return sum(segment.waiting for segment in self.segments)

    def seconds(self) -> float:
        """Of one processor for the runs that are waiting, with untimed segments as average."""
        known = [segment.seconds for segment in self.segments if segment.seconds]
        typical = float(np.mean(known)) if known else math.inf
        return sum(s.waiting * (s.seconds or typical) for s in self.segments if s.waiting)

    def give_back(self, pair: Pair, runs: Vector) -> None:
        for segment, which in self._by_segment(pair, runs):
            segment.at_hand.appendleft(runs[which])
            segment.waiting += which.stop - which.start
            segment.probed = segment.probed and bool(segment.seconds)

    def time(self, pair: Pair, runs: Vector, seconds: Vector) -> None:
        """Learn from finished runs. Older timings count for half each time."""
        for segment, which in self._by_segment(pair, runs):
            segment.timed_runs = segment.timed_runs / 2 + which.stop - which.start
            segment.timed_seconds = segment.timed_seconds / 2 + float(np.nansum(seconds[which]))

    def still_running(self, pair: Pair, runs: Vector, seconds: float) -> None:
        for segment, _ in self._by_segment(pair, runs):
            segment.at_least = max(segment.at_least, seconds)

    def next_share(self, seconds: float, slots: int, most: int, room: float) -> Share | None:
        """About `seconds` of work, in at most `most` runs that each fit in `room` bytes."""
        ready = [segment for segment in self.segments if segment.waiting and segment.memory <= room]
        if not ready:
            return None
        if fresh := [segment for segment in ready if not segment.probed]:
            count = min(math.ceil(len(self.segments) / (4 * slots)), most)
            chosen = _alike(fresh)[:count]
            for segment in chosen:
                segment.probed = True
            return _share(dict.fromkeys(chosen, 1))

        # Towards the end the batches shrink, so that the workers finish together.
        seconds = min(seconds, max(self.seconds() / (2 * slots), _SHORTEST))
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
    pair, memory = segments[0].pair, segments[0].memory
    return [s for s in segments if s.pair is pair and memory / 2 <= s.memory <= memory * 1.1]


def _share(counts: dict[Segment, int]) -> Share:
    runs = np.concatenate([segment.take(count) for segment, count in counts.items()])
    return Share(next(iter(counts)).pair, runs, max(segment.memory for segment in counts))


def _segments(plan: Plan, pair: Pair, most: int) -> list[Segment]:
    problem, solver = pair.labels
    assessment = plan.assessments[problem]
    needs = assessment.needs[solver]
    sampled = np.add.outer(np.array(assessment.settings) * pair.solver.size, needs.solver_settings)
    count, segments = min(pair.settings, most), []
    for first, last in itertools.pairwise(pair.settings * i // count for i in range(count + 1)):
        within = needs.memory[(first <= sampled) & (sampled < last)]
        memory = (within if within.size == last - first else needs.memory).max(initial=0)
        segments.append(
            Segment(pair, first * pair.starts, last * pair.starts, RUNNER_BYTES + int(memory))
        )
    return segments
