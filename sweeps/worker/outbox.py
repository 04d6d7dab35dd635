"""Results that a runner has made and not yet sent."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from math import nan
from typing import Any

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.status import Status
from ...solvers.loop.engine import RESULT, result
from ..store.rows import stack
from ..user.files import FileLog
from .messages import Rows, blank_rows

_BLANK = {status: result(status).tobytes() for status in Status}


class Outbox:
    """Takes results in the order of their positions, from `first` on."""

    def __init__(self, first: int, file_log: FileLog, send: Callable[[Rows], None]) -> None:
        self._file_log, self._send, self.sent = file_log, send, first
        self._empty()

    def _empty(self) -> None:
        self.position = self.sent
        self._pieces: list[tuple[bytes, int, float, int]] = []
        """Some rows, how many they are, their f_min and their failure."""
        self._records: defaultdict[str, tuple[list[int], list[Any]]] = defaultdict(lambda: ([], []))
        """For each name: the rows that have it, and numbers or arrays with a value for each."""
        self._seconds: dict[int, float] = {}
        self._tracebacks: dict[int, str] = {}
        self.checkpoints: list[str] = []

    def add(self, results: Vector, f_min: float, failure: int = 0) -> None:
        self._pieces.append((results.tobytes(), len(results), f_min, failure))
        self.position += len(results)

    def add_records(self, records: Mapping[str, Vector]) -> None:
        """Of the run whose result comes next."""
        for name, value in records.items():
            rows, values = self._records[name]
            rows.append(self.position - self.sent)
            values.append(value if isinstance(value, float) else value[None])

    def add_record(self, name: str, block: Matrix) -> None:
        """Of as many of the next runs as `block` has rows."""
        if len(block):
            rows, values = self._records[name]
            rows += range(first := self.position - self.sent, first + len(block))
            values.append(block)

    def add_timed(self, status: Status, seconds: list[float]) -> None:
        """Runs of a task, whose outputs are records."""
        rows = result(status).repeat(len(seconds))
        rows["seconds"] = seconds
        self.add(rows, nan)

    def add_without_result(
        self, count: int, status: Status, traceback: str = "", seconds: float = np.nan
    ) -> None:
        """`seconds` is for a single run."""
        failure = 0
        if traceback:
            rows = blank_rows(0, 0, status, traceback)
            self._tracebacks, failure = self._tracebacks | rows.tracebacks, int(rows.failure)
        self._seconds[self.position - self.sent] = seconds
        self._pieces.append((_BLANK[status] * count, count, nan, failure))
        self.position += count

    def flush(self) -> None:
        if self.position == self.sent:
            return
        tables, counts, f_min, failure = zip(*self._pieces, strict=True)
        table = np.frombuffer(bytearray().join(tables), RESULT)
        table["seconds"][list(self._seconds)] = list(self._seconds.values())
        records = {
            name: (np.array(rows), _joined(values))
            for name, (rows, values) in self._records.items()
        }
        details = (self._tracebacks, records, dict(self._file_log.news()), self.checkpoints)
        f_mins, numbers = _column(f_min, counts), _column(failure, counts)
        self._send(Rows(self.sent, table, f_mins, numbers, *details))
        self.sent = self.position
        self._empty()


def _joined(values: list[Any]) -> Matrix:
    if np.ndarray in set(map(type, values)):
        return stack([np.atleast_1d(value) for value in values])
    return np.array(values)


def _column(values: tuple[Any, ...], counts: tuple[int, ...]) -> Any:
    """Each value repeated by its count; or just one, where it stands for all."""
    return values[0] if values.count(values[0]) == len(values) else np.repeat(values, counts)
