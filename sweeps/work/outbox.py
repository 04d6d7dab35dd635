"""Results that a runner has made and not yet sent."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from time import monotonic

import numpy as np

from ...problems.interface.arithmetic import Vector
from ...solvers.status import Status
from ..store import failures
from ..store.rows import stack
from ..user.files import Witness
from .messages import Order, Rows, blank_rows

_EVERY = 0.05  # seconds; a message for each tiny run would cost more than the run


class Outbox:
    """Takes the results of an order, in the order of their positions."""

    def __init__(self, order: Order, witness: Witness, send: Callable[[Rows], None]) -> None:
        self._witness, self._send, self._careful = witness, send, order.careful
        self._all = blank_rows(0, order.last)
        self.position = self._sent = order.first
        self._sent_at = monotonic()
        self._records: defaultdict[str, dict[int, Vector]] = defaultdict(dict)
        self._tracebacks: dict[int, str] = {}
        self.checkpoints: list[str] = []

    def add(self, results: Vector, f_min: float, records: Mapping[str, Vector]) -> None:
        rows = slice(self.position, self.position + len(results))
        self._all.table[rows] = results
        self._all.gap[rows] = f_min
        for name, value in records.items():
            self._records[name][self.position] = value
        self._advance(len(results))

    def add_without_result(self, count: int, status: Status, traceback: str = "") -> None:
        rows = slice(self.position, self.position + count)
        self._all.table["status"][rows] = status
        if traceback:
            text = failures.shorten(traceback)
            self._all.failure[rows] = number = failures.number(text)
            self._tracebacks[number] = text
        self._advance(count)

    def _advance(self, count: int) -> None:
        self.position += count
        if self._careful or monotonic() - self._sent_at > _EVERY:
            self.flush()

    def flush(self) -> None:
        if self.position == self._sent:
            return
        rows = slice(self._sent, self.position)
        table = self._all.table[rows]
        with np.errstate(invalid="ignore"):
            gap = table["f"] - self._all.gap[rows]
        records = {
            name: (np.array(list(values)) - self._sent, stack([v[None] for v in values.values()]))
            for name, values in self._records.items()
        }
        details = (self._tracebacks, records, dict(self._witness.news()), self.checkpoints)
        self._send(Rows(self._sent, table, gap, self._all.failure[rows], *details))
        self._records.clear()
        self._tracebacks, self.checkpoints = {}, []
        self._sent, self._sent_at = self.position, monotonic()
