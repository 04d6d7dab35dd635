"""What a runner tells its supervisor: which run it is at, and the results that it has made."""

import struct
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import inf, nan
from time import monotonic
from typing import Any

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.status import Status
from ..store import failures
from ..store.results import Results, blank_of, stack
from ..store.schema import ATTEMPTS, FAILURE, KEPT
from ..user.files import Hashes, Owner
from .limits import LENIENCE
from .loading import Loader
from .meter import Meter

CURSOR = np.dtype([("first", "i8"), ("last", "i8"), ("overdue", "f8"), ("f", "f8")])
"""In this shared memory a runner shows the positions that it is at, when to give up, and its f."""
_CURSOR_BYTES = struct.Struct("qqdd")
_HANG = 2.0  # Code that ignores its time limit is killed after this many further seconds.


@dataclass(frozen=True)
class Supervision:
    """A runner's two ways of reaching its supervisor."""

    cursor: Vector
    send: Callable[[Any], None]


@dataclass
class Delivery:
    """The results at consecutive positions of a batch, from `first` on."""

    first: int
    results: Results
    files: dict[Owner, Hashes] = field(default_factory=dict)
    """The files that have been newly read, or read in a new version."""
    checkpoints: list[str] = field(default_factory=list)
    """The checkpoints that can be removed once these results are committed."""

    @property
    def last(self) -> int:
        return self.first + self.results.count


class DrewUnseeded(Exception):
    """The user's code has drawn from random generators that were not seeded.

    It may have kept what it drew, so the runs that are not yet sent need a new process.
    """


class Outbox:
    """Gathers the results of a batch in the order of their positions, and sends them in columns."""

    def __init__(self, row: np.dtype[Any], loader: Loader, supervision: Supervision) -> None:
        """`row` has a field for each scalar of a run, among them "status" and "seconds"."""
        self._row, self._loader, self._send = row, loader, supervision.send
        self._cursor = supervision.cursor.view(np.uint8).data
        blank = tuple(blank_of(row[name]) for name in row.names or ())
        rows = np.array([blank] * len(Status), row)
        rows["status"] = list(Status)
        self._blanks = [rows[status].tobytes() for status in Status]
        self.meter = Meter()
        self.sent_bytes = 0
        """The size of all the records that have ever been sent."""
        self.open(0)

    def open(self, first: int) -> None:
        """Become empty, and expect the result at position `first` next."""
        self.position = self.sent = first
        self.checkpoints: list[str] = []
        self._rows: list[bytes] = []
        self._seconds: dict[int, float] = {}
        self._kept: dict[int, int] = {}
        self._repeats = Counter[int]()
        self._failures: list[tuple[slice, str]] = []
        self._records: defaultdict[str, tuple[list[int], list[Any]]] = defaultdict(lambda: ([], []))
        """For each name: the rows that have it, and numbers or arrays with a value for each."""

    def claim(self, count: int = 1, ahead: int = 0, seconds: float = inf) -> None:
        """Show that `count` runs are under way, after `ahead` more than have been added.

        A crash is then pinned on them. If they outlast `seconds` and cannot be interrupted, the
        supervisor ends them.
        """
        first = self.position + ahead
        overdue = seconds if seconds == inf else monotonic() + seconds + LENIENCE + _HANG
        _CURSOR_BYTES.pack_into(self._cursor, 0, first, first + count, overdue, nan)

    def add(self, rows: Vector) -> None:
        """Add the scalars of the next runs. Their records must have been added before."""
        self._rows.append(rows.tobytes())
        self.position += len(rows)

    def add_bare(
        self, count: int, status: Status, traceback: str = "", seconds: float = nan
    ) -> None:
        """Add runs that have no scalar but their status. `seconds` is for a single run."""
        row = self.position - self.sent
        if traceback:
            self._failures.append((slice(row, row + count), failures.shorten(traceback)))
        self._seconds[row] = seconds
        self._rows.append(self._blanks[status] * count)
        self.position += count

    def add_kept(self, number: int) -> None:
        """Add the number of the folder with the kept files of the run whose scalars come next."""
        self._kept[self.position - self.sent] = number

    def count_repeat(self) -> None:
        """Note that the run whose scalars come next is being begun once more."""
        self._repeats[self.position - self.sent] += 1

    def add_records(self, records: Mapping[str, Vector], ahead: int = 0) -> None:
        """Add the outputs of the run whose scalars come next, or after `ahead` more."""
        row = self.position - self.sent + ahead
        for name, value in records.items():
            rows, values = self._records[name]
            rows.append(row)
            values.append(value if isinstance(value, float) else value[None])

    def add_record(self, name: str, block: Matrix) -> None:
        """Add one output of as many of the next runs as `block` has rows."""
        if len(block):
            rows, values = self._records[name]
            rows += range(first := self.position - self.sent, first + len(block))
            values.append(block)

    def deliver(self) -> None:
        """Send the results so far, unless their runs should have been seeded and were not."""
        if not self._loader.seeder.resume():
            raise DrewUnseeded
        if self.position > self.sent:
            files = dict(self._loader.file_log.news())
            self._send(Delivery(self.sent, results := self.results(), files, self.checkpoints))
            self.sent_bytes += results.record_bytes
            self.open(self.position)

    def results(self) -> Results:
        table = np.frombuffer(bytearray().join(self._rows), self._row)
        table["seconds"][list(self._seconds)] = list(self._seconds.values())
        results = Results(len(table), {name: table[name] for name in self._row.names or ()})
        results.scalars[FAILURE] = np.zeros(len(table) if self._failures else 1, np.int64)
        results.scalars |= self.meter.columns(self.sent, table["seconds"])
        if self._repeats:
            counts = [1 + self._repeats[row] for row in range(len(table))]
            results.scalars[ATTEMPTS] = np.array(counts)
        if self._kept:
            results.scalars[KEPT] = np.array([self._kept.get(row, 0) for row in range(len(table))])
        for rows, text in self._failures:
            results.scalars[FAILURE][rows] = number = failures.number(text)
            results.tracebacks[number] = text
        for name, (having, values) in self._records.items():
            results.records[name] = np.array(having), _joined(values)
        return results


def _joined(values: list[Any]) -> Matrix:
    if np.ndarray not in (kinds := set(map(type, values))):
        return np.array(values)
    return stack(values if len(kinds) == 1 else [np.atleast_1d(value) for value in values])
