"""What the driver, a supervisor and its runner say to each other."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.status import Status
from ...solvers.loop.engine import result
from ...solvers.starts import Starts
from ...source import source_hash
from ..spec.table import Table
from ..store import failures
from ..user.files import Hashes, Owner


@dataclass(frozen=True)
class Setup:
    """How to start a runner."""

    folder: Path
    search_path: list[str]
    threads: int
    known_files: frozenset[str] = frozenset()
    source: str = field(default_factory=source_hash)
    """The hash of the driver's wolfepack, which the runner's must have too."""


@dataclass(frozen=True)
class CheckpointFolder:
    """Where long runs are saved."""

    path: Path
    scratch: Path
    """The driver's own folder. Saving through it fails once the driver has lost the store."""


@dataclass(frozen=True)
class Work:
    """All that a runner must know of a sweep."""

    tables: dict[Owner, Table]
    starts: Starts
    record: tuple[str, ...]
    history_marks: int
    checkpoints: CheckpointFolder | None = None
    signatures: dict[Owner, str] = field(default_factory=dict)
    """For each table, a hash of its code, files and revision, to keep stale checkpoints out."""


@dataclass(frozen=True)
class Call:
    """Asks a runner for ``function(*arguments, builder)``."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]


class Stretches:
    """Numbers of runs, most of which are consecutive. A driver holds those of every slot."""

    def __init__(self, runs: Vector) -> None:
        self._begins = np.flatnonzero(np.diff(runs, prepend=-2) != 1)
        self._shifts, self._count = runs[self._begins] - self._begins, len(runs)

    def __len__(self) -> int:
        return self._count

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Vector:
        shifts = self._shifts.repeat(np.diff(self._begins, append=self._count))
        return np.asarray(np.arange(self._count) + shifts, dtype)


@dataclass(frozen=True)
class Batch:
    """Runs of one pair of tables. A run's *position* is its index in `runs`."""

    problem: str
    solver: str
    runs: Stretches
    seconds: float
    """No run but the first is begun after this long; the rest go back to the driver."""
    threads: int = 0
    """For each run, if not those of the sweep's `Setup`."""


@dataclass(frozen=True)
class Order:
    """Asks a runner for the positions from `first` up to `last` of a batch.

    It answers whether it is fit for further orders.
    """

    batch: Batch
    first: int
    last: int
    deadline: float
    careful: bool = False
    """Make and report the runs one by one, so that a crash can be pinned on one."""
    seeded: bool = False
    """Seed the global generators for every run, however tiny."""


@dataclass
class Rows:
    """The results at consecutive positions of a batch."""

    first: int
    table: Vector
    f_min: Vector | float = np.nan
    """For each row or for all, like `failure`."""
    failure: Vector | int = 0
    """0, or a key of `tracebacks`."""
    tracebacks: dict[int, str] = field(default_factory=dict)
    records: dict[str, tuple[Vector, Matrix]] = field(default_factory=dict)
    """For each name: the rows that have it, and their values."""
    files: dict[Owner, Hashes] = field(default_factory=dict)
    checkpoints: list[str] = field(default_factory=list)
    """Files that can go once these rows are committed."""

    @property
    def last(self) -> int:
        return self.first + len(self.table)


def blank_rows(first: int, count: int, status: Status, traceback: str = "") -> Rows:
    """For runs that have no result."""
    rows = Rows(first, result(status).repeat(count))
    if text := failures.shorten(traceback):
        rows.failure = number = failures.number(text)
        rows.tracebacks[number] = text
    return rows


@dataclass
class Block:
    """Consecutive `Rows`, joined and made small, since one driver takes in those of every slot."""

    first: int
    last: int
    columns: dict[str, Vector]
    """As the store's scalars, but in the least type, and with one number where all are the same."""
    tracebacks: dict[int, str]
    records: dict[str, tuple[Vector, Matrix]]
    files: dict[Owner, Hashes]
    checkpoints: list[str]


@dataclass(frozen=True)
class Notice:
    """Something to tell the user."""

    text: str


@dataclass(frozen=True)
class Answer:
    """A runner's last word on a request."""

    value: Any = None
    error: BaseException | None = None


@dataclass
class Report:
    """What a task has to show for its batch, at its end or while a long run goes on."""

    blocks: list[Block]
    held: int
    """The positions from here on will not be run by this task."""
    seconds: float
    """How long the task has been at work."""
