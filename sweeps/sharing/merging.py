"""Copying the results of several stores into a new one, which appears whole or not at all."""

import os
import shutil
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from itertools import zip_longest
from pathlib import Path

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.errors import InputError
from ...base.status import Status
from ..planning import revisions
from ..planning.building import new_store
from ..planning.migration import NOWHERE, Offsets, old_cells
from ..runs.folders.carrying import make_durable
from ..spec.sweep import MAX_CELLS, too_large
from ..store import disk, failures, layout
from ..store.arrays import Variable
from ..store.grid import Grid
from ..store.history import TRACE
from ..store.inventory import damage
from ..store.ledger import LEDGER
from ..store.lock import live_owner
from ..store.marks import Mark
from ..store.repair import lost_files
from ..store.results import blank_of, corner, stack
from ..store.schema import FAILURE, GENERATION, KEPT, KEPT_FOLDERS, MARKS, PRIVATE, USAGE, kept_name
from ..store.store import FAILED, Store
from ..store.swap import is_vacant, locate
from ..store.writable import WritableStore
from ..store.writer import Writer
from ..wording import plural
from .joining import Source, join

_WORTH = np.full(len(Status), 4)
_WORTH[[Status.skipped, Status.pending, *FAILED, Status.time_limit]] = 0, 1, 2, 2, 3
"""Of several stores' versions of a run, one of the greatest worth is taken: the newest
revision's, and of those the first."""
_CIRCUMSTANCES = ("seconds", "number:seconds", f"{TRACE}seconds", FAILURE, GENERATION, KEPT, *USAGE)
"""These may differ between two makings of one run."""
_MEASURE = "measure of "  # This begins the key of a measure. No name has a space.
_DISPUTES_SHOWN = 20


def merge(stores: Sequence[Path], out: Path) -> list[str]:
    """Join `stores` into a new one at `out`. Return warnings, as of runs on which they disagree."""
    sources, path = [_source(store) for store in stores], locate(out)
    if not is_vacant(path) or any(path.is_relative_to(each.store.path) for each in sources):
        raise InputError(f"{out}: exists, or is inside one of the stores. Give --out a new name.")
    stamps, manifest, first = list(map(_stamp, sources)), join(sources), sources[0].store
    manifest.folder = os.path.relpath(first.path.parent / manifest.folder, path.parent)
    if (grid := Grid(manifest)).size > MAX_CELLS:
        raise InputError(f"{out}: {too_large(grid.size)}")
    try:
        with new_store(path) as writer:
            layout.repair_coordinates(writer, grid)
            layout.write_manifest(writer, manifest)
            _copy_notes(sources, writer)
            (merger := _Merger(sources, WritableStore(writer))).copy_arrays()
            for source, stamp in zip(sources, stamps, strict=True):
                if _stamp(source) != stamp:
                    raise InputError(f"{source.name}: has changed during the merge. Try again.")
    except OSError as error:
        raise InputError(f"{out}: was not written ({error}).") from None
    return list(filter(None, [*merger.disputes(str(out)), revisions.notice(manifest)]))


def _source(path: Path) -> Source:
    store = Store(locate(path))
    if live_owner(store.path):
        raise InputError(f"{path}: its sweep is running. Wait for it, or cancel it.")
    if lost := lost_files(store):
        raise damage(store.path, lost[0], "is missing")
    has_failed = any(np.isin(codes, FAILED).any() for codes in _chunks(store, "status"))
    if has_failed and not (store.path / failures.TEXTS).is_file():
        raise damage(store.path, failures.TEXTS, "is missing")
    if store.has(MARKS) and any((marks & Mark.OUTDATED).any() for marks in _chunks(store, MARKS)):
        raise InputError(f"{path}: has results from before a limit changed. Finish its --redo.")
    return Source(str(path), store)


def _chunks(store: Store, name: str) -> Iterator[Vector]:
    return map(store.variable(name).load, store.variable(name).chunks)


def _stamp(source: Source) -> list[disk.Stamp]:
    """Return a value that changes whenever a driver changes the statuses of a store."""
    return list(map(disk.stamp, sorted((source.store.path / "status").iterdir())))


