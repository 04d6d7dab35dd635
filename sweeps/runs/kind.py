"""The interface between the sweep engine and a kind of run."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar

from ...base.arrays import Matrix, Vector
from ...base.options import Options, spell
from ...base.repeats import Repeats
from ..spec.cases import Declared
from ..spec.needs import Handed
from ..spec.table import Labels, Side, Table
from ..store.schema import Schema
from ..user.files import Owner
from .findings import Assessment, Checked, MovedLimit, NamedFile, Recording, Trial
from .loading import Loader, files_in
from .outbox import Outbox, Supervision

if TYPE_CHECKING:  # A runner imports neither xarray nor zarr.
    from xarray import Dataset

    from ..store.store import Store


@dataclass(frozen=True)
class CheckpointFolder:
    """Where long runs are saved, and the other places in the store at which a runner writes."""

    path: Path
    scratch: Path
    """The driver's own folder. Saving through it fails once the driver has lost the store."""
    shared: Path
    """A folder that all nodes see, for the runs that span several."""
    until: float
    """The time at which the driver will hand over, which breaks off every run."""


@dataclass(frozen=True)
class Work:
    """All that a runner must know of a sweep."""

    tables: dict[Owner, Table]
    kinds: dict[Owner, type["Kind"]]
    starts: Repeats
    record: tuple[str, ...] = ()
    history_marks: int = 0
    checkpoints: CheckpointFolder | None = None
    signatures: dict[Owner, str] = field(default_factory=dict)
    """For each table, a hash of its code, files and revision, to keep stale checkpoints out."""
    handed: Handed = field(default_factory=dict)
    """What the one run of a replay is handed of the runs that it needs."""


class Maker(ABC):
    """Makes runs in a runner, and puts their results in its `outbox`. It serves many batches."""

    outbox: Outbox
    handed: Handed = MappingProxyType({})
    """What the runs of the present batch are handed of the runs that they need."""

    @abstractmethod
    def begin(self, tables: Sequence[Table], runs: Vector, singly: bool) -> None:
        """Take up a batch. If `singly`, no two of its runs may be begun together."""

    @abstractmethod
    def make(self) -> None:
        """Make the run at the outbox's position, and perhaps some more if they are tiny."""

    def end(self) -> None:  # noqa: B027
        """Free whatever is too large to keep until the next batch."""


