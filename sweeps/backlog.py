"""The runs still to be made, and the choice of the next batch.

Each pair's settings are cut into a few *lanes*, which is as finely as time and memory are
estimated. One run of every lane goes first. That times it, and shows early whether anything works.
After that the slowest lanes go first, so that no long run is left for the end. Brief ones keep the
grid's order, so that a chunk of the store is filled at one time.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..problems.interface.arithmetic import Vector
from ..solvers.status import Status
from .plan import RUNNER_BYTES, Plan
from .store.grid import Pair, stretches
from .store.store import Store

_LANES = 256
_BATCH_RUNS = 1 << 18
_BATCH_BYTES = 16 << 20
_OVERHEAD = 1e-6  # seconds, the least that any run is taken to cost
_FIRST_WINDOW = 256  # runs that a lane looks up first, so that a probed lane holds few
_SHORTEST = 0.05  # seconds of work that are worth a task of their own
_BRIEF = 0.001  # seconds for a run that holds nothing up, wherever it comes


@dataclass(eq=False)
class Lane:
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
        return (
            self.timed_seconds / self.timed_runs + _OVERHEAD if self.timed_runs else self.at_least
        )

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
        """How many runs of each pair had each status at the outset."""
        self._lanes = {pair: _lanes(plan, pair, max(_LANES // len(pairs), 1)) for pair in pairs}
        self.lanes = [lane for lanes in self._lanes.values() for lane in lanes]
        for pair in pairs:
            self._count(pair)
        self.lanes.sort(key=lambda lane: -lane.memory)
        self._row_bytes = 64 + 8 * sum(store.variable(name).width for name in store.records())

    def _count(self, pair: Pair) -> None:
        lanes = self._lanes[pair]
        for runs in pair.windows():
            statuses = self._store.statuses(pair, runs)
            self.counts[pair] += np.bincount(statuses, minlength=len(Status))
            for lane, which in self._by_lane(pair, runs):
                lane.waiting += int(np.count_nonzero(statuses[which] == Status.pending))
        for lane in lanes:
            lane.further = self._pending(lane, lane.waiting == lane.last - lane.first)

    def _pending(self, lane: Lane, untouched: bool) -> Iterator[Vector]:
        for runs in lane.pair.windows(lane.first, lane.last, _FIRST_WINDOW):
            yield runs if untouched else runs[self._store.statuses(lane.pair, runs) == 0]

    def _by_lane(self, pair: Pair, runs: Vector) -> Iterator[tuple[Lane, slice]]:
        """`runs` in stretches that each lie in one lane."""
        lanes = self._lanes[pair]
        numbers = np.searchsorted([lane.last for lane in lanes], runs, side="right")
        for which in stretches(numbers):
            yield lanes[numbers[which.start]], which

    @property
    def waiting(self) -> int:
        return sum(lane.waiting for lane in self.lanes)

    def seconds(self) -> float:
        """Of one processor for the runs that are waiting, untimed lanes being taken as average."""
        known = [lane.seconds for lane in self.lanes if lane.seconds]
        typical = float(np.mean(known)) if known else math.inf
        return sum(lane.waiting * (lane.seconds or typical) for lane in self.lanes if lane.waiting)

    def give_back(self, pair: Pair, runs: Vector) -> None:
        for lane, which in self._by_lane(pair, runs):
            lane.at_hand.appendleft(runs[which])
            lane.waiting += which.stop - which.start
            lane.probed = lane.probed and bool(lane.seconds)

    def time(self, pair: Pair, runs: Vector, seconds: Vector) -> None:
        """Learn from finished runs. Older timings count for half each time."""
        for lane, which in self._by_lane(pair, runs):
            lane.timed_runs = lane.timed_runs / 2 + which.stop - which.start
            lane.timed_seconds = lane.timed_seconds / 2 + float(np.nansum(seconds[which]))

    def still_running(self, pair: Pair, runs: Vector, seconds: float) -> None:
        for lane, _ in self._by_lane(pair, runs):
            lane.at_least = max(lane.at_least, seconds)

    def next_share(self, seconds: float, slots: int, most: int, room: float) -> Share | None:
        """About `seconds` of work, in at most `most` runs that each fit in `room` bytes."""
        ready = [lane for lane in self.lanes if lane.waiting and lane.memory <= room]
        if not ready:
            return None
        if fresh := [lane for lane in ready if not lane.probed]:
            count = min(math.ceil(len(self.lanes) / (4 * slots)), most)
            chosen = _alike(fresh)[:count]
            for lane in chosen:
                lane.probed = True
            return _share(dict.fromkeys(chosen, 1))

        # Towards the end the batches shrink, so that the workers finish together.
        seconds = min(seconds, max(self.seconds() / (2 * slots), _SHORTEST))
        most = min(most, _BATCH_RUNS, max(_BATCH_BYTES // self._row_bytes, 1))
        ready.sort(key=lambda lane: -max(lane.seconds, _BRIEF * bool(lane.timed_runs)))
        counts: dict[Lane, int] = {}
        for lane in _alike(ready):
            fitting = int(seconds / lane.seconds) if lane.timed_runs else 0
            if counts and not min(fitting, most):
                break
            counts[lane] = count = min(max(fitting, 1), lane.waiting, most)
            seconds, most = seconds - count * lane.seconds, most - count
            if not fitting:
                break
        return _share(counts)


def _alike(lanes: list[Lane]) -> list[Lane]:
    """The first of `lanes`, and those that can share a batch with it."""
    head = lanes[0]
    return [
        n for n in lanes if n.pair is head.pair and head.memory / 2 <= n.memory <= head.memory * 1.1
    ]


def _share(counts: dict[Lane, int]) -> Share:
    runs = np.concatenate([lane.take(count) for lane, count in counts.items()])
    return Share(next(iter(counts)).pair, runs, max(lane.memory for lane in counts))


def _lanes(plan: Plan, pair: Pair, most: int) -> list[Lane]:
    problem, solver = pair.labels
    assessment = plan.assessments[problem]
    needs = assessment.needs[solver]
    sampled = np.add.outer(np.array(assessment.settings) * pair.solver.size, needs.solver_settings)
    count, lanes = min(pair.settings, most), []
    for first, last in itertools.pairwise(pair.settings * i // count for i in range(count + 1)):
        within = needs.memory[(first <= sampled) & (sampled < last)]
        memory = (within if within.size == last - first else needs.memory).max(initial=0)
        lanes.append(
            Lane(pair, first * pair.starts, last * pair.starts, RUNNER_BYTES + int(memory))
        )
    return lanes
