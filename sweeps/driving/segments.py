"""Each combination's runs in a few *segments*, which is as finely as time and memory are estimated.

A segment has the runs with the same resources from a stretch of settings.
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

_SEGMENTS = 256  # stretches in a whole sweep
_OVERHEAD = 1e-6  # seconds, the least that any run is taken to cost


@dataclass(eq=False)
class Segment:
    combination: Combination
    first: int
    last: int
    resources: Resources
    estimate: int
    """Of the bytes for one run, by what wolfepack can see."""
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
    def memory(self) -> int:
        return self.resources.memory or self.estimate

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


class Segments(list[Segment]):
    """Those of one of `combinations` combinations. Some may have no runs."""

    def __init__(self, plan: Plan, combination: Combination, combinations: int) -> None:
        self._combination, self._resources = combination, plan.resources[combination.labels]
        sampled, memory = plan.estimate(combination.labels).arrays()
        groups = self._resources.of(sampled)
        count = min(combination.settings, max(_SEGMENTS // combinations, 1))
        edges = [combination.settings * i // count for i in range(count + 1)]
        self._ends = np.array(edges[1:]) * combination.starts
        for first, last in itertools.pairwise(edges):
            within = (first <= sampled) & (sampled < last)
            for number, need in enumerate(self._resources.distinct):
                known = memory[(groups == number) & (within | (within.sum() < last - first))]
                estimate = RUNNER_BYTES + int((known if known.size else memory).max(initial=0))
                self.append(
                    Segment(
                        combination,
                        first * combination.starts,
                        last * combination.starts,
                        need,
                        estimate,
                    )
                )

    def split(self, runs: Vector) -> Iterator[tuple[Segment, Vector | slice]]:
        """Where among `runs` those of each segment are."""
        numbers = np.searchsorted(self._ends, runs, side="right")
        if (groups := len(self._resources.distinct)) == 1:
            return ((self[numbers[which.start]], which) for which in stretches(numbers))
        numbers = numbers * groups + self._resources.of(runs // self._combination.starts)
        order = np.argsort(numbers, kind="stable")
        return ((self[numbers[order[at.start]]], order[at]) for at in stretches(numbers[order]))

    def windows(self, segment: Segment, width: int) -> Iterator[Vector]:
        """The runs of `segment`, as `Combination.windows` gives them."""
        windows = self._combination.windows(segment.first, segment.last, width)
        if len(self._resources.distinct) == 1:
            return windows
        return (runs[at] for runs in windows for s, at in self.split(runs) if s is segment)
