"""Making the runs of a solver on a problem, in a runner."""

import threading
from collections.abc import Sequence
from time import monotonic, sleep

import numpy as np

from ....base.arrays import Matrix, Vector
from ....base.status import Status
from ....kernels.compiler.cache import source_hash
from ....solvers.loop.engine import RESULT, Engine
from ...spec.table import Table
from ...spec.values import describe, digest
from ...store.history import traced
from ...store.results import Results
from ..environment import return_to, working_folder
from ..kind import Maker, Work
from ..limits import Overdue, time_limit
from ..loading import Loader
from ..outbox import DrewUnseeded, Outbox, Supervision
from ..tracebacks import users_traceback
from . import checkpoints
from .building import Builder
from .checkpoints import SLICE
from .names import is_users
from .reuse import SettingCache
from .setting import LoadedSetting, starts_of, warm_start

_GROUP_SECONDS = 0.02  # Tiny runs are begun in groups that take about this long.
_SHOWING = 0.5  # The f of a long run is shown to the supervisor this often, in seconds.


class _OutboxWithGaps(Outbox):
    """Works out the gap for all its runs at once, which is quicker than one by one."""

    def open(self, first: int) -> None:
        super().open(first)
        self.optima = {first: np.nan}
        """The optimal value of the runs from each of these positions on."""

    def results(self) -> Results:
        results = super().results()
        optima = np.repeat([*self.optima.values()], np.diff([*self.optima, self.position]))
        with np.errstate(invalid="ignore"):
            results.scalars["gap"] = results.scalars["f"] - optima
        return results


class SolverMaker(Maker):
    outbox: _OutboxWithGaps

    def __init__(self, work: Work, loader: Loader, supervision: Supervision) -> None:
        self.outbox = _OutboxWithGaps(RESULT, loader, supervision)
        self._work, self._file_log, self._seeder = work, loader.file_log, loader.seeder
        self._settings, self._group = SettingCache(work, Builder(loader)), 1
        self._engine: Engine | None = None
        threading.Thread(target=self._show_f, args=[supervision.cursor], daemon=True).start()

    def _show_f(self, cursor: Vector) -> None:
        """Keep copying the current f to the cursor. A foreign solver cannot be paused for that."""
        while True:
            sleep(_SHOWING)
            cursor["f"] = self._current_f()

    def _current_f(self) -> float:
        engine = self._engine
        return engine.current_f() if engine else np.nan

    def begin(self, tables: Sequence[Table], runs: Vector, singly: bool) -> None:
        work, self._tables, self._runs = self._work, tables, runs
        self._settings.serve(*tables)
        saved = work.checkpoints.path.glob("*") if work.checkpoints else ()
        self._saved = {path.name for path in saved}
        self._theirs = any(map(is_users, tables))
        self._limited = self._theirs and "max_seconds" in tables[1].keys
        records_singly = set(work.record) - ({"history"} if work.history_marks else set())
        self._singly = singly or self._limited or bool(records_singly)

        breaks = (np.diff(runs) != 1) | (runs[1:] % work.starts.count == 0)
        ends = np.append(np.flatnonzero(breaks) + 1, len(runs))
        self._ends = np.repeat(ends, np.diff(ends, prepend=0))
        """For each position, where its series of consecutive starts of one setting ends."""

    def end(self) -> None:
        self._settings.tidy()

    def make(self) -> None:
        outbox = self.outbox
        setting, start = divmod(self._runs.item(outbox.position), self._work.starts.count)
        needs = self.handed.get(self._runs.item(outbox.position), {})
        left = 1 if needs else self._ends.item(outbox.position) - outbox.position
        outbox.claim()
        try:
            if (loaded := self._settings.at(setting)) is None:
                return outbox.add_bare(left, Status.skipped)
            count = min(self._group, left) if left > 1 and self._may_group(loaded, setting) else 1
            points, seeds = self._settings.starts(loaded.problem, start, count, left)
            if (warm := warm_start(loaded.problem, needs)) is not None:
                points = warm
        except BaseException as error:  # It arose in setting up, so every start would meet it.
            return outbox.add_bare(left, Status.error, users_traceback(error))
        began, first, home = monotonic(), outbox.position, working_folder()
        self._make(loaded, setting, start, points, seeds)
        return_to(home)
        self._engine = None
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
        outbox, engine = self.outbox, loaded.engine
        try:
            if self._limited and (seconds := loaded.solver.max_seconds) < np.inf:
                outbox.claim(seconds=seconds)
                try:
                    with time_limit(seconds):
                        self._advance(loaded, setting, start, points, seeds)
                except Overdue:
                    engine.halt(Status.time_limit)
                outbox.claim()
            else:
                if len(seeds) > 1:
                    outbox.claim(len(seeds))
                self._advance(loaded, setting, start, points, seeds)
            if self._work.record and not (loaded.history and loaded.history.is_group):
                outbox.add_records(loaded.records())
        except DrewUnseeded:
            raise
        except BaseException as error:
            self._add(loaded, engine.single_out())
            outbox.claim()
            outbox.add_bare(1, Status.error, users_traceback(error))
        else:
            self._add(loaded, engine.results)

    def _add(self, loaded: LoadedSetting, results: Vector) -> None:
        if (history := loaded.history) and history.is_group:
            self.outbox.add_record("history", history.of_group(results["evaluations"]))
        self.outbox.optima[self.outbox.position] = loaded.f_min
        self.outbox.add(results)

    def _advance(
        self, loaded: LoadedSetting, setting: int, start: int, points: Matrix, seeds: Vector
    ) -> None:
        engine, outbox, name = loaded.engine, self.outbox, ""
        folder, file_log = self._work.checkpoints, self._file_log
        self._begin(loaded, points, seeds)
        if folder and self._saved and len(seeds) == 1:
            name = self._checkpoint_name(setting, start)
            if name in self._saved and not checkpoints.resume(loaded, folder.path / name, file_log):
                self._begin(loaded, points, seeds)

        self._engine = engine
        if (made := engine.advance(SLICE)) < len(seeds):
            if len(seeds) > 1:
                self._add(loaded, engine.single_out())
                outbox.claim()
            unseeded = self._seeder.is_suspended
            outbox.deliver()
            if unseeded:  # The run has drawn nothing yet, so it is not too late to seed it.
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
        needs = self.handed.get(setting * self._work.starts.count + start)
        basis = f"-{digest(describe(dict(needs)))[:16]}" if needs else ""
        return f"{self._checkpoint_prefix(setting)}{basis}-{start}"

    def _checkpoint_prefix(self, setting: int) -> str:
        work = self._work
        tables = []
        for table, own in zip(self._tables, divmod(setting, self._tables[1].size), strict=True):
            options = {key: describe(value) for key, value in table.options(own).items()}
            tables.append([work.signatures.get(table.owner), options])
        starts = [work.starts.model_dump(exclude={"count"}), starts_of(work).prefers_standard]
        followed = "history" in work.record and [work.history_marks, *traced(work.record)]
        # A checkpoint is the solver's memory, so it is good only for the same source.
        return digest([tables, starts, followed, source_hash("wolfepack.solvers")])[:32]
