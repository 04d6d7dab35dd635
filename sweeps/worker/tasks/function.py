"""A task that is a Python function."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np

from ....solvers.starts import Starts
from ....solvers.status import Status
from ...spec.table import Table
from ..builder import Builder
from ..setting import Overdue, time_limit
from .child import end_descendants
from .outputs import as_records
from .task import Task, TaskResult


class Function(Task):
    def __init__(
        self, table: Table, builder: Builder, starts: Starts, watch: Callable[[float], None]
    ) -> None:
        """`watch` is told the limit of a run that has one, and infinity at its end."""
        super().__init__(table, builder, starts)
        self._watch = watch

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
        took = perf_counter() - began
        return TaskResult(Status.finished, as_records(given), seconds=took)

    @contextmanager
    def _limit(self, seconds: float) -> Iterator[None]:
        self._watch(seconds)
        try:
            with time_limit(seconds, lenience=0):
                yield
        finally:
            self._watch(math.inf)