def _copy_notes(sources: Sequence[Source], writer: Writer) -> None:
    """Copy the tracebacks, the pickles and the drivers' accounts, whose names cannot collide."""
    with closing(failures.FailureLog(writer)) as log:
        for folder in (source.store.path for source in sources):
            log.add(failures.read_texts(folder))
            for name, pattern in ((PRIVATE, "*.pickle"), (LEDGER, "*.json")):
                writer.put_folder(
                    name, {p.name: p.read_bytes() for p in (folder / name).glob(pattern)}
                )


def _arrays(store: Store) -> dict[str, str]:
    """Return the name of each array of `store`, by a key that is the same in every store."""
    scalars = {name: name for name in store.manifest.schema.scalars}
    measures = {_MEASURE + key: name for key, name in store.grid.measures().items()}
    return store.grid.variables() | measures | scalars  # The status comes last.


class _Merger:
    """Fills the empty store `target`, a chunk at a time."""

    def __init__(self, sources: Sequence[Source], target: WritableStore) -> None:
        self._sources, self._target = sources, target
        self._offsets = [_offsets(source, target.grid) for source in sources]
        self._disputes = [defaultdict[str, list[Vector]](list) for _ in sources]
        """For each source and variable: its cells whose values are not those that were taken."""
        self._kept: set[int] = set()

    def copy_arrays(self) -> None:
        target = self._target
        target.require(target.scalars())
        for key, name in _arrays(target).items():
            found = {}
            for number, store in enumerate(source.store for source in self._sources):
                if (theirs := _arrays(store).get(key)) in store.inventory.doubts:
                    target.inventory.doubts.append(name)
                if theirs and store.has(theirs):
                    found[number] = store.variable(theirs)
            if target.has(name) or (found and key not in (GENERATION, MARKS)):
                variable = self._variable(name, list(found.values()))
                for chunk in variable.chunks:
                    self._copy_chunk(key, variable, chunk, found)
        target.sync()

    def _variable(self, name: str, theirs: Sequence[Variable]) -> Variable:
        """Return the target's variable `name`, which has room for the rows of all of `theirs`."""
        if not self._target.has(name):
            lengths = zip_longest(*(each.row for each in theirs), fillvalue=1)
            row, marks = tuple(map(max, lengths)), self._target.manifest.history_marks
            texts = (each.longest_text() for each in theirs if each.dtype.kind == "T")
            row = (marks,) if marks and name == "history" else row
            self._target.add_variable(name, row, longest_text=max(texts, default=None))
        return self._target.variable(name)

    def _copy_chunk(
        self, key: str, target: Variable, chunk: int, found: Mapping[int, Variable]
    ) -> None:
        cells, statuses, generations = self._origins(target.cells(chunk))
        taken = (_WORTH[statuses] * (generations.max() + 1) + generations).argmax(axis=0)
        has_ended = statuses > Status.skipped
        if key in ("status", GENERATION):
            versions = statuses if key == "status" else generations
        elif any(has_ended[number].any() for number in found):
            versions = np.stack([target.blank(len(taken))] * len(cells))
            for number, variable in found.items():
                rows = np.flatnonzero(has_ended[number])
                self._fill(versions[number], rows, target, variable.read(cells[number, rows]))
        else:
            return
        block = versions[taken, np.arange(len(taken))]
        target.save(self._target.writer, chunk, block)
        if key == KEPT:
            for number, source in enumerate(self._sources):
                self._copy_kept(source.store, block[(taken == number) & (block > 0)])
        if key not in _CIRCUMSTANCES:
            is_disputed = has_ended & _differ(key, versions, block, statuses, taken)
            for disputes, theirs, mask in zip(self._disputes, cells, is_disputed, strict=True):
                disputes[target.name].append(np.unique(theirs[mask]))

    def _origins(self, cells: Vector) -> tuple[Matrix, Matrix, Matrix]:
        """Return which cells `cells` are in each source, with their statuses and generations."""
        index = np.unravel_index(cells, self._target.grid.shape)
        theirs, generations = np.zeros((2, len(self._sources), len(cells)), np.int64)
        statuses = np.full(theirs.shape, Status.skipped, np.int8)
        for i, source in enumerate(self._sources):
            theirs[i] = old_cells(index, self._offsets[i], source.store.manifest.starts)
            found = theirs[i, is_there := theirs[i] >= 0]
            statuses[i, is_there] = source.store.variable("status").read(found)
            generations[i, is_there] = np.take(source.generations, source.store.generations(found))
        return theirs, statuses, generations

    def _fill(self, block: Vector, rows: Vector, target: Variable, values: Vector) -> None:
        """Put `values` in some `rows` of a chunk of `target`, whose rows may be larger."""
        values = stack([values], len(target.row))
        block[(rows, *corner(values))] = values
        if target.name == "history" and self._target.manifest.history_marks:
            block[rows, values.shape[1] :] = values[:, -1:]

    def _copy_kept(self, store: Store, numbers: Vector) -> None:
        """Copy these folders of kept files. A link would let an edit of one reach `store`."""
        writer = self._target.writer
        writer.put_folder(KEPT_FOLDERS, {})
        for name in map(kept_name, set(numbers.tolist()) - self._kept):
            if not (folder := store.path / KEPT_FOLDERS / name).is_dir():
                raise damage(store.path, f"{KEPT_FOLDERS}/{name}", "is missing")
            make_durable(shutil.copytree(folder, writer.folder / name))
            writer.admit(name, f"{KEPT_FOLDERS}/{name}")
        self._kept.update(numbers.tolist())

    def disputes(self, out: str) -> list[str]:
        """Describe the runs of each source whose results are not those that were taken."""
        lines = []
        for source, disputes in zip(self._sources, self._disputes, strict=True):
            by_name = {name: np.concatenate(cells) for name, cells in disputes.items()}
            if not (cells := np.unique(np.concatenate(list(by_name.values())))).size:
                continue
            lines.append(
                f"{source.name} has different results for {plural(cells.size, 'run')}, and {out} "
                "has those of another store:"
            )
            for cell in cells[:_DISPUTES_SHOWN].tolist():
                names = ", ".join(name for name, its in by_name.items() if cell in its)
                lines.append(f"  {source.store.grid.address(cell)}: in {names}")
            if cells.size > _DISPUTES_SHOWN:
                lines.append(f"  and {cells.size - _DISPUTES_SHOWN:,} more")
        return lines


