"""Judging, by the times measured so far, whether a run can end before its job does."""

import math
import time
from collections import defaultdict

import numpy as np

from ...base.status import Status
from ...cluster import hand_over_margin
from ..planning.plan import Plan
from ..spec.resources import Resources
from ..store.combination import Combination
from ..store.store import FAILED, Store
from .backlog import Backlog
from .segments import Segment
from .shapes import JobShapes

_SAMPLE = 512  # A driver looks up the stored times of this many runs of each combination.


def whole_job(walltime: float) -> float:
    """Return the seconds that a run can count on if it begins as soon as its job has started."""
    if math.isinf(walltime):
        return walltime
    starting = min(walltime / 4, max(walltime / 20, 60))
    return walltime - hand_over_margin(walltime) - starting


class Deadlines:
    def __init__(
        self, plan: Plan, store: Store, backlog: Backlog, shapes: JobShapes, until: float
    ) -> None:
        """The driver hands over at the time `until`, which breaks off every run."""
        self._backlog, self._shapes, self.until = backlog, shapes, until
        self._fragile = {
            combination
            for combination in {segment.combination for segment in backlog.segments}
            if not plan.kind.can_restart(plan.tables_of(combination.labels)[-1])
        }
        self._stored: dict[Segment, float] = {}
        for combination in self._fragile:
            self._look_up(store, combination)
        self.revise()

    def _look_up(self, store: Store, combination: Combination) -> None:
        """Note the mean time of the runs that earlier drivers have made of each segment."""
        runs = np.unique(np.linspace(0, combination.runs - 1, _SAMPLE).astype(np.int64))
        statuses = store.statuses(combination, runs)
        runs = runs[(statuses > Status.skipped) & ~np.isin(statuses, FAILED)]
        if runs.size:
            seconds = np.nan_to_num(store.variable("seconds").read(combination.cells(runs)[:, 0]))
            for segment, which in self._backlog.split(combination, runs):
                self._stored[segment] = float(seconds[which].mean())

    def revise(self) -> None:
        """Take in new timings. An untimed segment counts as the median of those that are alike."""
        timed = (s for s in self._backlog.segments if s.timed_runs and not s.is_apart)
        self._measured = self._stored | {segment: segment.seconds for segment in timed}
        alike = defaultdict[tuple[Combination, Resources], list[float]](list)
        for segment, seconds in self._measured.items():
            alike[segment.combination, segment.resources].append(seconds)
        self._typical = {key: sorted(times)[len(times) // 2] for key, times in alike.items()}

    def is_fragile(self, segment: Segment) -> bool:
        """Whether a run of `segment` that is broken off must begin again."""
        return segment.combination in self._fragile

    def needed(self, segment: Segment) -> float:
        """Return how long a job must still last for a run to begin. A new job always does."""
        if not self.is_fragile(segment):
            return 0.0
        seconds = segment.seconds
        if not segment.timed_runs:
            typical = self._typical.get((segment.combination, segment.resources), 0.0)
            seconds = max(seconds, self._measured.get(segment, typical))
        return min(seconds, whole_job(self._shapes.walltime(segment.resources)))

    def allow(self, segment: Segment, ends: float = math.inf) -> bool:
        """Whether a run may begin now, in a job that `ends` at this time."""
        return time.time() + self.needed(segment) <= min(ends, self.until)
