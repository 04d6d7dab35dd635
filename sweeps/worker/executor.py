"""Makes the runs of a batch, in a runner process."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from math import inf, nan
from time import monotonic
from typing import Any

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.status import Status
from ...kernels.compiler.cache import source_hash
from ..spec.values import describe, digest
from ..store.history import traced
from . import checkpoints
from .builder import Builder, is_users
from .checkpoints import SLICE
from .lookout import Gauge
from .messages import Order, Work
from .outbox import Outbox
from .process import CURSOR_BYTES
from .reuse import SettingCache
from .setting import LENIENCE, LoadedSetting, Overdue, time_limit
from .tasks import task_of
from .tasks.outputs import BARE
from .tasks.task import Task
from .tracebacks import users_traceback

_GROUP_SECONDS = 0.02  # tiny runs are begun this many at a time
_SENDING = 0.05  # seconds between messages: one for each tiny run would cost more than the run
_TINY = 50  # runs in one message, from which on seeding them is a cost worth saving
_HANG = 2.0  # further seconds after which an objective that ignores `Overdue` is killed


class DrewUnseeded(Exception):
    """The user's code has drawn from generators that were not seeded.

    It may have kept what it drew, so the runs that are not yet sent need a new process.
    """


class Executor:
    def __init__(
        self, work: Work, builder: Builder, cursor: Vector, send: Callable[[Any], None]
    ) -> None:
        self._work, self._builder, self._send = work, builder, send
        self._memory = cursor.view(np.uint8).data
        self._seeder, self._group = builder.seeder, 1
        self._settings, self._gauge = SettingCache(work, builder), Gauge(cursor)
        self._task_of = lru_cache(1)(
            lambda label: task_of(work.tables["problem", label], work.starts, builder, self._watch)
        )

    def carry_out(self, order: Order) -> None:
        self._take(order)
        outbox, due = self._outbox, min(monotonic() + _SENDING, order.deadline)
        step = self._step_of_task if self._task else self._step
        with self._builder.running(*self._tables):
            while outbox.position < order.last:
                step()
                now, is_last = monotonic(), outbox.position == order.last
                tiny = outbox.position - outbox.sent >= _TINY
                may_hurry = tiny and self._may_suspend and outbox.sent == order.first
                if order.careful or is_last or now >= due or may_hurry:
                    self._deliver()
                    if now >= order.deadline or is_last:
                        break
                    if tiny and self._may_suspend:
                        self._seeder.suspend()
                    due = min(monotonic() + _SENDING, order.deadline)
        self._settings.tidy()

    def _take(self, order: Order) -> None:
        work, batch = self._work, order.batch
        self._tables = work.tables["problem", batch.problem], work.tables["solver", batch.solver]
        problem, solver = self._tables
        self._task: Task | None = None
        if problem.is_task:
            self._task = self._task_of(problem.label)
        else:
            self._settings.serve(problem, solver)
        self._outbox = Outbox(order.first, self._builder.file_log, self._send)
        self._saved: set[str] = set()
        with suppress(OSError):
            self._saved = set(os.listdir(work.checkpoints.path if work.checkpoints else ""))  # noqa: PTH208
        self._theirs = is_users(problem) or is_users(solver)
        stopped = problem if self._task else solver
        self._limited = self._theirs and "max_seconds" in stopped.fixed | stopped.axes
        records_singly = set(work.record) - ({"history"} if work.history_marks else set())
        self._singly = order.careful or self._limited or bool(records_singly)
        # A hang or a crash is reported by the supervisor, which cannot tell if the run drew.
        self._may_suspend = self._theirs and not (order.careful or order.seeded or self._limited)

        self._runs = runs = np.asarray(batch.runs)[: order.last]
        breaks = (np.diff(runs) != 1) | (runs[1:] % work.starts.count == 0)
        ends = np.append(np.flatnonzero(breaks) + 1, len(runs))
        self._ends = np.repeat(ends, np.diff(ends, prepend=0))
        """For each position, where its series of consecutive starts of one setting ends."""

    def _deliver(self) -> None:
        """Send the results so far, unless their runs should have been seeded."""
        if not self._seeder.resume():
            raise DrewUnseeded
        self._outbox.flush()

    def _claim(self, count: int, overdue: float = inf) -> None:
        position = self._outbox.position
        CURSOR_BYTES.pack_into(self._memory, 0, position, position + count, overdue, nan)

    def _step_of_task(self) -> None:
        assert self._task is not None
        outbox, first, memory = self._outbox, self._outbox.position, self._memory

        def claim(number: int) -> None:
            CURSOR_BYTES.pack_into(memory, 0, first + number, first + number + 1, inf, nan)

        series = self._task.run_some(self._runs[first:], claim)
        if series.values:
            outbox.add_record(BARE, np.array(series.values))
            outbox.add_timed(Status.finished, series.seconds)
        if last := series.last:
            outbox.add_records(last.records)
            outbox.add_without_result(1, last.status, last.failure, last.seconds)

    def _watch(self, seconds: float) -> None:
        """Have the supervisor end the run if it outlasts `seconds` and cannot be interrupted."""
        self._claim(1, monotonic() + seconds + LENIENCE + _HANG)

    def _step(self) -> None:
        """Make the next run, or the next group of tiny ones."""
        outbox = self._outbox
        setting, start = divmod(self._runs.item(outbox.position), self._work.starts.count)
        left = self._ends.item(outbox.position) - outbox.position
        self._claim(1)
        try:
            if (loaded := self._settings.at(setting)) is None:
                return outbox.add_without_result(left, Status.skipped)
            count = min(self._group, left) if left > 1 and self._may_group(loaded, setting) else 1
            points, seeds = self._settings.starts(loaded.problem, start, count, left)
        except BaseException as error:  # in setting up, so every start would meet it
            return outbox.add_without_result(left, Status.error, users_traceback(error))
        began, first = monotonic(), outbox.position
        self._make(loaded, setting, start, points, seeds)
        self._gauge.engine = None
        if left > 1:
            fitting = (outbox.position - first) * _GROUP_SECONDS / max(monotonic() - began, 1e-6)
            self._group = max(min(int(fitting), 8 * self._group), 1)
        return None

    def _may_group(self, loaded: LoadedSetting, setting: int) -> bool:
        if self._singly or not loaded.engine.takes_many:
            return False
        if self._saved:
            prefix = self._checkpoint_prefix(setting)
            if any(name.startswith(prefix) for name in self._saved):
                return False
        return loaded.engine.is_compiled or self._seeder.is_suspended or not self._theirs

    def _make(
        self, loaded: LoadedSetting, setting: int, start: int, points: Matrix, seeds: Vector
    ) -> None:
        """Make a run from each of these starts, up to the first that raises or is long."""
        outbox, engine = self._outbox, loaded.engine
        try:
            if self._limited and (seconds := loaded.solver.max_seconds) < np.inf:
                self._watch(seconds)
                try:
                    with time_limit(seconds):
                        self._advance(loaded, setting, start, points, seeds)
                except Overdue:
                    engine.halt(Status.time_limit)
                self._claim(1)
            else:
                if len(seeds) > 1:
                    self._claim(len(seeds))
                self._advance(loaded, setting, start, points, seeds)
            if self._work.record and not (loaded.history and loaded.history.is_group):
                outbox.add_records(loaded.records())
        except DrewUnseeded:
            raise
        except BaseException as error:
            self._add(loaded, engine.single_out())
            self._claim(1)
            outbox.add_without_result(1, Status.error, users_traceback(error))
        else:
            self._add(loaded, engine.results)

    def _add(self, loaded: LoadedSetting, results: Vector) -> None:
        if (history := loaded.history) and history.is_group:
            self._outbox.add_record("history", history.of_group(results["evaluations"]))
        self._outbox.add(results, loaded.f_min)

    def _advance(
        self, loaded: LoadedSetting, setting: int, start: int, points: Matrix, seeds: Vector
    ) -> None:
        engine, outbox, name = loaded.engine, self._outbox, ""
        folder, file_log = self._work.checkpoints, self._builder.file_log
        self._begin(loaded, points, seeds)
        if folder and self._saved and len(seeds) == 1:
            name = self._checkpoint_name(setting, start)
            if name in self._saved and not checkpoints.resume(loaded, folder.path / name, file_log):
                self._begin(loaded, points, seeds)

        self._gauge.engine = engine
        if (made := engine.advance(SLICE)) < len(seeds):
            if len(seeds) > 1:
                self._add(loaded, engine.single_out())
                self._claim(1)
            unseeded = self._seeder.is_suspended
            self._deliver()
            if unseeded:  # it has drawn nothing yet, so now is as good as at its start
                self._seeder.seed(seeds.item(made))
            name = self._checkpoint_name(setting, start + made)
            if folder:
                checkpoints.finish(loaded, folder.path / name, folder.scratch, file_log)
            else:
                engine.advance(np.inf)
        if name:
            outbox.checkpoints.append(name)

    def _begin(self, loaded: LoadedSetting, points: Matrix, seeds: Vector) -> None:
        if loaded.history:
            loaded.history.clear(is_group=len(seeds) > 1)
        if self._theirs:
            self._seeder.seed(seeds.item(0))
        loaded.engine.begin(points, seeds)

    def _checkpoint_name(self, setting: int, start: int) -> str:
        return f"{self._checkpoint_prefix(setting)}-{start}"

    def _checkpoint_prefix(self, setting: int) -> str:
        work = self._work
        tables = []
        for table, own in zip(self._tables, divmod(setting, self._tables[1].size), strict=True):
            options = {key: describe(value) for key, value in table.options(own).items()}
            tables.append([work.signatures.get((table.side, table.label)), options])
        starts = [work.starts.model_dump(exclude={"count"}), work.starts.prefers_standard]
        followed = "history" in work.record and [work.history_marks, *traced(work.record)]
        # A checkpoint is the solver's memory, so it is good only for the same source.
        return digest([tables, starts, followed, source_hash("wolfepack.solvers")])[:32]
