"""Following the best f of a run, and what is recorded along with it."""

from array import array
from collections.abc import Callable

import numpy as np

from ....base.arrays import Matrix, Vector
from ....kernels.arithmetic import clock
from ...store.history import MARKS, marks_for

_MOST_HELD = 1 << 22  # The points that are yet to be measured have at most this many numbers.


class History:
    """Follows one run, for `Observers.values`. With `marks` = 0 it keeps every evaluation."""

    def __init__(self, marks: int) -> None:
        self._marks = MARKS[:marks]
        self.clear()

    def clear(self, is_group: bool = False) -> None:
        """Begin a run. For a group of runs, all values are held until `of_group` is called."""
        self._kept: list[Vector] = []
        self._count, self._best, self.is_group = 0, np.nan, is_group

    def extend(self, values: Vector) -> None:
        if self.is_group:
            self._kept.append(values.copy())
        elif values.size:
            best = np.fmin(np.fmin.accumulate(values), self._best)
            positions = self._marks - self._count - 1
            within = positions[(positions >= 0) & (positions < values.size)]
            if within.size or not self._marks.size:
                self._kept.append(best[within] if within.size else best)
            self._count, self._best = self._count + values.size, best[-1]

    def result(self) -> Vector:
        """Return the best f at each mark. Marks beyond the run's end have its final value."""
        remaining = np.count_nonzero(self._marks > self._count)
        return np.concatenate([*self._kept, np.full(remaining, self._best)])

    def of_group(self, counts: Vector) -> Matrix:
        """Return the `result` of each ended run, given its count of evaluations, and go on."""
        values, ends = np.concatenate([*self._kept, [np.nan]]), np.cumsum(counts)
        self.clear()
        self.extend(values[counts.sum() : -1])
        marks = np.append(0, self._marks[: marks_for(counts.max(initial=0))])
        edges = np.minimum((ends - counts)[:, None] + marks, ends[:, None])
        lowest = np.fmin.reduceat(values, edges.ravel()).reshape(edges.shape)[:, :-1]
        lowest[marks[:-1] >= counts[:, None]] = np.nan  # No evaluation lies between these marks.
        best = np.fmin.accumulate(lowest, axis=1)
        return best.take(np.arange(self._marks.size), axis=1, mode="clip")


Measure = Callable[[Vector], list[float]]
"""A function that gives the user's quantities at a point."""


class TracedHistory(History):
    """Also keeps the time at each mark, and the user's quantities at the best point by then.

    These are measured after the run, so as not to slow it, unless the points take too much memory.
    """

    def __init__(self, marks: int, needs_points: bool) -> None:
        self._needs_points, self._due = needs_points, set(MARKS[:marks].tolist())
        super().__init__(marks)

    def clear(self, is_group: bool = False) -> None:
        super().clear()
        self._rows = array("d")
        """For each mark: the best f, the seconds, and the number of the point or -1."""
        self._held: list[Vector] = []
        self._measured: list[list[float]] = []
        self._fresh: Vector | None = None
        """The best point, until a mark takes it."""
        self._seconds = self._paused = 0.0

    def note(self, f: float, seconds: float, x: Vector, measure: Measure) -> None:
        """Take in one evaluation."""
        self._count, self._seconds = self._count + 1, seconds - self._paused
        if f == f and not f >= self._best:
            self._best, self._fresh = f, np.array(x, float) if self._needs_points else None
        if not self._due or self._count in self._due:
            self._mark()
            if len(self._held) * x.size > _MOST_HELD:
                began = clock()
                self._settle(measure)
                self._paused += clock() - began

    def _mark(self) -> None:
        if self._fresh is not None:
            self._held.append(self._fresh)
            self._fresh = None
        self._rows.extend((self._best, self._seconds, len(self._measured) + len(self._held) - 1))

    def _settle(self, measure: Measure) -> None:
        self._measured, self._held = [*self._measured, *map(measure, self._held)], []

    def conclude(self, measure: Measure) -> tuple[Vector, list[Vector]]:
        """Return the seconds and each quantity at the marks, up to the one that ends the run."""
        if self._count not in self._due and 0 < self._count < max(self._due, default=0):
            self._mark()
        self._settle(measure)
        best, seconds, points = np.array(self._rows).reshape(-1, 3).T
        self._kept = [best[: np.count_nonzero(self._marks <= self._count) if self._due else None]]
        columns = np.array(self._measured).T
        return seconds, [np.append(column, np.nan)[points.astype(int)] for column in columns]
