"""Results that a runner has made and not yet sent."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...kernels.arithmetic import Vector
from ...solvers.loop.engine import RESULT
from ...solvers.status import Status
from ..store.rows import stack
from ..user.files import FileLog
from .messages import Rows, blank_rows


class Outbox:
    """Takes results in the order of their positions, from `first` on."""

    def __init__(self, first: int, file_log: FileLog, send: Callable[[Rows], None]) -> None:
        self._file_log, self._send, self.sent = file_log, send, first
        self._empty()

    def _empty(self) -> None:
        self.position = self.sent
        self._pieces: list[tuple[bytes, int, float, int]] = []
        """Some rows, how many they are, their f_min and their failure."""
        self._records: defaultdict[str, dict[int, Vector]] = defaultdict(dict)
        self._tracebacks: dict[int, str] = {}
        self.checkpoints: list[str] = []

    def add(self, results: Vector, f_min: float, failure: int = 0) -> None:
        self._pieces.append((results.tobytes(), len(results), f_min, failure))
        self.position += len(results)

    def add_records(self, records: Mapping[str, Vector]) -> None:
        """Of the run whose result comes next."""
        for name, value in records.items():
            self._records[name][self.position - self.sent] = value

    def add_without_result(
        self, count: int, status: Status, traceback: str = "", seconds: float = np.nan
    ) -> None:
        rows = blank_rows(0, count, status, traceback)
        rows.table["seconds"] = seconds
        self._tracebacks |= rows.tracebacks
        self.add(rows.table, np.nan, int(rows.failure))

    def flush(self) -> None:
        if self.position == self.sent:
            return
        tables, counts, f_min, failure = zip(*self._pieces, strict=True)
        table = np.frombuffer(b"".join(tables), RESULT)
        records = {
            name: (np.array(list(values)), stack([v[None] for v in values.values()]))
            for name, values in self._records.items()
        }
        details = (self._tracebacks, records, dict(self._file_log.news()), self.checkpoints)
        f_mins, numbers = _column(f_min, counts), _column(failure, counts)
        self._send(Rows(self.sent, table, f_mins, numbers, *details))
        self.sent = self.position
        self._empty()


def _column(values: tuple[Any, ...], counts: tuple[int, ...]) -> Any:
    """Each value repeated by its count; or just one, where it stands for all."""
    return values[0] if values.count(values[0]) == len(values) else np.repeat(values, counts)