def _differ(key: str, versions: Matrix, block: Vector, statuses: Matrix, taken: Vector) -> Matrix:
    """Mark where each source's values differ from the `block` that was `taken`. NaN equals NaN."""
    differs = (versions != block) & ((versions == versions) | (block == block))
    if key.startswith(_MEASURE):  # A run of format 1 lacks the measures.
        differs &= _is_given(versions) & _is_given(block)
    differs = differs.reshape(*statuses.shape, -1).any(axis=2)
    if key == "status":
        return np.asarray(differs)
    # How far a run had come at its time limit depends on the machine.
    is_alike = statuses == statuses[taken, np.arange(len(taken))]
    return np.asarray(differs & is_alike & (statuses != Status.time_limit))


def _is_given(values: Vector) -> Vector:
    return np.asarray((values == values) & (values != blank_of(values.dtype)))


def _offsets(source: Source, grid: Grid) -> list[Offsets]:
    """Return, for each side of the joined `grid`, where its labels and values lie in `source`."""
    found = []
    for number, (side, entries) in enumerate(grid.manifest.sides.items()):
        labels, dims = np.full(len(entries), NOWHERE), grid.dimensions(side)
        axes = {d: np.zeros((len(entries), grid.shape[d]), np.int64) for d in dims.values()}
        for theirs, label in enumerate(source.store.manifest.labels(side)):
            ours = grid.manifest.labels(side).index(label)
            labels[ours] = theirs * source.store.grid.strides[number]
            for key, offsets in source.places[side, label].items():
                axes[dims[key]][ours] = NOWHERE
                axes[dims[key]][ours, list(offsets)] = list(offsets.values())
        found.append((labels, axes))
    return found
