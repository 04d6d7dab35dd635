"""An open store, from which anyone may read."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.status import Status
from . import layout
from .arrays import Variable
from .grid import Grid, Pair
from .inventory import Inventory, damage
from .layout import GENERATION
from .manifest import read_manifest

FAILED = (Status.error, Status.crashed)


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
                found = Variable(self.path, name, len(self.grid.sizes), self.inventory)
            except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
                fault = f"is missing or damaged ({error})"
                raise damage(self.path, f"{name}/zarr.json", fault) from None
            self._variables[name] = found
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
        return [name for name in self.grid.variables().values() if self.has(name)]

    def arrays(self) -> list[str]:
        """All the variables over the grid."""
        return [*self.scalars(), *self.records()]

    def has(self, name: str) -> bool:
        """Whether the variable `name` has been created, even if it is now lost."""
        return name in self.inventory.arrays or (self.path / name).is_dir()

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
