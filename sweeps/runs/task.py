"""Tasks: the kinds of run in which one table does a whole run by itself, and names its outputs."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError
from ...base.options import Extended, Options, option
from ...base.repeats import Repeats
from ...base.status import Status
from ..spec.cases import Declared
from ..spec.table import Table
from ..store.schema import TASKS
from . import checking
from .findings import Checked
from .kind import Kind, Maker, Work, replay_patience
from .loading import Loader
from .outbox import Outbox, Supervision
from .tracebacks import users_traceback

if TYPE_CHECKING:
    from xarray import Dataset

    from ..store.store import Store

ROW = np.dtype([("seconds", "f8"), ("status", "i1")], align=True)
"""The scalars of a task's run. All else that it gives is an output."""


class Limit(Options):
    """The keys of [stop] that a task takes."""

    max_seconds: Extended = option(math.inf, "End it after this much time.", gt=0)


@dataclass
class Outcome:
    """How one run of a task ended."""

    status: Status
    records: dict[str, Vector] = field(default_factory=dict)
    """The outputs, as `outputs.as_records` gives them."""
    failure: str = ""
    printed: str = ""
    seconds: float = math.nan


class Task(Kind):
    """The base of every kind of task. A subclass needs only `attempt` and a registration."""

    schema, sections, stop = TASKS, ("task",), Limit
    unswept: ClassVar[tuple[str, ...]] = ()
    """The keys whose lists or tables are one value each, and no axis."""
    outbox: Outbox | None = None
    """This is set while the task makes the runs of a sweep, as against a trial or a replay."""

    @abstractmethod
    def attempt(self, options: dict[str, Any], start: int, seed: int, seconds: float) -> Outcome:
        """Make one run, within `seconds`. An exception gives the run the status ``error``."""

    def run(self, run: int, starts: Repeats, most: float = math.inf) -> Outcome:
        """Make one of the table's runs, in at `most` so many seconds. This never raises."""
        setting, start = divmod(run, starts.count)
        try:
            options = self.table.options(setting)
            if str in map(type, options.values()):  # This spares tiny runs the search for files.
                self.loader.note_files(self.table, options, self.named_files)
            seconds = min(options.get("max_seconds", math.inf), most)
            return self.attempt(options, start, _seed(starts.seed, start), seconds)
        except BaseException as error:
            return Outcome(Status.error, failure=users_traceback(error))

    def run_some(self, runs: Vector, starts: Repeats, outbox: Outbox) -> None:
        """Make the first of `runs` for a sweep. A subclass may make more, if they are tiny."""
        outbox.claim()
        add_outcome(outbox, self.run(runs.item(0), starts))

    def declare(self) -> Declared:
        return checking.with_declared(Declared(), Limit)

    def check(self) -> Checked:
        return checking.checked(self.table, self.loader, Limit, self.check_options)

    def check_options(self, keys: list[str]) -> Checked:
        """Check the options `keys`, which are all but those of [stop]."""
        return Checked(self.table, {})

    @classmethod
    def usual_label(cls, value: Any) -> str:
        """Return the label that this value of the kind's key suggests, if it suggests one."""
        return ""

    @classmethod
    def read_starts(cls, given: Mapping[str, Any]) -> Repeats:
        if keys := given.keys() - Repeats.model_fields.keys():
            raise InputError(f"a task has no starting point, so {min(keys)} has no meaning here.")
        return Repeats.parse(given)

    @classmethod
    def maker(cls, work: Work, loader: Loader, supervision: Supervision) -> Maker:
        return _TaskMaker(lambda table: cls(table, loader), work, Outbox(ROW, loader, supervision))

    @classmethod
    def time_run(
        cls, work: Work, tables: Sequence[Table], run: int, seconds: float, loader: Loader
    ) -> tuple[float, bool]:
        outcome = cls(tables[0], loader).run(run, work.starts, seconds)
        is_cut = outcome.status == Status.time_limit and outcome.seconds >= seconds
        return 0.0 if math.isnan(outcome.seconds) else outcome.seconds, not is_cut

    @classmethod
    def replay(
        cls, store: "Store", cell: int, work: Work, ask: Callable[..., Any]
    ) -> tuple["Dataset", str | None]:
        from .replayed_outputs import compare

        start = cell % store.manifest.starts
        outcome = ask(cls._run_again, work, start, patience=replay_patience(work))
        dataset, differing = compare(store, cell, outcome.status, outcome.records)
        dataset.attrs |= {"traceback": outcome.failure, "printed": outcome.printed}
        return dataset, f"It differs in {', '.join(differing)}." if differing else None

    @classmethod
    def _run_again(cls, work: Work, start: int, loader: Loader) -> Outcome:
        (table,) = work.tables.values()
        return cls(table, loader).run(start, Repeats(count=start + 1, seed=work.starts.seed))


class _TaskMaker(Maker):
    def __init__(self, task_for: Callable[[Table], Task], work: Work, outbox: Outbox) -> None:
        self.outbox, self._task_for, self._starts = outbox, task_for, work.starts
        self._label = ""

    def begin(self, tables: Sequence[Table], runs: Vector, singly: bool) -> None:
        if self._label != tables[0].label:
            self._label, self._task = tables[0].label, self._task_for(tables[0])
            self._task.outbox = self.outbox
        self._runs = runs

    def make(self) -> None:
        self._task.run_some(self._runs[self.outbox.position :], self._starts, self.outbox)


def add_outcome(outbox: Outbox, outcome: Outcome) -> None:
    outbox.add_records(outcome.records)
    outbox.add_bare(1, outcome.status, outcome.failure, outcome.seconds)


@lru_cache(1024)
def _seed(seed: int, start: int) -> int:
    """Return a run's seed, which fits a C or Fortran integer.

    Each step of the mixing can be undone, so no two starts share a seed.
    """
    z = (_first_seed(seed) + start) % 2**31
    for factor in (0x21F0AAAD, 0x735A2D97):
        z = (z ^ z >> 15) * factor % 2**31
    return z ^ z >> 15


@lru_cache(1)
def _first_seed(seed: int) -> int:
    return int(Repeats(seed=seed).seeds(0, 1).item(0))
