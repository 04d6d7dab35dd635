"""Measuring in a runner what each run costs: its CPU time, and the most memory that it holds.

A runner makes many runs, so its high-water mark of memory is reset after each. That takes about a
tenth of a millisecond, so tiny runs are measured together.
"""

import os
import resource
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from math import nan
from typing import NamedTuple

import numpy as np
import psutil

from ...base.arrays import Vector
from ..store.schema import BEGAN, CPU_SECONDS, PEAK_MEMORY, USAGE
from . import guard

TINY = 0.005
"""Runs of fewer seconds share their figures with their neighbours."""
_LOOK, _RAREST_LOOK = 0.05, 5.0
"""A run's children are looked at after each tenth of its age, within these bounds in seconds."""
_COST = 0.02  # Looking may take at most this share of a core.


class _Reading(NamedTuple):
    """What the runs before the position `last` have cost, since the previous reading."""

    last: int
    began: float
    cpu: float
    peak: float
    resting: float
    """The memory that the runner held before those runs."""


@dataclass
class _Peak:
    """The most memory that has been seen in one run, with that of its children."""

    size: float = 0.0
    began: float = field(default_factory=time.monotonic)
    looked: float = 0.0

    def is_due(self) -> bool:
        now = time.monotonic()
        return now - self.looked >= min((now - self.began) / 10, _RAREST_LOOK)


class _Children:
    """Follows the memory of this process together with all that it has started."""

    def __init__(self) -> None:
        self.peak = _Peak()
        """Each run gets a new peak, so that a look which began during one run cannot count for the
        next."""
        threading.Thread(target=self._keep_looking, daemon=True).start()

    def _keep_looking(self) -> None:
        while True:
            peak, began = self.peak, time.thread_time()
            if peak.is_due():
                peak.looked = time.monotonic()
                peak.size = max(_memory_with_children(), peak.size)
            time.sleep(max(_LOOK, (time.thread_time() - began) / _COST))


_children = cache(_Children)


def note_child(usage: resource.struct_rusage) -> None:
    """Count the peak of a process that has just ended, however briefly it lived."""
    peak = _children().peak
    peak.size = max(peak.size, usage.ru_maxrss * 1024)


def _memory_with_children() -> int:
    """Return the memory of this process and all that it has started, or 0 if it is alone."""
    with suppress(ChildProcessError):  # This is the quick way to learn that there are none.
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        if children := guard.descendants(os.getpid()):
            return sum(map(_share_of_memory, [psutil.Process(), *children]))
    return 0


def _share_of_memory(process: psutil.Process) -> int:
    """Return a process's memory, with the pages that it shares divided among their users."""
    with suppress(psutil.Error):
        return int(getattr(process.memory_full_info(), "pss", 0))
    return 0


def _own_memory() -> tuple[float, float]:
    """Return this process's peak since the last call, and its memory now. Only Linux tells them."""
    try:
        with open("/proc/self/status", "rb", buffering=0) as file:  # noqa: PTH123 - It is quicker.
            words = file.read(4096).partition(b"VmHWM:")[2].split(maxsplit=5)
        with open("/proc/self/clear_refs", "wb", buffering=0) as file:  # noqa: PTH123
            file.write(b"5")
        return int(words[0]) * 1024, int(words[3]) * 1024
    except (OSError, IndexError):
        return nan, nan


class Meter:
    def __init__(self) -> None:
        self._cpu, self._began, self._resting, self._largest_child = 0.0, 0.0, nan, 0
        self._readings: list[_Reading] = []

    def start(self) -> None:
        """Leave out all that this process has done so far."""
        self.read(0)
        self._readings.clear()

    def read(self, position: int) -> None:
        """Note what has been used since the last reading, by the runs before `position`."""
        ended, (peak, resting) = resource.getrusage(resource.RUSAGE_CHILDREN), _own_memory()
        if ended.ru_maxrss > self._largest_child:  # Otherwise it is the mark of an earlier run.
            note_child(ended)
        together, _children().peak = _children().peak.size, _Peak()
        cpu, peak = time.process_time() + ended.ru_utime + ended.ru_stime, max(peak, together)
        self._readings.append(_Reading(position, self._began, cpu - self._cpu, peak, self._resting))
        self._cpu, self._began, self._resting = cpu, time.time(), resting
        self._largest_child = ended.ru_maxrss

    def columns(self, first: int, seconds: Vector) -> dict[str, Vector]:
        """Share the readings among the runs from position `first` on, which took `seconds`."""
        names = BEGAN, CPU_SECONDS, PEAK_MEMORY
        columns = {name: np.empty(len(seconds), USAGE[name].dtype) for name in names}
        began, cpu, peak = columns.values()
        done = 0
        for reading in self._readings:
            if (last := reading.last - first) > done:
                rows, done = slice(done, last), last
                began[rows], cpu[rows], peak[rows] = _shares(reading, seconds[rows])
        self._readings.clear()
        if done < len(seconds):  # These are tiny, and are sent ahead of a long run that has begun.
            began[done:], peak[done:] = self._began, self._resting
            cpu[done:] = np.nan_to_num(seconds[done:])
            self._cpu += float(cpu[done:].sum())
        return columns


def _shares(reading: _Reading, seconds: Vector) -> tuple[Vector | float, ...]:
    """Return when each run began, its CPU time and its peak. A tiny run gets no long one's."""
    cpu, is_long = max(reading.cpu, 0.0), seconds >= TINY
    if len(seconds) == 1 or not is_long.any():
        return reading.began, cpu / len(seconds), reading.peak
    seconds = np.nan_to_num(seconds)
    tiny = np.where(is_long, 0, np.minimum(seconds, cpu / len(seconds)))
    shares = tiny + is_long * seconds / seconds[is_long].sum() * (cpu - tiny.sum())
    peaks = np.where(is_long, reading.peak, reading.resting)
    return reading.began + seconds.cumsum() - seconds, shares, peaks
