"""The best f so far, at log-spaced evaluation counts or at every one."""

import numpy as np

from ...kernels.arithmetic import Vector

_DECADE = (10, 12, 15, 20, 25, 30, 40, 50, 60, 80)
MARKS = np.array([1, 2, 3, 4, 5, 6, 8, *(m * 10**k for k in range(10) for m in _DECADE)])
"""Ten round numbers a decade, so that ``.sel(evaluation=5000)`` finds one."""


def marks_for(evaluations: int) -> int:
    """How many marks it takes to reach a count of `evaluations`."""
    return min(int(np.searchsorted(MARKS, evaluations)) + 1, len(MARKS))


class History:
    """Follows one run, for `Observers.values`. With `marks` = 0 it keeps every evaluation."""

    def __init__(self, marks: int) -> None:
        self._marks = MARKS[:marks]
        self.clear()

    def clear(self) -> None:
        self._kept: list[Vector] = []
        self._count, self._best = 0, np.nan

    def extend(self, values: Vector) -> None:
        if values.size:
            best = np.fmin(np.fmin.accumulate(values), self._best)
            positions = self._marks - self._count - 1
            within = positions[(positions >= 0) & (positions < values.size)]
            if within.size or not self._marks.size:
                self._kept.append(best[within] if within.size else best)
            self._count, self._best = self._count + values.size, best[-1]

    def result(self) -> Vector:
        """Marks beyond the end of the run hold its final value."""
        remaining = np.count_nonzero(self._marks > self._count)
        return np.concatenate([*self._kept, np.full(remaining, self._best)])
