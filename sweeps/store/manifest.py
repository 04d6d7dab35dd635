"""What a store holds: its axes, and what produced the results under each label.

A key that a stored manifest lacks takes its field's default, which must be true of format 1.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from ...base.errors import InputError
from ..spec.table import SIDES, Side
from ..spec.values import Columns

FORMAT_VERSION = 2
PRIVATE = "wolfepack"
"""The subgroup for all that is not a result. xarray ignores it."""

_TAKEN = {"seconds", "status", "start", "variable", "evaluation", PRIVATE}
_TAKEN |= {"method", "tolerance", "drop"}  # .sel owns these
RESERVED = _TAKEN | {"f", "gap", "stationarity", "iterations", "evaluations", "failure"}
RESERVED |= {"x", "history", "problem", "solver"}
RESERVED_FOR_TASKS = _TAKEN | {"task"}
CASE = "#case"
"""The key of a side's axis of cases, which no option's can be."""


@dataclass
class Axis:
    """Values are only ever appended, so a result never changes its index."""

    side: Side
    key: str
    values: list[Any]
    columns: Columns = field(default_factory=dict)
    """Of the axis of cases, whose values only count them: the options of each."""


@dataclass
class Entry:
    """One label along `problem`, `solver` or `task`."""

    label: str
    name: str
    options: dict[str, Any]
    """The value of each option that is not an axis of the store, defaults included."""
    given: list[str]
    """Those of them that the sweep spelled out."""
    axes: list[str]
    """The keys of the axes that it depends on. Its results repeat along all others."""
    asked: list[dict[str, list[int]]] | None
    """The indices that the latest sweep asks for, in groups that move together; None for none."""
    code: str | None = None
    """A hash of a function that came as an object."""
    pickle: str | None = None
    """The file that keeps the table, where JSON cannot."""
    files: dict[str, str | None] = field(default_factory=dict)
    named_by: dict[str, tuple[str, int]] = field(default_factory=dict)
    """For a file that only one value of an option names: the option, and an index with it."""
    start: dict[str, Any] = field(default_factory=dict)
    """For a problem, the [start] settings other than count."""
    record: list[str] = field(default_factory=list)
    """For a problem, what was recorded; for a task, the outputs that it has given."""
    revisions: list[int] = field(default_factory=lambda: [1])
    """Its revision in each generation of the store. The last holds for all later ones too."""
    generations: list[int] = field(default_factory=lambda: [0])
    """Those in which its finished runs were made. A kill may leave one too many, never too few."""
    cases: list[int] = field(default_factory=list)
    """Every case that it has ever asked for."""
    numbering: list[tuple[int, int]] = field(default_factory=list)
    """The length and place in `asked` of each of its table's factors, if they are out of order."""
    design: dict[str, Any] = field(default_factory=dict)
    """How its Latin sample was drawn."""
    where: str = ""
    allowed: dict[str, str] = field(default_factory=dict)
    """For a solver, by a problem's label: the settings of the pair that its `where` allows."""
    threads: int | str | None = None
    """As its `resources` last gave them, for a replay."""

    def revision_in(self, generation: int) -> int:
        return self.revisions[min(generation, len(self.revisions) - 1)]

    def revisions_held(self) -> list[int]:
        return sorted(set(map(self.revision_in, self.generations)))

    def asked_along(self, key: str) -> list[int]:
        """The indices that the latest sweep asks for along one axis."""
        return next((group[key] for group in self.asked or () if key in group), [])


