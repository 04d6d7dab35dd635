"""A store with its writer, which can add variables and change statuses and marks."""

import json
from collections.abc import Iterable, Mapping

import numpy as np

from ...base.arrays import Vector
from ...base.status import Status
from . import layout
from .grid import Grid
from .manifest import Manifest
from .marks import Mark
from .schema import (
    MARKS,
)
from .store import FAILED, Store
from .writer import Writer


class HeldStore(Store):
    def __init__(self, writer: Writer) -> None:
        super().__init__(writer.store)
        self.writer = writer

    def sync(self) -> None:
        """Make all that has been written durable, and enter it in the inventory."""
        self.inventory.save(self.writer)

    def save_manifest(self) -> None:
        layout.write_manifest(self.writer, self.manifest)

    def add_variable(
        self,
        name: str,
        row: tuple[int, ...] = (),
        room: int | None = None,
        longest_text: int | None = None,
    ) -> None:
        """Create an empty variable. The arguments are those of `layout.variable_files`."""
        files = layout.variable_files(self.grid, name, row, room, longest_text)
        self.writer.put_folder(name, files)
        self.inventory.enter(name, json.loads(files["zarr.json"]), set())

    def enlarge(self, manifest: Manifest) -> None:
        """Take up `manifest`, which may only have lengthened the axes, but do not save it yet.

        No chunk moves, so this can be done while jobs use the store. Until the manifest is saved,
        readers take the store for what it was.
        """
        self.manifest, self.grid, self._variables = manifest, Grid(manifest), {}
        self.fit_arrays()
        self.set_statuses({Status.skipped: Status.pending}, asked=True)
        self.set_statuses({Status.pending: Status.skipped}, asked=False)

    def fit_arrays(self) -> None:
        """Give every array and coordinate the lengths that the manifest has."""
        for variable in map(self.variable, self.arrays()):
            variable.resize(self.writer, variable.row)
        layout.repair_coordinates(self.writer, self.grid)
        self.sync()

    def require(self, names: Iterable[str]) -> None:
        """Create those of the variables `names` that the store lacks."""
        for name in names:
            if not self.has(name):
                self.add_variable(name)

    def withdraw(self, cells: Vector) -> None:
        """Return the sorted `cells` to pending."""
        self.variable("status").clear(self.writer, cells)
        self.writer.sync()
        self.expire_readers()

    def mark(self, cells: Vector, mark: Mark) -> None:
        """Add a mark to the sorted `cells`."""
        if cells.size:
            self.require([MARKS])
            marks = self.read(MARKS, cells) | int(mark)
            self.variable(MARKS).write(self.writer, cells, marks, np.arange(len(cells)))
            self.sync()

    def unmark(self, mark: Mark) -> None:
        """Take a mark from every cell."""
        for chunk in self.variable(MARKS).chunks if self.has(MARKS) else ():
            if ((marks := self.variable(MARKS).load(chunk)) & int(mark)).any():
                self.variable(MARKS).save(self.writer, chunk, marks & ~int(mark))
        self.sync()

    def retry(self) -> None:
        """Return to pending the failed runs that the sweep asks for, unless they are to wait."""
        status = self.variable("status")
        for chunk in status.chunks:
            cells = status.cells(chunk)[np.isin(status.load(chunk), FAILED)]
            is_waiting = (self.read(MARKS, cells) & Mark.WAIT) > 0
            if (cells := cells[self.grid.asked(cells) & ~is_waiting]).size:
                self.withdraw(cells)

    def expire_readers(self) -> None:
        """Tell open Datasets that finished runs have changed, by replacing a file they watch."""
        self.writer.put("status/zarr.json", (self.path / "status/zarr.json").read_bytes())

    def set_statuses(self, changes: Mapping[Status, Status], asked: bool) -> None:
        """Apply `changes` to the cells that the sweep asks for, or to the others if not `asked`."""
        status = self.variable("status")
        table = np.array([changes.get(code, code) for code in Status], np.int8)
        for chunk in status.chunks:
            old = status.load(chunk)
            if (table[old] != old).any():
                new = np.where(self.grid.asked(status.cells(chunk)) == asked, table[old], old)
                if (new != old).any():
                    status.save(self.writer, chunk, new)
                if (old[new != old] > Status.skipped).any():
                    self.expire_readers()
        self.sync()
