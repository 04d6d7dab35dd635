"""A task that is a Python function."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np

from ...base.arrays import Vector
from ...base.repeats import Repeats
from ...base.status import Status
from ..spec.cases import Declared
from ..spec.table import Table
from ..user.signatures import Signature
from . import checking
from .findings import Checked
from .limits import Overdue, time_limit
from .loading import check_callable
from .outbox import Outbox
from .outputs import BARE, as_records
from .program.child import end_descendants
from .task import ROW, Limit, Outcome, Task, add_outcome
from .tracebacks import users_traceback

_SERIES, _SERIES_SECONDS = 1024, 0.01  # A series of tiny calls ends at this count or time.


class Function(Task):
    _gives_floats = False

    def _load(self) -> Any:
        return self.loader.load(self.table, self.table.name)

    @cached_property
    def _signature(self) -> Signature:
        check_callable(self.table, function := self._load())
        return Signature(
            function, supplied={"seed", "rng"} - {*self.table.keys, *self.table.unread}
        )

    def declare(self) -> Declared:
        with checking.loading_errors():
            return checking.with_declared(checking.declared_by(self._signature), Limit)

    def check_options(self, keys: list[str]) -> Checked:
        with checking.loading_errors():
            return checking.check_signature(self.table, self._signature, keys)

    def run_some(self, runs: Vector, starts: Repeats, outbox: Outbox) -> None:
        """Call a tiny function in a bare loop, since `run` costs several times a short formula."""
        if not (self._gives_floats and self.loader.seeder.is_suspended and self._plain):
            return super().run_some(runs, starts, outbox)
        function, claim, last = self._load(), outbox.claim, None
        values, seconds, until = [], [], perf_counter() + _SERIES_SECONDS
        try:
            for number, keywords in enumerate(self._plain.each(runs[:_SERIES] // starts.count)):
                claim(1, number)
                began = perf_counter()
                given = function(**keywords)
                ended = perf_counter()
                if not isinstance(given, float):
                    last = self._outcome(given, ended - began)
                    break
                values.append(given)
                seconds.append(ended - began)
                if ended > until:
                    break
        except BaseException as error:
            last = Outcome(Status.error, failure=users_traceback(error))
        rows = np.zeros(len(values), ROW)
        rows["status"], rows["seconds"] = Status.finished, seconds
        outbox.add_record(BARE, np.array(values))
        outbox.add(rows)
        return add_outcome(outbox, last) if last else None

    @cached_property
    def _plain(self) -> Table | None:
        """The table with its values converted, or None if a call needs more than those values."""
        table, signature = self.table, self._signature
        columns = {key: table.values(key) for key in table.keys}
        kinds = {kind for column in columns.values() for kind in map(type, column)}
        is_alone = "max_seconds" not in columns and not signature.keywords & {"seed", "rng"}
        if not (is_alone and kinds <= {bool, int, float}):
            return None
        axes = {k: [signature.convert({k: v})[k] for v in columns[k]] for k in table.axes}
        return replace(table.with_columns(axes), fixed=signature.convert(table.fixed))

    def _outcome(self, given: Any, seconds: float) -> Outcome:
        self._gives_floats = isinstance(given, float)
        return Outcome(Status.finished, as_records(given), seconds=seconds)

    def attempt(self, options: dict[str, Any], start: int, seed: int, seconds: float) -> Outcome:
        function, signature = self._load(), self._signature
        named, keywords = signature.keywords, signature.convert(options)
        if "max_seconds" not in named:
            keywords.pop("max_seconds", None)
        if "seed" in named:
            keywords.setdefault("seed", seed)
        if "rng" in named:
            keywords.setdefault("rng", np.random.default_rng(seed))
        self.loader.seeder.seed(seed)
        began = perf_counter()
        try:
            if seconds == math.inf:
                given = function(**keywords)
            else:
                with self._limit(seconds):
                    given = function(**keywords)
        except Overdue:
            end_descendants(os.getpid())
            return Outcome(Status.time_limit, seconds=perf_counter() - began)
        return self._outcome(given, perf_counter() - began)

    @contextmanager
    def _limit(self, seconds: float) -> Iterator[None]:
        """Interrupt the block after `seconds`. In a sweep, the supervisor ends it if that fails."""
        if self.outbox:
            self.outbox.claim(seconds=seconds)
        try:
            with time_limit(seconds, lenience=0):
                yield
        finally:
            if self.outbox:
                self.outbox.claim()
