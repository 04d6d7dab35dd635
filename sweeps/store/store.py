"""An open store: reading its statuses, and committing results to it."""

import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from ...kernels.arithmetic import Matrix, Vector
from ...problems.interface.errors import InputError
from ...solvers.status import Status
from . import disk, failures, layout
from .arrays import DurableFolder, Variable
from .failures import FAILURE
from .grid import Grid, Pair
from .layout import GENERATION
from .manifest import read_manifest
from .names import FORMS, free
from .rows import stack

FAILED = (Status.error, Status.crashed)
_COMMIT_CELLS = 1 << 22
_MOST_OUTPUTS = 1000


@dataclass
class Results:
    """Some finished runs of one pair of tables."""

    pair: Pair
    runs: Vector
    scalars: dict[str, Vector]
    """A column for each of `layout.SCALARS` but the generation, and for any `layout.MEASURES`."""
    records: dict[str, tuple[Vector, Matrix]] = field(default_factory=dict)
    """For each recorded name: which of the runs have it, and their values."""
    tracebacks: dict[int, str] = field(default_factory=dict)


class Store:
    """Anyone may read. Only the holder of its `Lock` may call the methods that write."""

    def __init__(self, path: Path) -> None:
        self.path, self._scratch = path, layout.scratch(path)
        self.manifest = read_manifest(path)
        self.grid = Grid(self.manifest)
        self._variables: dict[str, Variable] = {}

    def variable(self, name: str) -> Variable:
        if name not in self._variables:
            folder = DurableFolder(self.path / name, self._scratch)
            try:
                self._variables[name] = Variable(folder, len(self.grid.sizes))
            except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
                raise InputError(
                    f"{folder.root / 'zarr.json'}: is missing or damaged ({error}). "
                    "Restore it from a copy, or run the sweep into a new store."
                ) from None
        return self._variables[name]

    def scalars(self) -> list[str]:
        """The variables with a number for every run, of which status is the last."""
        return layout.scalars(self.manifest)

    def generations(self, cells: Vector) -> Vector:
        """The generation in which each of these cells was filled, if it is finished."""
        if not self.manifest.generation:
            return np.zeros(cells.shape, np.int16)
        return self.variable(GENERATION).read(cells)

    def records(self) -> list[str]:
        """The variables that the store has beyond those of every store."""
        return [name for name in self.grid.variables().values() if (self.path / name).is_dir()]

    def statuses(self, pair: Pair, runs: Vector) -> Vector:
        """A run is pending until every one of its copies is committed."""
        statuses: Vector = self.variable("status").read(pair.cells(runs)).min(axis=1)
        return statuses

    def count(self, pair: Pair) -> Vector:
        """How many of the runs of `pair` have each status."""
        counts = np.zeros(len(Status), np.int64)
        for runs in pair.windows():
            counts += np.bincount(self.statuses(pair, runs), minlength=len(Status))
        return counts

    def add_variable(
        self, name: str, row: tuple[int, ...] = (), room: int | None = None, is_text: bool = False
    ) -> None:
        """As `layout.create_variable`, but aside, so that a reader never meets half of it."""
        folder = DurableFolder(self._scratch / uuid.uuid4().hex, self._scratch)
        layout.create_variable(folder, self.grid, name, row, room, is_text)
        folder.root.rename(self.path / name)
        disk.sync_folder((self.path / name).parent)

    @cached_property
    def _known_failures(self) -> set[int]:
        return set(failures.read_texts(self.path))

    def commit(self, results: Sequence[Results]) -> None:
        """Write `results`, and sync them before the statuses that make them count."""
        texts = {n: text for part in results for n, text in part.tracebacks.items()}
        if new := {n: text for n, text in texts.items() if n not in self._known_failures}:
            failures.append_texts(self.path, new)
            self._known_failures.update(new)
        if self.manifest.has_tasks:
            self._note_outputs(results)
        measures = self._measures(results)
        for pieces in _portions(results):
            cells, rows = _addresses([(part.pair, part.runs[which]) for part, which in pieces])
            self._write_records(pieces, cells)
            for key, name in (measures | {name: name for name in self.scalars()}).items():
                if name == GENERATION:
                    column = np.full(rows.max() + 1, self.manifest.generation)
                else:
                    column = np.concatenate([part.scalars[key][which] for part, which in pieces])
                if name != FAILURE or column.any():
                    self.variable(name).write(cells, column, rows)
                    self.variable(name).folder.sync()

    def _measures(self, results: Sequence[Results]) -> dict[str, str]:
        """The variable of each measure that these or earlier runs have given."""
        manifest, found = self.manifest, {}
        for key, (_, blank, _) in layout.MEASURES.items():
            columns = [part.scalars[key] for part in results if key in part.scalars]
            given = (((c == c) & (c != blank)).any() for c in columns)
            if key not in manifest.measures and any(given):
                name = free(key, (path.name for path in self.path.iterdir()))
                manifest.measures = manifest.measures | {key: name}
                layout.write_manifest(self.path, manifest)
            if columns and key in manifest.measures:
                found[key] = name = self.grid.variables()[f"#{key}"]
                if not (self.path / name).is_dir():
                    self.add_variable(name)
        return found

    def _note_outputs(self, results: Sequence[Results]) -> None:
        """What a task gives is known only from its runs."""
        manifest, is_news = self.manifest, False
        for part in results:
            entry = part.pair.problem.entry
            if new := [key for key in part.records if key not in entry.record]:
                new.sort(key=lambda key: key != key.lower())  # of f and F, f keeps its name
                entry.record, is_news = [*entry.record, *new], True
                manifest.recorded = list(dict.fromkeys([*manifest.recorded, *new]))
        if len(manifest.recorded) > _MOST_OUTPUTS:
            raise InputError(
                f"the tasks have given over {_MOST_OUTPUTS:,} different names of outputs, such as "
                f'"{manifest.recorded[-1].partition(":")[2]}". Use the same names in every run.'
            )
        if is_news:
            layout.write_manifest(self.path, manifest)

    def _write_records(self, pieces: Sequence[tuple[Results, slice]], cells: Vector) -> None:
        variables = self.grid.variables()
        for key in self.manifest.recorded:
            name = variables[key]
            places, columns = [], []
            for part, which in pieces:
                if key in part.records:
                    having, values = part.records[key]
                    chosen = slice(*np.searchsorted(having, [which.start, which.stop]))
                    places.append((part.pair, part.runs[having[chosen]]))
                    columns.append(values[chosen])
            theirs, exists = cells[:0], (self.path / name).is_dir()
            if columns:
                values = stack(columns, len(self.variable(name).row) if exists else 0)
                if not exists:
                    row = tuple(max(length, 1) for length in values.shape[1:])
                    self.add_variable(name, row, is_text=values.dtype.kind == "T")
                if values.ndim > (rank := len(self.variable(name).row)) + 1:
                    raise InputError(
                        f'[record]: "{name}" was a {FORMS[rank]} for earlier runs, and is a '
                        f"{FORMS[values.ndim - 1]} for others. Record a {FORMS[values.ndim - 1]} "
                        f"always, with numpy.atleast_{values.ndim - 1}d, under another name."
                    )
                theirs, rows = _addresses(places)
                self.variable(name).write(theirs, values, rows)
            elif not exists:
                continue
            # An attempt that was never committed may have left values in the others.
            if len(theirs) < len(cells):
                self.variable(name).clear(np.setdiff1d(cells, theirs, assume_unique=True))
            self.variable(name).folder.sync()

    def withdraw(self, cells: Vector) -> None:
        """Return the sorted `cells` to pending."""
        self.variable("status").clear(cells)
        self.variable("status").folder.sync()
        self._expire_readers()

    def _expire_readers(self) -> None:
        """A `FrozenStore` counts on the values of finished runs while this is the same file."""
        path = self.path / "status" / "zarr.json"
        with disk.replacing(path, self._scratch) as file:
            file.write(path.read_bytes())

    def set_statuses(self, changes: Mapping[Status, Status], asked: bool) -> None:
        """Change statuses in the cells that are, or are not, asked for."""
        status = self.variable("status")
        table = np.array([changes.get(code, code) for code in Status], np.int8)
        for chunk in status.chunks:
            old = status.load(chunk)
            if (table[old] != old).any():
                new = np.where(self.grid.asked(status.cells(chunk)) == asked, table[old], old)
                if (new != old).any():
                    status.save(chunk, new)
                if (old[new != old] > Status.skipped).any():
                    self._expire_readers()
        status.folder.sync()

    def repair(self) -> list[str]:
        """Return the cells of every damaged chunk to pending, and say what was found."""
        status, found = self.variable("status"), []
        for name in ("status", *self.scalars()[:-1], *self.records()):
            variable = self.variable(name)
            for chunk in variable.damaged():
                cells = variable.cells(chunk)
                if name == FAILURE:
                    cells = cells[np.isin(status.read(cells), FAILED)]
                self.withdraw(cells[:0] if variable is status else cells)
                variable.folder.forget(variable.keys(chunk))
                found.append(f"{name}/{variable.keys(chunk)[0]}")
        return found + layout.repair_coordinates(self.path, self.grid)


def _portions(results: Sequence[Results]) -> Iterator[list[tuple[Results, slice]]]:
    """Group `results` so that the cells of a group, copies included, fit easily in memory."""
    group, cells = [], 0
    for part in results:
        copies = len(part.pair.repeats)
        width = max(_COMMIT_CELLS // copies, 1)
        for first in range(0, len(part.runs), width):
            last = min(first + width, len(part.runs))
            group.append((part, slice(first, last)))
            cells += (last - first) * copies
            if cells >= _COMMIT_CELLS:
                yield group
                group, cells = [], 0
    if group:
        yield group


def _addresses(places: Sequence[tuple[Pair, Vector]]) -> tuple[Vector, Vector]:
    """The sorted cells of these runs, and for each the position of its run among them all."""
    cells = np.concatenate([pair.cells(runs).ravel() for pair, runs in places])
    copies = np.concatenate([np.full(len(runs), len(pair.repeats)) for pair, runs in places])
    order = np.argsort(cells, kind="stable")
    return cells[order], np.repeat(np.arange(len(copies)), copies)[order]
