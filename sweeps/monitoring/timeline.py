"""Runs done and slots in use over time, in a few hundred points however long the sweep lasts."""

import time
from collections.abc import Sequence
from typing import NamedTuple

_POINTS = 100  # When there are twice as many points, they are thinned to this many.


class Point(NamedTuple):
    """The state at one time. The seconds are running totals, so dropping a point loses none."""

    time: float
    done: int
    slot_seconds: float
    busy_seconds: float


class Timeline:
    def __init__(self, earlier: Sequence[Sequence[float]] = ()) -> None:
        """`earlier` has the points of earlier drivers, whose clocks may have been ahead of ours."""
        self.points = [Point._make(point) for point in earlier]
        self._epoch = max([time.time(), *(point.time for point in self.points)]) - time.monotonic()
        self._slots, self._busy = 0.0, 0.0

    def note(self, done: int, slots: float, busy: float) -> None:
        """Add a point for now. `slots` and `busy` are taken to hold until the next call."""
        now, points = self._epoch + time.monotonic(), self.points
        last = points[-1] if points else Point(now, done, 0.0, 0.0)
        had, used = (count * (now - last.time) for count in (self._slots, self._busy))
        self._slots, self._busy = slots, busy
        step = max((now - points[0].time) / _POINTS, 1.0) if points else 1.0
        if len(points) > 1 and last.time - points[-2].time < step:
            points.pop()
        points.append(Point(now, done, last.slot_seconds + had, last.busy_seconds + used))
        if len(points) > 2 * _POINTS:
            latest = {(point.time - points[0].time) // step: point for point in points[1:]}
            points[1:] = latest.values()
