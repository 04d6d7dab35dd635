"""The batches that are out, and how many slots the work that is left could use."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...base.arrays import Vector
from ...cluster import Shape
from ..worker.long_runs import LongRun
from ..worker.messages import Stretches
from .bad_nodes import Doubt
from .seating import Seat
from .segments import Segment

_WORTH_A_SLOT = 30.0  # This many seconds of waiting work justify one more slot.


@dataclass(eq=False)
class SentBatch:
    """A batch that a worker has been given, and that has not ended."""

    largest: Segment
    """Of the segments that it has runs from, the one that needs the most memory."""
    runs: Stretches
    group: "ShapeGroup"
    seats: list[Seat]
    """Where it is made. The list is empty if dask chooses."""
    trial: Doubt | None = None
    """The failures on another node that this batch puts to the test, if any."""
    future: Any = None
    late_since: float | None = None
    """When the run began that holds the batch up, if the worker has reported one."""
    long_run: tuple[LongRun, float] | None = None
    """The latest news of a long run in the batch, and when that news came."""
    strained: int | None = None
    """The position of the run that its worker has last warned of, for its memory."""

    @cached_property
    def outstanding(self) -> Vector:
        """A mask of the batch's runs that have been neither delivered nor given back."""
        return np.ones(len(self.runs), bool)

    @property
    def place(self) -> str:
        return self.seats[0].node.name if self.seats else ""

    @property
    def seconds_late(self) -> float:
        return 0.0 if self.late_since is None else time.monotonic() - self.late_since

    def run_at(self, position: int) -> int:
        return int(np.asarray(self.runs)[position])


@dataclass(eq=False)
class ShapeGroup:
    """The segments that go to jobs of one shape, or to a pool that has no jobs."""

    shape: Shape | None
    weights: dict[Segment, float] = field(default_factory=dict)
    """For each segment, the slots that one run takes up: more than 1 if it is too large for one."""
    batches: set[SentBatch] = field(default_factory=set)
    busy: float = 0.0
    """The slots that the group's batches take up now."""
    memory: int = 0
    """The bytes that the group's batches take up now."""

    def add(self, sent: SentBatch) -> None:
        self.batches.add(sent)
        self.busy += self.weights[sent.largest]
        self.memory += sent.largest.memory

    def remove(self, sent: SentBatch) -> None:
        self.batches.remove(sent)
        self.busy = max(self.busy - self.weights[sent.largest], 0)
        self.memory -= sent.largest.memory

    def waiting(self) -> list[Segment]:
        return [segment for segment in self.weights if segment.waiting]

    def slots_wanted(self, is_due: Callable[[Segment], bool]) -> int:
        """Return how many slots would be busy long enough to be worth a job.

        A segment that is not yet due counts only in that the group keeps a job.
        """
        wanted, waiting = 0.0, self.waiting()
        for segment in filter(is_due, waiting):
            busy = min(segment.seconds / _WORTH_A_SLOT, 1) if segment.timed_runs else 1
            wanted += segment.waiting * busy * self.weights[segment]
        # Short batches are out only because the slots are there, and hold none for long.
        wanted += sum(self.weights[s.largest] for s in self.batches if s.late_since is not None)
        return max(math.ceil(wanted), 1 if self.batches or waiting else 0)
