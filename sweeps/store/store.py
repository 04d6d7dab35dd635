"""An open store, from which anyone may read."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Vector
from ...base.status import Status
from .arrays import Variable
from .combination import Combination
from .grid import Grid
from .inventory import Inventory, damage
from .manifest import read_manifest
from .marks import AGAIN, Mark
from .schema import BASIS, GENERATION, KEPT, MARKS, USAGE

FAILED = (Status.error, Status.crashed)


class Store:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest = read_manifest(path)
        self.grid = Grid(self.manifest)
        self._variables: dict[str, Variable] = {}

    @cached_property
    def inventory(self) -> Inventory:
        return Inventory(self.path)

    def variable(self, name: str) -> Variable:
        if name not in self._variables:
            try:
                found = Variable(self.path, name, self.grid.shape, self.inventory)
            except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
                fault = f"is missing or damaged ({error})"
                raise damage(self.path, f"{name}/zarr.json", fault) from None
            self._variables[name] = found
        return self._variables[name]

    def value(self, name: str, cell: int) -> Any:
        """Return what one variable has in one cell, as an array."""
        return self.variable(name).read(np.array([cell]))[0, ...]

    def read(self, name: str, cells: Vector) -> Vector:
        """Return one of the schema's scalars in these cells. It is blank if the store lacks it."""
        if self.has(name):
            return self.variable(name).read(cells)
        dtype, blank, _ = self.manifest.schema.scalars[name]
        return np.full(cells.shape, blank, dtype)

    def scalars(self) -> list[str]:
        """Return the variables with a number for every run. Some exist only where needed.

        Such a variable counts once it exists, since a kill may keep the manifest from listing it.
        """
        needed = dict.fromkeys((*USAGE, BASIS, MARKS), False)
        needed |= {GENERATION: self.manifest.generation > 0, KEPT: self.manifest.keeps_files}
        return [n for n in self.manifest.schema.scalars if needed.get(n, True) or self.has(n)]

    def generations(self, cells: Vector) -> Vector:
        """Return the generation in which each of these cells was filled, if it is finished."""
        if not self.manifest.generation:
            return np.zeros(cells.shape, np.int16)
        return self.variable(GENERATION).read(cells)

    def records(self) -> list[str]:
        """Return the variables of recorded values, outputs and measures that the store has."""
        names = (*self.grid.variables().values(), *self.grid.measures().values())
        return list(filter(self.has, names))

    def arrays(self) -> list[str]:
        """Return all the variables over the grid."""
        return [*self.scalars(), *self.records()]

    def is_cut_short(self, cells: Vector) -> Vector:
        """Mark the runs that a limit ended before any point had met their constraints."""
        name = self.grid.measures().get("violation")
        if not (name and self.has(name)):
            return np.zeros(cells.shape, bool)
        return np.asarray((self.variable(name).read(cells) > 0) & np.isnan(self.read("f", cells)))

    def has(self, name: str) -> bool:
        """Whether the variable `name` has been created, even if it is now lost."""
        return name in self.inventory.arrays or (self.path / name).is_dir()

    def statuses(self, combination: Combination, runs: Vector) -> Vector:
        """Return the status of each run.

        It is pending until all its copies are committed, and while it is to be made again.
        """
        statuses: Vector = self.variable("status").read(combination.cells(runs)).min(axis=1)
        statuses[self._is_marked(combination, runs, AGAIN)] = Status.pending
        return statuses

    def is_due(self, combination: Combination, runs: Vector, statuses: Vector) -> Vector:
        """Return a mask of the `runs` that a driver is to make, given their `statuses`."""
        is_waiting = self._is_marked(combination, runs, Mark.WAIT)
        return np.asarray((statuses == Status.pending) & ~is_waiting)

    def has_due_runs(self) -> bool:
        windows = ((each, runs) for each in self.grid.combinations for runs in each.windows())
        return any(self.is_due(*some, self.statuses(*some)).any() for some in windows)

    def _is_marked(self, combination: Combination, runs: Vector, marks: Mark) -> Vector:
        if not self.has(MARKS):
            return np.zeros(len(runs), bool)
        return np.asarray((self.read(MARKS, combination.cells(runs)) & marks).any(axis=1))

    def count(self, combination: Combination) -> Vector:
        """Return how many of the runs of `combination` have each status."""
        counts = np.zeros(len(Status), np.int64)
        for runs in combination.windows():
            counts += np.bincount(self.statuses(combination, runs), minlength=len(Status))
        return counts
