"""What a kind of run finds out about its tables for the plan, before any run is made."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Vector
from ...base.status import Status
from ..spec.table import Labels, Table
from ..user.files import Hashes


@dataclass
class Checked:
    """A table whose options are right, with its values in their declared types."""

    table: Table
    defaults: dict[str, Any]
    is_built_in: bool = False
    keywords: frozenset[str] = frozenset()
    """The parameters of the table's function, if it has one, and the options in its templates."""
    code: str | None = None
    """A hash of a function that came as an object, or of a program that PATH led to."""
    files: Hashes = field(default_factory=dict)
    released: dict[str, str] = field(default_factory=dict)
    """For the hash that version 0.1.0 gave each of the table's objects, the present one."""
    uses: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    """For each file that options name, every `NamedFile.values` that names it."""

    @property
    def takes_seed(self) -> bool:
        """Whether a task is told which start a run is."""
        return bool(self.keywords & {"seed", "rng", "start"} - {*self.table.keys})


class NamedFile(NamedTuple):
    """A file that the runs with certain values read."""

    path: Path
    values: dict[str, Any]
    origin: str
    """The key and the value that name it, for a message."""
    is_input: bool = True
    """False if the runs may write it instead, so that only they can tell."""


class MovedLimit(NamedTuple):
    """A limit that has been raised or lowered."""

    scalar: str
    """The variable that it limits."""
    status: Status | None
    """The status of a run that it ends."""
    was: float
    now: float

    def reaches(self, statuses: Vector, values: Vector) -> Vector:
        """Return a mask of the runs that the move could have changed.

        A run that has no value, such as one that failed, may have gone beyond a lowered limit.
        """
        is_beyond = values >= self.was
        if self.now < self.was:
            is_beyond = ~((values >= 0) & (values < self.now))
        return np.asarray(is_beyond | (statuses == self.status))


class Kept(NamedTuple):
    """The files that one run keeps."""

    number: int = 0
    """The number of their folder, or 0 if they were not put in the store."""
    files: int = 0
    size: int = 0


class Trial(NamedTuple):
    """What a run that was made for the plan has shown."""

    seconds: float = 0.0
    has_ended: bool = True
    kept: Kept = Kept()
    obstacle: str = ""
    """Why the run could not be tried, if it was not."""


@dataclass
class MemoryEstimate:
    """The memory that the runs of one combination take, at a sample of its settings."""

    sizes: dict[int, float] = field(default_factory=dict)
    """The bytes at each of those settings, beyond the process. They are 0 where no run is made."""
    refusals: dict[int, str] = field(default_factory=dict)
    """The reason, for each of those settings at which no run can be made."""

    def arrays(self) -> tuple[Vector, Vector]:
        """Return the settings and their sizes."""
        return np.array([*self.sizes], np.int64), np.array([*self.sizes.values()], float)


@dataclass
class Assessment:
    """What a sample of the settings of one table of the first side showed."""

    files: Hashes = field(default_factory=dict)
    readers: dict[str, list[int]] = field(default_factory=dict)
    """For each file that is read in setting a run up, the settings at which it is."""
    estimates: dict[Labels, MemoryEstimate] = field(default_factory=dict)
    details: Any = None
    """Anything more that the kind wants back in `Kind.recording` and `Kind.start_settings`."""


@dataclass(frozen=True)
class Recording:
    """What the sweep's [record] section asks for."""

    widths: dict[str, int] = field(default_factory=dict)
    """For each thing that is recorded, about the most numbers that a run gives."""
    history_marks: int | None = None
    """The length of a log-spaced history; 0 for every evaluation, and None for no history."""
    vectors: dict[str, tuple[int, int]] = field(default_factory=dict)
    """The variables that are made with the store, each with its length and its room to grow."""
