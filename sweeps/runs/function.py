"""A task that is a Python function."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from time import perf_counter
from typing import Any, BinaryIO

import numpy as np

from ...base.arrays import Vector
from ...base.repeats import Repeats
from ...base.status import Status
from ..spec.cases import Declared
from ..spec.needs import Needed, needs_of
from ..spec.table import Table
from ..user.signatures import Signature
from . import checking
from .environment import environment, return_to, working_folder
from .findings import Checked
from .folders.inputs import Inputs, add_named
from .folders.run_folder import RunFolder
from .guard import end_descendants
from .limits import Overdue, time_limit
from .loading import check_callable
from .outbox import Outbox
from .outputs import as_records
from .task import ROW, Limit, Outcome, Task, add_outcome, concluded, seed_of
from .tracebacks import users_traceback

_SERIES, _SERIES_SECONDS = 1024, 0.01  # A series of tiny calls ends at this count or time.
_UNCHANGING = {bool, int, float, str}


class Function(Task):
    def _load(self) -> Any:
        return self.loader.load(self.table, self.table.name)

    @cached_property
    def _signature(self) -> Signature:
        check_callable(self.table, function := self._load())
        supplied = {"seed", "rng"} - {*self.table.keys, *self.table.unread}
        return Signature(function, supplied={*supplied, *needs_of(self.table)})

    def declare(self) -> Declared:
        with checking.loading_errors():
            return checking.with_declared(checking.declared_by(self._signature), Limit)

    def check_options(self, keys: list[str]) -> Checked:
        with checking.loading_errors():
            used = self._used_in_files()
            taken = [key for key in keys if key not in {*used, *self.table.matching}]
            found = checking.check_signature(self.table, self._signature, taken)
        return replace(found, keywords=found.keywords | used)

    def _used_in_files(self) -> set[str]:
        """Return the options that the templates use, which the function need not take."""
        if not self.table.surroundings:
            return set()
        settings = checking.sample(self.table, checking.SETTINGS_ASSESSED)
        with self.loader.file_log.unlogged():
            return set().union(*(self._inputs(self.table.options(s), 0, 0).used for s in settings))

    def _inputs(self, options: dict[str, Any], start: int, seed: int) -> Inputs:
        inputs = self.inputs(options, start, seed)
        if inputs.keys.has_files:
            words = [value for value in options.values() if isinstance(value, str)]
            add_named(inputs, [*words, *inputs.keys.env.values()], self.loader.folder)
        return inputs

    def run_some(self, runs: Vector, starts: Repeats, outbox: Outbox) -> None:
        """Call a tiny function in a bare loop, since `run` costs several times a short formula."""
        if not (self.loader.seeder.is_suspended and self._plain):
            return super().run_some(runs, starts, outbox)
        function, last = self._load(), None
        seconds, until, home = [], perf_counter() + _SERIES_SECONDS, working_folder()
        try:
            for number, keywords in enumerate(self._calls(self._plain, runs[:_SERIES], starts)):
                outbox.claim(1, number)
                began = perf_counter()
                given = function(**keywords)
                ended = perf_counter()
                return_to(home)
                outbox.add_records(self._records(given), number)
                seconds.append(ended - began)
                if ended > until:
                    break
        except BaseException as error:
            return_to(home)
            last = Outcome(Status.error, failure=users_traceback(error))
        rows = np.zeros(len(seconds), ROW)
        rows["status"], rows["seconds"] = Status.finished, seconds
        outbox.add(rows)
        return add_outcome(outbox, last) if last else None

    @cached_property
    def _plain(self) -> Table | None:
        """The table with its values converted, or None if its calls cannot share those values."""
        table, signature = self.table, self._signature
        if table.surroundings or "max_seconds" in table.keys or self._kinds - _UNCHANGING:
            return None
        axes = {k: [signature.convert({k: v})[k] for v in table.values(k)] for k in table.axes}
        return replace(table.with_columns(axes), fixed=signature.convert(table.fixed))

    @cached_property
    def _kinds(self) -> set[type]:
        return {kind for key in self.table.keys for kind in map(type, self.table.values(key))}

    def _calls(self, table: Table, runs: Vector, starts: Repeats) -> Iterator[dict[str, Any]]:
        """Yield the keywords of each run of a plain `table`."""
        settings, numbers = np.divmod(runs, starts.count)
        has_text, is_seeded = str in self._kinds, self._signature.keywords & {"seed", "rng"}
        for keywords, start in zip(table.each(settings), numbers.tolist(), strict=True):
            if has_text:
                self.loader.note_files(self.table, keywords, self.named_files)
            if is_seeded:
                self._supply(keywords, seed_of(starts.seed, start))
            yield keywords

    def _supply(self, keywords: dict[str, Any], seed: int) -> None:
        if "seed" in self._signature.keywords:
            keywords.setdefault("seed", seed)
        if "rng" in self._signature.keywords:
            keywords.setdefault("rng", np.random.default_rng(seed))

    def _records(self, given: Any) -> dict[str, Vector]:
        return {} if given is None and self.table.is_needed else as_records(given)

    def attempt(self, options: dict[str, Any], start: int, seed: int, seconds: float) -> Outcome:
        if not self.table.surroundings:
            return self._call(options, seed, seconds)
        self._load()
        with self.loader.file_log.unlogged():
            inputs = self._inputs(options, start, seed)
        self.note(inputs)
        named = self._signature.keywords
        taken = {
            key: deepcopy(value.outputs) if isinstance(value, Needed) else value
            for key, value in options.items()
            if {key, "**"} & named
        }
        with environment(inputs.keys.env):
            if not inputs.keys.has_files:
                return self._call(taken, seed, seconds)
            with self.folder(inputs, options, start, seed) as folder:
                outcome = self._call_in(folder, taken, seed, seconds)
                self.note(inputs)  # This reveals an input that has changed during the run.
                return concluded(outcome, folder)

    def _call_in(
        self, folder: RunFolder, options: dict[str, Any], seed: int, seconds: float
    ) -> Outcome:
        with chdir(folder.path), _printing_to(folder.streams), folder.watch() as watch:
            try:
                outcome = self._call(options, seed, max(seconds - folder.spent, 1e-3))
                watch.code = 0 if outcome.status == Status.finished else None
            except (Exception, SystemExit) as error:
                outcome = Outcome(Status.error, failure=users_traceback(error))
                watch.code = 0 if isinstance(error, SystemExit) and not error.code else 1
        return outcome

    def _call(self, options: dict[str, Any], seed: int, seconds: float) -> Outcome:
        function, signature = self._load(), self._signature
        keywords = signature.convert(options)
        if "max_seconds" not in signature.keywords:
            keywords.pop("max_seconds", None)
        self._supply(keywords, seed)
        self.loader.seeder.seed(seed)
        home, began = working_folder(), perf_counter()
        try:
            if seconds == math.inf:
                given = function(**keywords)
            else:
                with self._limit(seconds):
                    given = function(**keywords)
        except Overdue:
            end_descendants(os.getpid())
            return Outcome(Status.time_limit, seconds=perf_counter() - began)
        finally:
            return_to(home)
        took = perf_counter() - began
        return Outcome(Status.finished, self._records(given), seconds=took)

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


@contextmanager
def _printing_to(files: list[BinaryIO]) -> Iterator[None]:
    """Send the standard output and error of this process and its children to `files`, if any."""
    with ExitStack() as stack:
        for file, stream, descriptor in zip(files, (sys.stdout, sys.stderr), (1, 2), strict=False):
            stream.flush()
            stack.callback(os.close, before := os.dup(descriptor))
            stack.callback(os.dup2, before, descriptor)
            stack.callback(stream.flush)
            os.dup2(file.fileno(), descriptor)
        yield
