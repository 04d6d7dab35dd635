"""Work shared among threads, from inside a kernel.

Compiled, `in_threads` starts its threads and joins them again. With no pool left waiting, a process
may fork at any time, and any number of Python threads may be solving at once. numba's own thread
pools each fail on one of those two counts.
"""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

MOST_THREADS = 64


def given_threads() -> int:
    """The count in NUMBA_NUM_THREADS, or else in OMP_NUM_THREADS, or else 1."""
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        outermost = os.environ.get(name, "").partition(",")[0].strip()
        if outermost.isdecimal() and int(outermost) > 0:
            return min(int(outermost), MOST_THREADS)
    return 1


def in_threads(count: int, work: Callable[..., None], arguments: tuple[Any, ...]) -> None:
    """Call ``work(k, *arguments)`` for each k below `count`. Compiled, the calls run at once."""
    for k in range(count):
        work(k, *arguments)


def cut(arguments: tuple[Any, ...], first: int, last: int) -> tuple[Any, ...]:
    """Return `arguments` with each vector sliced to ``[first:last]``. No bounds are checked."""
    return tuple(a[first:last] if isinstance(a, np.ndarray) else a for a in arguments)
