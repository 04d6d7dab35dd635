"""Makes the runs of a batch, in a runner process."""

import itertools
import os
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from functools import lru_cache, partial
from time import monotonic
from typing import Any

import numpy as np

from ...problems import Problem
from ...problems.interface.arithmetic import Matrix, Vector
from ...solvers.status import Status
from ..sources import Workshop, is_users
from ..survey import users_traceback
from ..values import describe, digest
from . import checkpoints
from .bench import LENIENCE, Bench, Overdue, seed_globally, time_limit
from .checkpoints import SLICE
from .messages import Order, Work
from .outbox import Outbox

_GROUP_SECONDS = 0.02  # tiny compiled runs are made this many at a time, without Python between
_START_NUMBERS = 1 << 17  # drawn at a time
_KEPT_BYTES = 32 << 20  # a larger problem or engine is freed after its batch
_SOLVERS_KEPT = 1024
_HANG = 2.0  # further seconds after which an objective that ignores `Overdue` is killed


class Executor:
    def __init__(
        self, work: Work, workshop: Workshop, cursor: Vector, send: Callable[[Any], None]
    ) -> None:
        self._work, self._workshop, self._cursor, self._send = work, workshop, cursor, send
        self._problem: tuple[tuple[str, int], Problem] | None = None
        self._group, self._seeds = 1, lru_cache(16)(work.starts.seeds)

    def carry_out(self, order: Order) -> None:
        self._order, batch = order, order.batch
        self._tables = (
            self._work.tables["problem", batch.problem],
            self._work.tables["solver", batch.solver],
        )
        self._theirs = any(map(is_users, self._tables))
        self._solver = lru_cache(_SOLVERS_KEPT)(partial(self._workshop.solver, self._tables[1]))
        self._outbox = outbox = Outbox(order, self._workshop.witness, self._send)
        self._saved: set[str] = set()
        with suppress(OSError):
            self._saved = set(os.listdir(self._work.checkpoints or ""))  # noqa: PTH208

        with self._workshop.running(*self._tables):
            for setting, start, count in self._stretches():
                if self._time_is_up():
                    break
                self._make_stretch(setting, start, count)
        outbox.flush()
        if self._problem and 64 * self._problem[1].n + self._problem[1]._footprint > _KEPT_BYTES:
            self._problem = None

    def _stretches(self) -> Iterator[tuple[int, int, int]]:
        """Each series of consecutive starts of one setting: the setting, a start and a count."""
        runs = self._order.batch.runs[self._order.first : self._order.last]
        settings, starts = np.divmod(runs, self._work.starts.count)
        edges = np.flatnonzero((np.diff(runs, prepend=-2) != 1) | (starts == 0)).tolist()
        for first, last in itertools.pairwise([*edges, len(runs)]):
            yield int(settings[first]), int(starts[first]), last - first

    def _time_is_up(self) -> bool:
        return self._outbox.position > self._order.first and monotonic() >= self._order.deadline

    def _claim(self, count: int, overdue: float = np.inf) -> None:
        self._cursor[0] = (self._outbox.position, self._outbox.position + count, overdue)

    def _make_stretch(self, setting: int, start: int, count: int) -> None:
        outbox, starts = self._outbox, self._work.starts
        end = outbox.position + count
        self._claim(1)
        try:
            if (bench := self._set_up(setting)) is None:
                return outbox.add_without_result(count, Status.skipped)
            draw = max(_START_NUMBERS // bench.problem.n, 1)
            while outbox.position < end and not self._time_is_up():
                first = start + count - (end - outbox.position)
                rows = min(draw, end - outbox.position)
                points = starts.draw(bench.problem, first, rows)
                self._make_runs(bench, setting, first, points, self._seeds(first, rows))
        except BaseException as error:  # in setting up, so every start would meet it
            outbox.add_without_result(end - outbox.position, Status.error, users_traceback(error))
        return None

    def _set_up(self, setting: int) -> Bench | None:
        """None if the solver refuses the problem."""
        problems, solvers = self._tables
        of_problem, of_solver = divmod(setting, solvers.size)
        if not self._problem or self._problem[0] != (problems.label, of_problem):
            self._problem = None
            built = self._work.starts.fit(self._workshop.problem(problems, of_problem))
            self._problem = (problems.label, of_problem), built
        problem, solver = self._problem[1], self._solver(of_solver)
        return None if solver.refusal(problem) else Bench(problem, solver, self._work)

    def _make_runs(
        self, bench: Bench, setting: int, start: int, points: Matrix, seeds: Vector
    ) -> None:
        limited = self._theirs and bench.solver.max_seconds < np.inf
        prefix = self._checkpoint_prefix(setting) if self._saved else ""
        alone = self._order.careful or self._work.record or any(prefix in s for s in self._saved)
        together, done = bench.engine.takes_many and not (alone or limited), 0
        while done < len(points) and not self._time_is_up():
            made = 0
            if together and self._group > 1:
                rows = slice(done, done + self._group)
                made = self._make_together(bench, points[rows], seeds[rows])
            if made == 0:
                began, row = monotonic(), slice(done, done + 1)
                self._make_alone(bench, (setting, start + done), points[row], seeds[row], limited)
                self._group, made = (2 if monotonic() - began < _GROUP_SECONDS else 1), 1
            done += made

    def _make_together(self, bench: Bench, points: Matrix, seeds: Vector) -> int:
        """Make as many runs as one slice allows. One that raises or is long is left to go alone."""
        engine, began = bench.engine, monotonic()
        self._claim(len(points))
        try:
            engine.begin(points, seeds)
            made = engine.advance(SLICE)
        except BaseException:
            made = int(np.count_nonzero(engine.results["status"]))
        fitting = int(made * _GROUP_SECONDS / max(monotonic() - began, 1e-6))
        self._group = min(fitting, 8 * self._group) if made == len(points) else 1
        self._outbox.add(engine.results[:made], bench.f_min, {})
        return made

    def _make_alone(
        self, bench: Bench, run: tuple[int, int], point: Matrix, seed: Vector, limited: bool
    ) -> None:
        seconds = bench.solver.max_seconds
        self._claim(1, monotonic() + seconds + LENIENCE + _HANG if limited else np.inf)
        try:
            try:
                with time_limit(seconds) if limited else nullcontext():
                    self._advance(bench, run, point, seed)
            except Overdue:
                bench.engine.halt(Status.time_limit)
            self._claim(1)
            records = bench.records() if self._work.record else {}
        except BaseException as error:
            self._claim(1)
            self._outbox.add_without_result(1, Status.error, users_traceback(error))
        else:
            self._outbox.add(bench.engine.results, bench.f_min, records)

    def _advance(self, bench: Bench, run: tuple[int, int], point: Matrix, seed: Vector) -> None:
        def begin() -> None:
            if bench.history:
                bench.history.clear()
            if self._theirs:
                seed_globally(int(seed[0]))
            bench.engine.begin(point, seed)

        begin()
        folder, witness = self._work.checkpoints, self._workshop.witness
        name = self._checkpoint_name(*run) if self._saved else ""
        if folder and name in self._saved and not checkpoints.resume(bench, folder / name, witness):
            begin()
        if not bench.engine.advance(SLICE):
            self._outbox.flush()
            name = name or self._checkpoint_name(*run)
            if folder:
                checkpoints.finish(bench, folder / name, witness)
            else:
                bench.engine.advance(np.inf)
        if name:
            self._outbox.checkpoints.append(name)

    def _checkpoint_name(self, setting: int, start: int) -> str:
        return f"{self._checkpoint_prefix(setting)}-{start}"

    def _checkpoint_prefix(self, setting: int) -> str:
        work = self._work
        tables = [
            [
                work.signatures.get((t.side, t.label)),
                {k: describe(v) for k, v in t.options(s).items()},
            ]
            for t, s in zip(self._tables, divmod(setting, self._tables[1].size), strict=True)
        ]
        starts = [work.starts.model_dump(exclude={"count"}), work.starts.prefers_standard]
        followed = "history" in work.record and [work.history_marks]
        return digest([tables, starts, followed, checkpoints.solver_version()])[:32]
