"""Finding the run that is to blame when the runs of a job use up its memory."""

import threading
import time
from collections import Counter
from contextlib import suppress

import psutil

from .forking import server_ids

_NEARLY = 0.75  # The driver is warned when the runs use this share of the job's memory.
_COST = 0.02  # Looking takes at most this share of one core.


class MemoryWatch:
    """Adds up the resident memory of each runner and all that it has started, as SLURM does."""

    def __init__(self) -> None:
        self._given: dict[int, int] = {}
        """The bytes that each busy runner was given, by its process id."""
        self._used, self._due, self._lock = Counter[int](), 0.0, threading.Lock()

    def strain(self, runner: int, given: int, room: int) -> tuple[int, bool]:
        """Return the bytes that `runner` uses, and whether all runners are over their `room`.

        The bytes are 0 unless the room is nearly full, and no runner is further over its share.
        """
        with self._lock:
            self._given[runner] = given
            if (began := time.monotonic()) >= self._due:
                self._used = _used_by_children()
                self._due = began + max((time.monotonic() - began) / _COST, 0.1)
            excess = {pid: self._used[pid] - share for pid, share in self._given.items()}
            total = self._used.total()
            if total < _NEARLY * room or not 0 < excess[runner] == max(excess.values()):
                return 0, False
            return self._used[runner], total > room

    def forget(self, runner: int) -> None:
        """Stop counting a runner, whose batch has ended, until the next look."""
        with self._lock:
            self._given.pop(runner, None)
            del self._used[runner]


def _used_by_children() -> Counter[int]:
    """Return the bytes in use under each runner. A fork server counts as part of the worker."""
    used, roots, servers = Counter[int](), dict[int, int](), server_ids()
    for process in psutil.Process().children(recursive=True):  # A parent comes before its children.
        if process.pid not in servers:
            with suppress(psutil.Error):
                root = roots[process.pid] = roots.get(process.ppid(), process.pid)
                used[root] += process.memory_info().rss
    return used