class Kind(ABC):
    """One way of making runs.

    The class methods run no code of the user's, so the driver can call them. An instance looks one
    table over. It lives in a runner if the table `is_users`, and otherwise in the driver.
    """

    schema: ClassVar[Schema]
    sections: ClassVar[tuple[str, ...]]
    """The sections that its sweeps can have, beside [start] and [stop]."""
    stop: ClassVar[type[Options]]
    """The keys of [stop]."""
    own_keys: ClassVar[tuple[str, ...]] = ()
    """The keys of a table that say how to make its runs, and are no options of the user's."""
    foresees_size: ClassVar[bool] = False
    """Whether the memory and the disk that its runs take can be told before they are made."""

    def __init__(self, table: Table, loader: Loader) -> None:
        self.table, self.loader = table, loader

    @abstractmethod
    def declare(self) -> Declared:
        """Return what is known of the table's options before any is given a value."""

    @abstractmethod
    def check(self) -> Checked:
        """Raise an `InputError` for everything that is wrong with the table's name and options."""

    def assess(
        self, partners: list[Checked], starts: Repeats, allowed: dict[Labels, Matrix]
    ) -> Assessment:
        """Set up some runs of a table of the first side, to learn their files and their memory.

        `partners` are the tables of the other side, if there is one. `allowed` has a mask of the
        settings for each combination of which ``where`` leaves some out.
        """
        return Assessment()

    @classmethod
    def survey(cls, method: str, table: Table, *arguments: Any, loader: Loader) -> Any:
        """Call one of the three methods above for `table`."""
        return getattr(cls(table, loader), method)(*arguments)

    @classmethod
    def is_users(cls, table: Table) -> bool:
        """Whether the table stands for the user's own code, which the driver must never run."""
        return True

    @classmethod
    def runs_python(cls, table: Table) -> bool:
        """Whether the files that Python opens during a run may be inputs of the table."""
        return cls.is_users(table)

    @classmethod
    def can_restart(cls, table: Table) -> bool:
        """Whether a run goes on in the next job, if `table` is the last of its tables."""
        return False

    @classmethod
    def revision(cls, side: Side, name: str, is_object: bool) -> int:
        """Return a number that rises whenever a release changes the results under this name."""
        return 1

    @classmethod
    def expanded(cls, table: Table) -> Table:
        """Return the table with axes in place of any options that stand for a whole selection."""
        return table

    @classmethod
    def named_files(cls, table: Table, options: Mapping[str, Any], folder: Path) -> dict[str, Path]:
        """Return the file that each of `options` names, for those that name one."""
        return files_in(options, folder)

    @classmethod
    def files_by_value(cls, table: Table, starts: Repeats, folder: Path) -> Iterator[NamedFile]:
        """Yield each file that a value of the table's options names, alone or with others."""
        for key in table.keys:
            for value in dict.fromkeys(v for v in table.values(key) if isinstance(v, str)):
                for path in cls.named_files(table, {key: value}, folder).values():
                    yield NamedFile(path, {key: value}, f"{key} = {spell(value)}")

    @classmethod
    def outdating(cls, before: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
        """Describe each difference between two `surroundings` of a table that outdates results."""
        return iter(())

    @classmethod
    def moved_limits(
        cls, checked: Checked, key: str, before: Mapping[str, Any], now: Mapping[str, Any]
    ) -> list[MovedLimit] | None:
        """Return the limits that a change of the option `key` moves, given all fixed options.

        The answer is None if the option does more than end runs, so that any could have changed.
        """
        return None

    @classmethod
    @abstractmethod
    def read_starts(cls, given: Mapping[str, Any]) -> Repeats:
        """Check the keys of [start]."""

    @classmethod
    def start_settings(cls, starts: Repeats, assessment: Assessment) -> dict[str, Any]:
        """Return all in [start] that decides the results of the table that was assessed."""
        return starts.model_dump(mode="json", exclude={"count"})

    @classmethod
    def recording(
        cls, given: Mapping[str, Any], partners: list[Checked], found: list[Assessment] | None
    ) -> Recording:
        """Check the keys of [record]. `found` is None if some table had a mistake."""
        return Recording()

    @classmethod
    def modules(cls, work: Work) -> tuple[str, ...]:
        """Name the slow modules that the runs will need, and that may load before any user's."""
        return ()

    @classmethod
    @abstractmethod
    def maker(cls, work: Work, loader: Loader, supervision: Supervision) -> Maker:
        """Return the object that makes this kind's runs in a runner."""

    @classmethod
    @abstractmethod
    def time_run(
        cls, work: Work, tables: Sequence[Table], run: int, seconds: float, loader: Loader
    ) -> Trial:
        """Make `run` for at most `seconds`, and leave nothing behind. Runs in a runner."""

    @classmethod
    @abstractmethod
    def replay(
        cls, store: "Store", cell: int, work: Work, ask: Callable[..., Any]
    ) -> tuple["Dataset", str | None]:
        """Make the run of `cell` again. `work` has only that run's setting.

        ``ask(function, *arguments, patience=seconds)`` calls the function in a runner, and adds the
        keyword `loader`. This returns what the user gets, and None if the store has the same
        result. If it has another, the second value is any words that say how they differ.
        """


def replay_patience(work: Work) -> float:
    """A run that may hang is given its time limit again, and a minute to start."""
    limits = (table.fixed.get("max_seconds", "inf") for table in work.tables.values())
    return min(map(float, limits)) + 60
