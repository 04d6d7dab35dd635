"""Tasks: the kinds of run in which one table does a whole run by itself, and names its outputs."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError, located
from ...base.options import Extended, Options, option
from ...base.repeats import Repeats
from ...base.status import Status
from ..errors import FolderError
from ..spec.cases import Declared
from ..spec.needs import Handed, Needed, needs_of
from ..spec.table import Table
from ..spec.values import describe, digest
from ..store.manifest import START
from ..store.schema import TASKS
from ..user.files import file_hash
from . import checking, templates
from .borrowing import borrowed
from .findings import Checked, Kept, MovedLimit, NamedFile, Trial
from .folders.inputs import Inputs, declared_inputs, source_path
from .folders.keys import Surroundings, read_surroundings
from .folders.run_folder import RunFolder
from .kind import Kind, Maker, Work, replay_patience
from .loading import Loader
from .outbox import Outbox, Supervision
from .tracebacks import users_traceback

if TYPE_CHECKING:
    from xarray import Dataset

    from ..store.store import Store

ROW = np.dtype([("seconds", "f8"), ("status", "i1")], align=True)
"""The scalars of a task's run. All else that it gives is an output."""
_SUPPLIED = ("seed", "start", "rng")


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
    kept: Kept = field(default_factory=Kept)
    checkpoint: str = ""
    """The name of the run's saves, which can be removed once it is committed."""


