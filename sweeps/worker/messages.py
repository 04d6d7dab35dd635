"""What the driver, a supervisor and its runner say to each other."""

import os
import socket
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Vector
from ...source import source_hash
from ..runs.launcher import Launcher
from ..runs.outbox import Delivery
from ..spec.needs import Handed
from ..user.files import Owner
from .long_runs import LongRun

_LARGE_BYTES = 1 << 20
_JOB_VARIABLES = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "OAR_JOB_ID", "MOAB_JOBID", "JOB_ID")


def search_path() -> list[str]:
    """Return where this process finds modules, for another that must find the same ones."""
    return [str(Path(entry).absolute()) for entry in sys.path]


def this_place() -> tuple[str, str]:
    """Return this process's host, and the id of its job if it is in one."""
    return socket.gethostname(), next(filter(None, map(os.environ.get, _JOB_VARIABLES)), "")


@dataclass(frozen=True)
class Setup:
    """How to start a runner."""

    folder: Path
    threads: int
    known_files: frozenset[str] = frozenset()
    launcher: Launcher = field(default_factory=Launcher)
    """How to start the programs of a trial or a replay. A batch brings its own."""
    modules: tuple[str, ...] = ()
    """The modules that the runs will need, which a fork server loads once for all its runners."""
    search_path: list[str] = field(default_factory=search_path)
    source: str = field(default_factory=source_hash)
    """The hash of the driver's wolfepack, which the runner's must have too."""


@dataclass(frozen=True)
class Call:
    """Asks a runner for ``function(*arguments, loader=...)``."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]


class Stretches:
    """Numbers of runs, kept small because most are consecutive and a driver holds many."""

    def __init__(self, runs: Vector) -> None:
        begins = np.flatnonzero(np.diff(runs, prepend=-2) != 1)
        self._shifts, self._count = runs[begins] - begins, len(runs)
        self._lengths = np.diff(begins, append=len(runs))

    def __len__(self) -> int:
        return self._count

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Vector:
        return np.asarray(np.arange(self._count) + self._shifts.repeat(self._lengths), dtype)


class MemoryShare(NamedTuple):
    """The bytes that each run of a batch is given, of the `room` that all runs of its job have."""

    given: int
    room: int
    is_enforced: bool
    """If true, the run that is furthest over its share is ended when the room is used up."""


@dataclass(frozen=True)
class Batch:
    """Runs of one combination of tables. A run's *position* is its index in `runs`."""

    tables: tuple[Owner, ...]
    runs: Stretches
    seconds: float
    """No run but the first is begun after this long; the rest go back to the driver."""
    threads: int = 0
    """The threads for each run, or 0 for those of the sweep's `Setup`."""
    launcher: Launcher = field(default_factory=Launcher)
    share: MemoryShare | None = None
    handed: Handed = field(default_factory=dict)
    pause: float = 2.0
    """The driver is told this often, in seconds, of a run that outlasts the batch."""


@dataclass(frozen=True)
class Order:
    """Asks a runner for the positions from `first` up to `last` of a batch.

    The runner answers whether it is fit for further orders.
    """

    batch: Batch
    first: int
    last: int
    deadline: float
    careful: bool = False
    """If true, the runs are made and reported one by one, so that a crash can be pinned on one."""
    seeded: bool = False
    """If true, the global generators are seeded for every run, however tiny."""


@dataclass(frozen=True)
class Notice:
    """Something to tell the user."""

    text: str


@dataclass(frozen=True)
class Strain:
    """The run at `position` uses more than its share in a job that is nearly out of memory."""

    position: int
    used: int
    """The bytes that it uses, or 0 if the danger has passed."""


@dataclass(frozen=True)
class Answer:
    """The message with which a runner ends its work on a request."""

    value: Any = None
    error: BaseException | None = None


@dataclass
class Report:
    """What a supervisor has to show for its batch, at its end or while a long run goes on."""

    deliveries: list[Delivery]
    held: int
    """The positions from here on will not be run by this supervisor."""
    seconds: float
    """How long the supervisor has been at work."""
    setback: Strain | str | None = None
    """What ended the batch early: a run that was ended for its memory, or a fault of our own."""
    place: tuple[str, str] = field(default_factory=this_place)


class LargeReport(Report):
    """A report for which the driver must have room. Dask tells it the type before it fetches."""


News = Report | Notice | LongRun | Strain
"""What a supervisor tells the driver before its batch has ended."""


def last_report(deliveries: list[Delivery], seconds: float, setback: Strain | str | None) -> Report:
    """Return the report with which a batch ends."""
    size = sum(delivery.results.record_bytes for delivery in deliveries)
    return (LargeReport if size > _LARGE_BYTES else Report)(deliveries, 0, seconds, setback)
