"""A task that is a Python function."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np

from ....base.arrays import Vector
from ....base.status import Status
from ....solvers.starts import Starts
from ...spec.table import Table
from ..builder import Builder
from ..setting import Overdue, time_limit
from ..tracebacks import users_traceback
from .child import end_descendants
from .outputs import as_records
from .task import Series, Task, TaskResult

_SERIES, _SERIES_SECONDS = 1024, 0.01


class Function(Task):
    def __init__(
        self, table: Table, builder: Builder, starts: Starts, watch: Callable[[float], None]
    ) -> None:
        """`watch` is told the limit of a run that has one, and infinity at its end."""
        super().__init__(table, builder, starts)
        self._watch, self._gives_floats = watch, False

    def run_some(self, runs: Vector, claim: Callable[[int], None]) -> Series:
        """What `run` does around a call takes several times as long as a short formula."""
        if not (self._gives_floats and self._builder.seeder.is_suspended and self._plain):
            return super().run_some(runs, claim)
        function, series = self._builder.load(self._table)[0], Series()
        values, seconds, until = series.values, series.seconds, perf_counter() + _SERIES_SECONDS
        try:
            for number, keywords in enumerate(self._plain.each(runs[:_SERIES] // self._starts)):
                claim(number)
                began = perf_counter()
                given = function(**keywords)
                ended = perf_counter()
                if not isinstance(given, float):
                    series.last = self._result(given, ended - began)
                    break
                values.append(given)
                seconds.append(ended - began)
                if ended > until:
                    break
        except BaseException as error:
            series.last = TaskResult(Status.error, failure=users_traceback(error))
        return series

    @cached_property
    def _plain(self) -> Table | None:
        """The table with its values converted, if they are all that a call needs."""
        table, signature = self._table, self._builder.load(self._table)[1]
        assert signature is not None
        columns = {key: table.values(key) for key in table.fixed | table.axes}
        kinds = {kind for column in columns.values() for kind in map(type, column)}
        is_alone = "max_seconds" not in columns and not signature.keywords & {"seed", "rng"}
        if not (is_alone and kinds <= {bool, int, float}):
            return None
        axes = {k: [signature.convert({k: v})[k] for v in columns[k]] for k in table.axes}
        return replace(table, fixed=signature.convert(table.fixed), axes=axes)

    def _result(self, given: Any, seconds: float) -> TaskResult:
        self._gives_floats = isinstance(given, float)
        return TaskResult(Status.finished, as_records(given), seconds=seconds)

    def _attempt(
        self, options: dict[str, Any], start: int, seed: int, seconds: float
    ) -> TaskResult:
        function, signature = self._builder.load(self._table)
        assert signature is not None
        named, keywords = signature.keywords, signature.convert(options)
        if "max_seconds" not in named:
            keywords.pop("max_seconds", None)
        if "seed" in named:
            keywords.setdefault("seed", seed)
        if "rng" in named:
            keywords.setdefault("rng", np.random.default_rng(seed))
        self._builder.seeder.seed(seed)
        began = perf_counter()
        try:
            if seconds == math.inf:
                given = function(**keywords)
            else:
                with self._limit(seconds):
                    given = function(**keywords)
        except Overdue:
            end_descendants(os.getpid())
            return TaskResult(Status.time_limit, seconds=perf_counter() - began)
        return self._result(given, perf_counter() - began)

    @contextmanager
    def _limit(self, seconds: float) -> Iterator[None]:
        self._watch(seconds)
        try:
            with time_limit(seconds, lenience=0):
                yield
        finally:
            self._watch(math.inf)
