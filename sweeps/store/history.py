"""The evaluations at which a history is kept, and the keys of what is kept along it."""

from collections.abc import Iterable

import numpy as np

_DECADE = (10, 12, 15, 20, 25, 30, 40, 50, 60, 80)
MARKS = np.array([1, 2, 3, 4, 5, 6, 8, *(m * 10**k for k in range(10) for m in _DECADE)])
"""There are ten round numbers in each decade, so that ``.sel(evaluation=5000)`` finds one."""
TRACE = "history of "
"""This begins the key of a quantity that is recorded along the history. No name has a space."""


def traced(record: Iterable[str]) -> list[str]:
    return [key.removeprefix(TRACE) for key in record if key.startswith(TRACE)]


def marks_for(evaluations: int) -> int:
    """Return how many marks it takes to reach a count of `evaluations`."""
    return min(int(np.searchsorted(MARKS, evaluations)) + 1, len(MARKS))
