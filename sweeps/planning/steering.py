"""Finding the runs that --only and --redo choose, and marking them in the store."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError
from ...base.options import spell
from ...base.status import Status
from ..store.combination import Combination
from ..store.grid import Grid
from ..store.marks import Mark
from ..store.schema import MARKS
from ..store.store import Store
from ..store.writable import WritableStore
from ..wording import plural
from .changes import Change
from .conditions import Condition
from .growth import Growth
from .migration import Origins, outdated_cells
from .plan import Plan


@dataclass(frozen=True)
class Steering:
    """The conditions by which one command chooses runs."""

    only: str | None = None
    redo: str | None = None

    def __post_init__(self) -> None:
        for name, text in vars(self).items():
            if not isinstance(text, str | None):
                raise InputError(f'{name} = {text!r}: should be a condition, as in "start < 2".')


EVERY_RUN = Steering()


class Chosen:
    """What a `Steering` comes to for a plan and its store. Making it checks it, and writes nothing.

    The runs to redo are found once, by the results as they stand. Until a driver has finished with
    them, the same conditions stand for those of them that are left.
    """

    def __init__(self, steering: Steering, plan: Plan, growth: Growth, store: Store | None) -> None:
        self._steering, self._grid = steering, Grid(growth.new)
        self._only = None if steering.only is None else Condition("--only", steering.only, plan)
        self._request = [" ".join((text or "").split()) for text in (steering.redo, steering.only)]
        self._begins = steering.redo is not None and self._request != growth.old.redo
        self._redone = self.outdated = np.zeros(0, np.int64)
        """The store's cells to redo, and those of them that a changed limit has outdated."""
        self.notes: list[str] = []
        if self._only:
            windows = ((each, runs) for each in self._grid.combinations for runs in each.windows())
            if not sum(self.is_wanted(*window).sum() for window in windows):
                raise InputError(f"--only {spell(steering.only)}: no run of the sweep meets it.")
        if steering.redo is not None:
            if store is None:
                raise InputError(f"--redo {spell(steering.redo)}: there is no store yet.")
            growth = self._find_redone(steering.redo, plan, growth, store)
        self.growth = growth
        """The growth, without any changes of limits of which --redo replaces every outdated run."""

    def is_wanted(self, combination: Combination, runs: Vector) -> Vector:
        """Return a mask of the `runs` that --only chooses."""
        return self._only(combination, runs, runs) if self._only else np.ones(len(runs), bool)

    def is_again(self, store: Store, cells: Vector) -> Vector:
        """Return a mask of the store's `cells` that will be marked to be made again."""
        marks = store.read(MARKS, cells)
        is_redone = np.isin(cells, self._redone) if self._begins else (marks & Mark.REDO) > 0
        return np.asarray(is_redone | ((marks & Mark.OUTDATED) > 0))

    def _find_redone(self, text: str, plan: Plan, growth: Growth, store: Store) -> Growth:
        condition = Condition("--redo", text, plan, store)
        origins = Origins(growth, [c for c in growth.changes if not c.placeable], store)
        found, count = [self._redone], 0
        for combination in self._grid.combinations:
            for runs in combination.windows():
                runs = runs[self.is_wanted(combination, runs)]
                cells = origins.of(combination.cells(runs).ravel())
                cells = cells.reshape(len(runs), len(combination.repeats))
                rows = np.flatnonzero(cells[:, 0] >= 0)
                rows = rows[store.variable("status").read(cells[rows, 0]) > Status.skipped]
                if self._begins:
                    rows = rows[condition(combination, runs[rows], cells[rows, 0])]
                else:
                    rows = rows[self.is_again(store, cells[rows, 0])]
                found.append(cells[rows].ravel())
                count += len(rows)
        self._redone = np.unique(np.concatenate(found))
        if self._begins and growth.old.redo:
            self.notes.append(f"The unfinished --redo {spell(growth.old.redo[0])} is given up.")
        if self._begins:
            self.notes.append(f"--redo replaces {plural(count, 'run')}.")
        else:
            self.notes.append(f"--redo goes on, with {plural(count, 'run')} left to replace.")
        left = [change for change in growth.changes if not self._covers(store, change)]
        return replace(growth, new=replace(growth.new, redo=self._request), changes=left)

    def _covers(self, store: Store, change: Change) -> bool:
        """Whether `change` is of a limit, and outdates some runs, all of which will be redone."""
        if not change.limits:
            return False
        cells = np.concatenate(list(outdated_cells(store, change)))
        if is_covered := bool(cells.size and np.isin(cells, self._redone).all()):
            self.outdated = np.union1d(self.outdated, cells)
        return is_covered

    def mark_redone(self, store: WritableStore, tell: Callable[[str], None]) -> None:
        """Mark the runs to redo. The store must not have grown yet, and takes the marks along."""
        if self._begins:
            if store.manifest.redo:  # After a kill, it must not seem to go on with other marks.
                store.manifest.redo = []
                store.save_manifest()
            store.unmark(Mark.REDO)
            store.mark(self._redone, Mark.REDO)
        store.mark(self.outdated, Mark.OUTDATED)
        for note in self.notes:
            tell(note)

    def mark_waiting(self, store: WritableStore) -> None:
        """Have every run wait that --only does not choose, and no other."""
        store.unmark(Mark.WAIT)
        for combination in store.grid.combinations if self._only else ():
            for runs in combination.windows():
                cells = combination.cells(runs[~self.is_wanted(combination, runs)])
                store.mark(np.sort(cells.ravel()), Mark.WAIT)
        if store.manifest.only != (only := self._request[1]):
            store.manifest.only = only
            store.save_manifest()


def conclude(store: WritableStore) -> None:
    """Note that no run is due any more, so that the same --redo would be a new request."""
    manifest = store.manifest
    if manifest.redo and manifest.only in ("", manifest.redo[1]):
        manifest.redo = []
        store.save_manifest()
