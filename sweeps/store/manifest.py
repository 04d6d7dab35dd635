"""What a store holds: its axes, and what produced the results under each label.

A key that a stored manifest lacks takes its field's default, which must be true of format 1.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from ...base import uncached
from ...base.errors import InputError
from ..spec.table import Labels, Side
from ..spec.values import Columns
from .entry import Definition, Entry, Request
from .schema import PRIVATE, PROBLEMS_AND_SOLVERS, TASKS, Schema
from .swap import refresh

FORMAT_VERSION = 3
MANIFEST = f"{PRIVATE}/manifest.json"
_NOT_STORED = ("schema", "sides", "allowed")
CASE = "#case"
"""The key of a side's axis of cases. No option can have this name."""
START = "#start"
"""The key that stands for the number of a start, among the keys of options."""


@dataclass
class Axis:
    """One dimension of the store. Values are only ever appended, so results keep their indices."""

    side: Side
    key: str
    values: list[Any]
    columns: Columns = field(default_factory=dict)
    """The options of the cases, if this is the axis of cases. Its values only count them."""


@dataclass
class Manifest:
    schema: Schema
    sides: dict[Side, list[Entry]]
    axes: list[Axis] = field(default_factory=list)
    """The axes, in the order of the store's dimensions."""
    name: str = ""
    sweep: str = ""
    folder: str = ""
    """The sweep file's folder, relative to the store's parent."""
    layout: str = ""
    """This is "cases" once the axes that tables have of their own go to the axis of cases."""
    threads: int = 1
    starts: int = 0
    asked_starts: int = 0
    asks_too_much: bool = False
    """True after a merge of different sweeps, whose entries may ask for runs that neither did."""
    refused: list[Labels] = field(default_factory=list)
    """The combinations of tables that cannot go together."""
    allowed: dict[Labels, str] = field(default_factory=dict)
    """For a combination of which ``where`` leaves out some settings: a packed bit for each."""
    counts: list[list[str]] = field(default_factory=list)
    """For a combination whose settings differ in their starts: its labels, and their counts."""
    links: list[dict[str, Any]] = field(default_factory=list)
    """Which runs need which others, as `Link` writes it."""
    refinement: dict[str, Any] = field(default_factory=dict)
    """The fields of the latest sweep's `Refinement`, if it has [refine]."""
    recorded: list[str] = field(default_factory=list)
    """Every name that has ever been asked for in [record]; or each output, as FORM:NAME."""
    measures: dict[str, str] = field(default_factory=dict)
    """Each of the schema's measures that a run has given, with a name that was then free."""
    history_marks: int | None = None
    """The length of a log-spaced history; 0 for every evaluation, and None for no history."""
    kept: list[str] = field(default_factory=list)
    """Changes after which the user chose to keep the earlier results."""
    keeps_files: bool = False
    """Whether any table has ever had ``files.keep``."""
    byte_hashes: dict[str, str] = field(default_factory=dict)
    """By the hash of a Python file's code, the SHA-256 of the latest file with that code."""
    earlier_chunks: list[list[int]] = field(default_factory=list)
    """The shapes of the chunks of its earlier layouts, which a reader may still expect."""
    versions: list[dict[str, str]] = field(default_factory=list)
    """Each set of versions of Python and the packages that has written to the store."""
    only: str = ""
    """The condition of the latest command's --only."""
    redo: list[str] = field(default_factory=list)
    """The conditions of an unfinished --redo and of the --only beside it."""

    @classmethod
    def empty(cls, schema: Schema) -> Self:
        return cls(schema, {side: [] for side in schema.sides})

    @property
    def first_side(self) -> Side:
        return self.schema.sides[0]

    def entries(self) -> list[Entry]:
        return [entry for entries in self.sides.values() for entry in entries]

    def labels(self, side: Side) -> list[str]:
        return [entry.label for entry in self.sides[side]]

    def entry(self, side: Side, label: str) -> Entry | None:
        return next((entry for entry in self.sides.get(side, ()) if entry.label == label), None)

    def __getitem__(self, owner: tuple[Side, str]) -> Entry:
        """Return the entry with this side and label, which must exist."""
        side, label = owner
        return self.sides[side][self.labels(side).index(label)]

    def axis(self, side: Side, key: str) -> Axis | None:
        return next((axis for axis in self.axes if (axis.side, axis.key) == (side, key)), None)

    def columns(self, side: Side) -> Columns:
        """Return the options of one side's cases."""
        axis = self.axis(side, CASE)
        return axis.columns if axis else {}

    def values_at(self, side: Side, indices: Mapping[str, Sequence[int]]) -> Columns:
        """Return the values of the options at these indices along some axes."""
        found = {}
        for axis in self.axes:
            if axis.side == side and axis.key in indices:
                for key, column in (axis.columns or {axis.key: axis.values}).items():
                    found[key] = [column[i] for i in indices[axis.key]]
        return found

    def sharing(self, side: Side, key: str, index: int) -> tuple[str, list[int]]:
        """Return the axis of option `key`, and its indices with the same value as at `index`."""
        if (column := self.columns(side).get(key)) is None:
            return key, [index]
        return CASE, [i for i, value in enumerate(column) if value == column[index]]

    @property
    def generation(self) -> int:
        """The generation of new runs. The next begins whenever any label's revision changes."""
        return max((len(entry.provenance.revisions) for entry in self.entries()), default=1) - 1

    def outdated(self) -> list[str]:
        """Describe each label that has runs of another revision than its latest."""
        found = []
        for side, entries in self.sides.items():
            for entry in entries:
                now, held = entry.provenance.revisions[-1], entry.provenance.revisions_held()
                if old := " and ".join(str(revision) for revision in held if revision != now):
                    found.append(f'{side} "{entry.label}" (revision {old}, now {now})')
        return found

    def to_json(self) -> str:
        """On disk, tasks stand among the problems, beside one solver with no name."""
        sides = list(self.sides.values())
        problems, solvers = [*sides, [Entry("", Definition(""), request=Request(asked=[]))]][:2]
        allowed: dict[str, dict[str, str]] = {solver.label: {} for solver in solvers}
        for labels, bits in self.allowed.items():
            problem, solver = (*labels, "")[:2]
            allowed[solver][problem] = bits
        stored = {key: v for key, v in vars(self).items() if key not in _NOT_STORED} | {
            "axes": [vars(axis) | {"side": stored_side(axis.side)} for axis in self.axes],
            "problems": [entry.to_json() for entry in problems],
            "solvers": [entry.to_json() | {"allowed": allowed[entry.label]} for entry in solvers],
            "has_tasks": len(sides) == 1,
        }
        return json.dumps(stored)

    @classmethod
    def from_json(cls, text: str) -> Self:
        stored = dict(json.loads(text))
        schema = TASKS if stored.pop("has_tasks", False) else PROBLEMS_AND_SOLVERS
        lists = {name: stored.pop(f"{name}s") for name in PROBLEMS_AND_SOLVERS.sides}
        names = {stored_side(side): side for side in schema.sides}
        sides = {side: list(map(Entry.from_json, lists[name])) for name, side in names.items()}
        stored["axes"] = [Axis(**axis | {"side": names[axis["side"]]}) for axis in stored["axes"]]
        stored["refused"] = list(map(tuple, stored["refused"]))
        stored["allowed"] = {
            (problem, solver["label"])[: len(sides)]: bits
            for solver in lists["solver"]
            for problem, bits in solver.get("allowed", {}).items()
        }
        return cls(schema, sides, **stored)


def stored_side(side: Side) -> str:
    return "problem" if side == "task" else side


def read_manifest(store: Path) -> Manifest:
    """Return the manifest of `store`, or raise an `InputError` that says what is there instead."""
    refresh(store)
    if not store.exists():
        raise InputError(f"{store}: there is no such store.")
    version = None
    try:
        version = json.loads(uncached.read(store / "zarr.json"))["attributes"]["format_version"]
    except PermissionError:
        raise InputError(f"{store}: cannot be read (permission denied).") from None
    except (OSError, ValueError, KeyError, TypeError):
        pass
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{store}: has store format {version}, which is newer than the format "
            f"{FORMAT_VERSION} that this wolfepack knows. Upgrade wolfepack."
        )
    path = store / MANIFEST
    if not (path.is_file() or version or (store / "status").is_dir()):
        raise InputError(
            f"{store}: holds something that is not a wolfepack store. Give another path."
        )
    try:
        return Manifest.from_json(uncached.read(path).decode())
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(
            f"{path}: is missing or damaged ({error}). Restore it from a copy. The results "
            "themselves still open with xarray.open_zarr."
        ) from None