class Task(Kind):
    """The base of every kind of task. A subclass needs only `attempt` and a registration."""

    schema, sections, stop = TASKS, ("task",), Limit
    unswept: ClassVar[tuple[str, ...]] = ()
    """The keys whose lists or tables are one value each, and no axis."""
    outbox: Outbox | None = None
    """This is set while the task makes the runs of a sweep, as against a trial or a replay."""
    work: Work | None = None
    """This is set along with `outbox`."""
    handed: Handed = MappingProxyType({})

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
            seed = seed_of(starts.seed, start)
            if not (needs := self.handed.get(run)):
                return self.attempt(options, start, seed, seconds)
            with borrowed(needs.values(), self.loader.file_log):
                return self.attempt({**options, **needs}, start, seed, seconds)
        except FolderError:
            raise
        except BaseException as error:
            return Outcome(Status.error, failure=users_traceback(error))

    def run_some(self, runs: Vector, starts: Repeats, outbox: Outbox) -> None:
        """Make the first of `runs` for a sweep. A subclass may make more, if they are tiny."""
        outbox.claim()
        add_outcome(outbox, self.run(runs.item(0), starts))

    @cached_property
    def surroundings(self) -> Surroundings:
        return read_surroundings(self.table.surroundings)

    def values(self, options: Mapping[str, Any], start: int, seed: int) -> dict[str, Any]:
        """Return all that a run's templates can name. A need that `options` lacks is empty."""
        needs = dict.fromkeys(needs_of(self.table), Needed())
        return {"seed": seed, "start": start, **needs, **options}

    def inputs(self, options: Mapping[str, Any], start: int, seed: int) -> Inputs:
        """Return the inputs that the table's ``files`` lists for one run."""
        values = self.values(options, start, seed)
        return declared_inputs(self.surroundings, values, self.table.keys, self.loader.folder)

    def folder(self, inputs: Inputs, *identity: Any) -> RunFolder:
        """Return the folder for a run, whose options, start and seed are its `identity`."""
        places, name = self.work and self.work.checkpoints, ""
        if self.work and inputs.keys.restart:
            with self.loader.file_log.unlogged():
                read = sorted(file_hash(path) or "" for path in inputs.sources)
            table = self.work.signatures[self.table.owner], self.table.label
            given = inputs.keys.fill, inputs.keys.copy, inputs.keys.env, inputs.keys.keep
            # The last digit makes a save count as progress.
            name = digest([table, read, given, list(map(describe, identity))])[:32] + "-0"
        return RunFolder(inputs, self.loader, places or None, name)

    def note(self, inputs: Inputs) -> None:
        """Record that the table depends on these inputs, as they are now."""
        for path in inputs.sources:
            self.loader.file_log.note(self.table.owner, path)

    def obstacle(self, options: dict[str, Any]) -> str:
        """Return why a trial with these options could spoil the sweep's own runs, if it could."""
        return ""

    def declare(self) -> Declared:
        return checking.with_declared(Declared(), Limit)

    def check(self) -> Checked:
        for name in sorted(needs_of(self.table).keys() & {*self.table.keys, *_SUPPLIED}):
            raise InputError(f"needs.{name}: its runs have a {name} already. Choose another name.")
        return checking.checked(self.table, self.loader, Limit, self.check_options)

    def check_options(self, keys: list[str]) -> Checked:
        """Check the options `keys`, which are all but those of [stop]."""
        return Checked(self.table, {})

    @classmethod
    def can_restart(cls, table: Table) -> bool:
        return bool(read_surroundings(table.surroundings).restart)

    @classmethod
    def usual_label(cls, value: Any) -> str:
        """Return the label that this value of the kind's key suggests, if it suggests one."""
        return ""

    @classmethod
    def files_by_value(cls, table: Table, starts: Repeats, folder: Path) -> Iterator[NamedFile]:
        yield from super().files_by_value(table, starts, folder)
        given = read_surroundings(table.surroundings)
        for key, sources in (("fill", given.fill), ("copy", given.copy)):
            for source in sources.values():
                for name, values in each_filled(source, table, starts):
                    with located(f"files.{key}"):
                        yield NamedFile(source_path(folder, name), values, f"files.{key}: {name}")

    @classmethod
    def outdating(cls, before: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
        return read_surroundings(now).differences(read_surroundings(before))

    @classmethod
    def moved_limits(
        cls, checked: Checked, key: str, before: Mapping[str, Any], now: Mapping[str, Any]
    ) -> list[MovedLimit] | None:
        if key != "max_seconds" or key in checked.keywords:  # The task may plan its work by it.
            return None
        return [MovedLimit("seconds", Status.time_limit, before[key], now[key])]

    @classmethod
    def read_starts(cls, given: Mapping[str, Any]) -> Repeats:
        if keys := given.keys() - Repeats.model_fields.keys():
            advice = ' Write needs = { previous = { along = "AXIS" } } in its table.'
            raise InputError(
                f"a task has no starting point, so {min(keys)} has no meaning here."
                + (advice if min(keys) == "along" else "")
            )
        return Repeats.parse(given)

    @classmethod
    def maker(cls, work: Work, loader: Loader, supervision: Supervision) -> Maker:
        return _TaskMaker(lambda table: cls(table, loader), work, Outbox(ROW, loader, supervision))

    @classmethod
    def time_run(
        cls, work: Work, tables: Sequence[Table], run: int, seconds: float, loader: Loader
    ) -> Trial:
        if needs_of((task := cls(tables[0], loader)).table):
            return Trial(has_ended=False, obstacle="it needs other runs")
        with suppress(InputError):  # The run will meet the same error.
            if obstacle := task.obstacle(task.table.options(run // work.starts.count)):
                return Trial(has_ended=False, obstacle=obstacle)
        outcome = task.run(run, work.starts, seconds)
        is_cut = outcome.status == Status.time_limit and outcome.seconds >= seconds
        return Trial(float(np.nan_to_num(outcome.seconds)), not is_cut, outcome.kept)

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
        (task := cls(table, loader)).handed = work.handed
        return task.run(start, Repeats(count=start + 1, seed=work.starts.seed))


class _TaskMaker(Maker):
    def __init__(self, task_for: Callable[[Table], Task], work: Work, outbox: Outbox) -> None:
        self.outbox, self._task_for, self._work = outbox, task_for, work
        self._label = ""

    def begin(self, tables: Sequence[Table], runs: Vector, singly: bool) -> None:
        if self._label != tables[0].label:
            self._label, self._task = tables[0].label, self._task_for(tables[0])
            self._task.outbox, self._task.work = self.outbox, self._work
        self._runs, self._task.handed = runs, self.handed

    def make(self) -> None:
        self._task.run_some(self._runs[self.outbox.position :], self._work.starts, self.outbox)


def concluded(outcome: Outcome, folder: RunFolder) -> Outcome:
    """Keep a run's files, and add to its outcome all that its folder knows."""
    return replace(
        outcome,
        failure=folder.anonymous(outcome.failure),
        seconds=outcome.seconds + folder.spent,
        kept=folder.keep(),
        checkpoint=folder.name,
    )


def add_outcome(outbox: Outbox, outcome: Outcome) -> None:
    outbox.add_records(outcome.records)
    if outcome.kept.number:
        outbox.add_kept(outcome.kept.number)
    if outcome.checkpoint:
        outbox.checkpoints.append(outcome.checkpoint)
    outbox.add_bare(1, outcome.status, outcome.failure, outcome.seconds)


def each_filled(
    template: str, table: Table, starts: Repeats
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each text that a template gives in the table's runs, with the values that give it."""
    if templates.owners_in(template) & needs_of(table).keys():
        return  # It is not known before the needed run is.
    names = templates.names_in(template)
    has_start = bool(names & {"seed", "start"} - {*table.keys})
    for values in table.rows(names):
        plain = {key: value for key, value in values.items() if describe(value) is value}
        for start in range(starts.count if has_start else 1):
            supplied = {"seed": seed_of(starts.seed, start), "start": start}
            text = templates.fill(template, supplied | values)
            yield text, plain | {START: start} if has_start else plain


@lru_cache(1024)
def seed_of(seed: int, start: int) -> int:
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
