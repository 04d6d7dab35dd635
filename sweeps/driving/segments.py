"""Dividing the runs of each combination into a few *segments*.

A segment has the runs from a range of settings that have the same resources. Time and memory are
estimated for each segment, and no more finely.
"""

import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...base.arrays import Vector
from ..planning.plan import RUNNER_BYTES, Plan
from ..spec.resources import Resources
from ..store.combination import Combination
from ..store.grid import stretches

_SEGMENTS = 256  # A whole sweep is cut into about this many ranges of settings.
_OVERHEAD = 1e-6  # Every run is taken to cost at least this many seconds.


@dataclass(eq=False)
class Segment:
    """The runs with these `resources` among those from `first` up to `last`."""

    combination: Combination
    first: int
    last: int
    resources: Resources
    estimate: int
    """wolfepack's own estimate of the bytes that one run needs."""
    is_apart: bool = False
    """True if it has a single run, which has been given more than the others of its range."""
    waiting: int = 0
    """How many of its runs are pending and in no batch."""
    held: int = 0
    """How many more must first wait for runs that they need."""
    probed: bool = False
    """True once a first run has been sent out, to time the segment."""
    timed_runs: float = 0.0
    timed_seconds: float = 0.0
    at_least: float = 0.0
    """The longest time that an unfinished run has taken so far."""
    looked_up: deque[Vector] = field(default_factory=deque)
    """The waiting runs whose numbers are known. The others come from `not_looked_up`."""
    not_looked_up: Iterator[Vector] = field(default_factory=lambda: iter(()))

    @property
    def memory(self) -> int:
        """The bytes for one run: what the user asked for, or else the estimate."""
        return self.resources.memory or self.estimate

    @property
    def seconds(self) -> float:
        """The mean time of one run, or a lower bound if none has finished."""
        if not self.timed_runs:
            return self.at_least
        return self.timed_seconds / self.timed_runs + _OVERHEAD

    def take(self, count: int) -> Vector:
        """Remove up to `count` of the waiting runs, and return them."""
        pieces, count = [], min(count, self.waiting)
        self.waiting -= count
        while count:
            piece = self.looked_up.popleft() if self.looked_up else next(self.not_looked_up)
            pieces.append(piece[:count])
            if len(piece) > count:
                self.looked_up.appendleft(piece[count:])
            count -= len(pieces[-1])
        return np.concatenate(pieces)

    def put_back(self, runs: Vector) -> None:
        self.looked_up.appendleft(runs)
        self.waiting += len(runs)
        self.probed = self.probed and bool(self.seconds)

    def withdraw(self, run: int) -> bool:
        """Remove one run from those that wait, and tell whether it was among them."""
        runs = self.take(self.waiting) if self.waiting else np.zeros(0, np.int64)
        self.put_back(runs[runs != run])
        return run in runs


class Segments(list[Segment]):
    """The segments of one combination, in a sweep that has `combinations`. Some may be empty."""

    def __init__(self, plan: Plan, combination: Combination, combinations: int) -> None:
        self._combination, self._resources = combination, plan.resources[combination.labels]
        sampled, memory = plan.estimate(combination.labels).arrays()
        groups = self._resources.of(sampled)
        count = min(combination.settings, max(_SEGMENTS // combinations, 1))
        edges = [combination.settings * i // count for i in range(count + 1)]
        self._ends = np.array(edges[1:]) * combination.starts
        for first, last in itertools.pairwise(edges):
            within = (first <= sampled) & (sampled < last)
            runs = first * combination.starts, last * combination.starts
            for number, resources in enumerate(self._resources.distinct):
                known = memory[(groups == number) & (within | (within.sum() < last - first))]
                estimate = RUNNER_BYTES + int((known if known.size else memory).max(initial=0))
                self.append(Segment(combination, *runs, resources, estimate))

    def split(self, runs: Vector) -> Iterator[tuple[Segment, Vector | slice]]:
        """Yield each segment that has some of `runs`, and where among `runs` those are."""
        numbers = np.searchsorted(self._ends, runs, side="right")
        if (groups := len(self._resources.distinct)) == 1:
            return ((self[numbers[which.start]], which) for which in stretches(numbers))
        numbers = numbers * groups + self._resources.of(runs // self._combination.starts)
        order = np.argsort(numbers, kind="stable")
        return ((self[numbers[order[at.start]]], order[at]) for at in stretches(numbers[order]))

    def windows(self, segment: Segment, width: int) -> Iterator[Vector]:
        """Yield the runs of `segment` in pieces, as `Combination.windows` does."""
        windows = self._combination.windows(segment.first, segment.last, width)
        if len(self._resources.distinct) == 1:
            return windows
        return (runs[at] for runs in windows for s, at in self.split(runs) if s is segment)