@dataclass
class Manifest:
    name: str = ""
    sweep: str = ""
    folder: str = ""
    """The sweep file's folder, relative to the store's parent."""
    threads: int = 1
    axes: list[Axis] = field(default_factory=list)
    problems: list[Entry] = field(default_factory=list)
    solvers: list[Entry] = field(default_factory=list)
    starts: int = 0
    asked_starts: int = 0
    refused: list[tuple[str, str]] = field(default_factory=list)
    """The labels of each problem and solver that cannot go together."""
    recorded: list[str] = field(default_factory=list)
    """Every name that has ever been asked for in [record]; or each output, as FORM:NAME."""
    measures: dict[str, str] = field(default_factory=dict)
    """Those of `layout.MEASURES` that any run has given, each with a name that was then free."""
    history_marks: int | None = None
    """The length of a log-spaced history; 0 for every evaluation, and None for no history."""
    kept: list[str] = field(default_factory=list)
    """Changes after which the user chose to keep the earlier results."""
    byte_hashes: dict[str, str] = field(default_factory=dict)
    """By the hash of a Python file's code, the SHA-256 of the latest file with that code."""
    earlier_chunks: list[list[int]] = field(default_factory=list)
    """The shapes of the chunks of its earlier layouts, which a reader may still expect."""
    has_tasks: bool = False
    """If so they stand among the `problems`, and the one solver is a blank."""

    @property
    def sides(self) -> dict[Side, str]:
        """Those that have a dimension, with its name."""
        return {"problem": "task"} if self.has_tasks else {side: side for side in SIDES}

    def entries(self, side: Side) -> list[Entry]:
        return self.problems if side == "problem" else self.solvers

    def entry(self, side: Side, label: str) -> Entry | None:
        return next((entry for entry in self.entries(side) if entry.label == label), None)

    def axis(self, side: Side, key: str) -> Axis | None:
        return next((axis for axis in self.axes if (axis.side, axis.key) == (side, key)), None)

    def columns(self, side: Side) -> Columns:
        """The options of one side's cases."""
        axis = self.axis(side, CASE)
        return axis.columns if axis else {}

    def values_at(self, side: Side, indices: Mapping[str, Sequence[int]]) -> Columns:
        """The options at some indices along each of some axes."""
        found = {}
        for axis in self.axes:
            if axis.side == side and axis.key in indices:
                for key, column in (axis.columns or {axis.key: axis.values}).items():
                    found[key] = [column[i] for i in indices[axis.key]]
        return found

    def sharing(self, side: Side, key: str, index: int) -> tuple[str, list[int]]:
        """The axis of option `key`, and the indices along it with the value that `index` has."""
        if (column := self.columns(side).get(key)) is None:
            return key, [index]
        return CASE, [i for i, value in enumerate(column) if value == column[index]]

    @property
    def generation(self) -> int:
        """That of new runs. The next begins whenever the revision of any label has changed."""
        return max((len(e.revisions) for e in (*self.problems, *self.solvers)), default=1) - 1

    def outdated(self) -> list[str]:
        """In words, each label that has runs of another revision than its latest."""
        found = []
        for side in SIDES:
            for entry in self.entries(side):
                now = entry.revisions[-1]
                if old := " and ".join(str(r) for r in entry.revisions_held() if r != now):
                    found.append(f'{side} "{entry.label}" (revision {old}, now {now})')
        return found

    def revision_attributes(self) -> dict[str, Any]:
        """It is mixed if any run, under any label, was made after another had become outdated."""
        entries = [*self.problems, *self.solvers]
        held = {generation for entry in entries for generation in entry.generations}
        mixed = any(
            entry.revision_in(made) != entry.revision_in(later)
            for entry in entries
            for made in entry.generations
            for later in held
            if later > made
        )
        revisions = {
            name: {entry.label: entry.revisions_held() for entry in self.entries(side)}
            for side, name in self.sides.items()
        }
        return {"revisions": json.dumps(revisions, ensure_ascii=False), "mixed": int(mixed)}

    def to_json(self) -> str:
        return json.dumps(vars(self), default=vars)

    @classmethod
    def from_json(cls, text: str) -> Self:
        manifest = cls(**json.loads(text))
        raw: dict[str, Any] = vars(manifest)
        manifest.axes = [Axis(**axis) for axis in raw["axes"]]
        manifest.problems = [Entry(**entry) for entry in raw["problems"]]
        manifest.solvers = [Entry(**entry) for entry in raw["solvers"]]
        return manifest

    def attributes(self) -> dict[str, Any]:
        """The root group's attributes. Nested ones are JSON text, which NetCDF can hold too."""
        options: dict[str, Any] = {
            name: {e.label: {"name": e.name, **e.options} for e in self.entries(side)}
            for side, name in self.sides.items()
        }
        options["start"] = {entry.label: entry.start for entry in self.problems}
        entries = [*self.problems, *self.solvers]
        hashes = {key: digest for e in entries for key, digest in e.files.items() if digest}
        hashes = {key: self.byte_hashes.get(digest, digest) for key, digest in hashes.items()}
        hashes |= {entry.label: entry.code for entry in entries if entry.code}
        nested = {"options": options, "hashes": hashes, "kept": self.kept}
        return {
            "format_version": FORMAT_VERSION,
            "name": self.name,
            "sweep": self.sweep,
            **{key: json.dumps(value, ensure_ascii=False) for key, value in nested.items()},
            **self.revision_attributes(),
        }


def read_manifest(store: Path) -> Manifest:
    """The manifest of the store at `store`, or an `InputError` that says what is there instead."""
    if not store.exists():
        raise InputError(f"{store}: there is no such store.")
    version = None
    try:
        version = json.loads((store / "zarr.json").read_bytes())["attributes"]["format_version"]
    except PermissionError:
        raise InputError(f"{store}: cannot be read (permission denied).") from None
    except (OSError, ValueError, KeyError, TypeError):
        pass
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{store}: has store format {version}, which is newer than the format "
            f"{FORMAT_VERSION} that this wolfepack knows. Upgrade wolfepack."
        )
    path = store / PRIVATE / "manifest.json"
    if not (path.is_file() or version or (store / "status").is_dir()):
        raise InputError(
            f"{store}: holds something that is not a wolfepack store. Give another path."
        )
    try:
        return Manifest.from_json(path.read_text(encoding="utf-8"))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"{path}: is missing or damaged ({error}). Restore it from a copy. The results "
            "themselves still open with xarray.open_zarr."
        ) from None
