"""A store in the hands of its driver, which alone commits results."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError
from . import undo
from .combination import Combination
from .held import HeldStore
from .keys import FORMS, Key
from .results import Results, stack
from .schema import (
    ATTEMPTS,
    FAILURE,
    GENERATION,
    KEPT,
    KEPT_FOLDERS,
    USAGE,
    free_name,
    kept_name,
)

_COMMIT_CELLS, _COMMIT_BYTES = 1 << 22, 16 << 20
_MOST_OUTPUTS = 1000


class Finished(NamedTuple):
    """Some runs of one combination, by their numbers, and their results."""

    combination: Combination
    runs: Vector
    results: Results

    def selected(self, wanted: Vector) -> "Finished":
        """Return those of the runs that the mask `wanted` picks."""
        return Finished(self.combination, self.runs[wanted], self.results.selected(wanted))


class WritableStore(HeldStore):
    def commit(self, finished: Sequence[Finished]) -> None:
        """Write the results, and sync them before the statuses that make them count."""
        self._note_outputs(finished)
        self._admit_files(finished)
        self.require(USAGE if finished else ())
        schema, measures = self.manifest.schema, self._measures(finished)
        names = measures | {name: name for name in self.scalars()}
        blanks = {key: each.blank for key, each in (schema.scalars | schema.measures).items()}
        blanks[GENERATION] = self.manifest.generation  # No run reports it.
        for pieces in _portions(finished):
            cells, rows = _addresses([(some.combination, some.runs[at]) for some, at in pieces])
            with undo.replacing(self, cells):
                self._write_records(pieces, cells)
                for key, name in names.items():
                    columns = [some.results.column(key, blanks[key])[at] for some, at in pieces]
                    column = np.concatenate(columns)
                    if name == "status":
                        self.sync()
                    if name == ATTEMPTS:
                        self._add_attempts(cells, column[rows])
                    elif name != FAILURE or column.any():
                        self.variable(name).write(self.writer, cells, column, rows)
                self.sync()

    def count_attempts(self, broken_off: Sequence[tuple[Combination, Vector]]) -> None:
        """Count an attempt at each of these runs, beside those that their results will bring."""
        if broken_off:
            self.require([ATTEMPTS])
            self._add_attempts(*np.unique(_addresses(broken_off)[0], return_counts=True))
            self.sync()

    def _add_attempts(self, cells: Vector, counts: Vector) -> None:
        variable = self.variable(ATTEMPTS)
        variable.write(self.writer, cells, variable.read(cells) + counts, np.arange(len(cells)))

    def _admit_files(self, finished: Sequence[Finished]) -> None:
        """Move the runs' kept files from the driver's own folder, where their workers put them."""
        for some in (some for some in finished if KEPT in some.results.scalars):
            self.writer.put_folder(KEPT_FOLDERS, {})
            for name in (kept_name(n) for n in some.results.column(KEPT).tolist() if n > 0):
                self.writer.admit(name, f"{KEPT_FOLDERS}/{name}")

    def _measures(self, finished: Sequence[Finished]) -> dict[str, str]:
        """Return the variable of each measure that any run has given, and create the new ones."""
        manifest = self.manifest
        for key, measure in manifest.schema.measures.items():
            columns = (
                some.results.scalars[key] for some in finished if key in some.results.scalars
            )
            given = (((c == c) & (c != measure.blank)).any() for c in columns)
            if key not in manifest.measures and any(given):
                name = free_name(key, (path.name for path in self.path.iterdir()))
                manifest.measures = manifest.measures | {key: name}
                self.save_manifest()
        measures = self.grid.measures()
        self.require(measures.values())
        return measures

    def _note_outputs(self, finished: Sequence[Finished]) -> None:
        """Add to the manifest the outputs that no earlier run of their table has given."""
        manifest, is_news = self.manifest, False
        for some in finished:
            definition = some.combination.selections[0].entry.definition
            if new := [key for key in some.results.records if key not in definition.record]:
                new.sort(key=lambda key: key != key.lower())  # Of f and F, f keeps its name.
                definition.record, is_news = [*definition.record, *new], True
                manifest.recorded = list(dict.fromkeys([*manifest.recorded, *new]))
        if is_news and _count_outputs(manifest.recorded) > _MOST_OUTPUTS:
            raise InputError(
                f"the tasks have given over {_MOST_OUTPUTS:,} different names of outputs, such as "
                f'"{manifest.recorded[-1].partition(":")[2]}". Use the same names in every run.'
            )
        if is_news:
            self.save_manifest()

    def _write_records(self, pieces: Sequence[tuple[Finished, slice]], cells: Vector) -> None:
        variables = self.grid.variables()
        for key in self.manifest.recorded:
            name = variables[key]
            places, columns = [], []
            for some, which in pieces:
                if key in some.results.records:
                    having, values = some.results.records[key]
                    chosen = slice(*np.searchsorted(having, [which.start, which.stop]))
                    places.append((some.combination, some.runs[having[chosen]]))
                    columns.append(values[chosen])
            theirs, exists = cells[:0], self.has(name)
            if columns:
                values = stack(columns, len(self.variable(name).row) if exists else 0)
                if not exists:
                    row = tuple(max(length, 1) for length in values.shape[1:])
                    is_text = values.dtype.kind == "T"
                    longest = int(np.strings.str_len(values).max(initial=0)) if is_text else None
                    self.add_variable(name, row, longest_text=longest)
                if values.ndim > (rank := len(self.variable(name).row)) + 1:
                    raise InputError(
                        f'[record]: "{name}" was a {FORMS[rank]} for earlier runs, and is a '
                        f"{FORMS[values.ndim - 1]} for others. Record a {FORMS[values.ndim - 1]} "
                        f"always, with numpy.atleast_{values.ndim - 1}d, under another name."
                    )
                theirs, rows = _addresses(places)
                self.variable(name).write(self.writer, theirs, values, rows)
            elif not exists:
                continue
            # An attempt that was never committed may have left values in the others.
            if len(theirs) < len(cells):
                self.variable(name).clear(
                    self.writer, np.setdiff1d(cells, theirs, assume_unique=True)
                )


def _count_outputs(recorded: Sequence[str]) -> int:
    return len({Key.parse(key).whole if ":" in key else key for key in recorded})


def _portions(finished: Sequence[Finished]) -> Iterator[list[tuple[Finished, slice]]]:
    """Group the runs so that a group's cells, copies included, and its records fit in memory."""
    group: list[tuple[Finished, slice]] = []
    cells = runs = widest = 0
    for some in finished:
        copies = len(some.combination.repeats)
        row = some.results.record_bytes // max(len(some.runs), 1)
        # The records of a group are padded to the largest.
        if group and (runs + len(some.runs)) * max(widest, row) > _COMMIT_BYTES:
            yield group
            group, cells, runs, widest = [], 0, 0, 0
        runs, widest = runs + len(some.runs), max(widest, row)
        width = max(_COMMIT_CELLS // copies, 1)
        for first in range(0, len(some.runs), width):
            last = min(first + width, len(some.runs))
            group.append((some, slice(first, last)))
            cells += (last - first) * copies
            if cells >= _COMMIT_CELLS:
                yield group
                group, cells = [], 0
    if group:
        yield group


def _addresses(places: Sequence[tuple[Combination, Vector]]) -> tuple[Vector, Vector]:
    """Return the sorted cells of these runs, and for each the position of its run among them."""
    cells = np.concatenate([combination.cells(runs).ravel() for combination, runs in places])
    copies = np.concatenate(
        [np.full(len(runs), len(combination.repeats)) for combination, runs in places]
    )
    order = np.argsort(cells, kind="stable")
    return cells[order], np.repeat(np.arange(len(copies)), copies)[order]
