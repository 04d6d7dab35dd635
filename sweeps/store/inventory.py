"""The list of the files that a store's arrays should have.

To zarr, a chunk whose file is lost looks like one that was never written, and an array whose folder
is lost like one that never was. The inventory tells them apart. It also has a copy of each array's
metadata, from which a lost one is restored.
"""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...base import uncached
from ...base.errors import InputError
from .schema import PRIVATE
from .writer import Writer

INVENTORY = f"{PRIVATE}/inventory.json"
RELEASED_LIST = "written.txt"
"""Versions 0.1.0 and 0.2.0 listed an array's chunks in this file of its folder, as ``KEY;``."""


@dataclass
class Listed:
    """What the inventory has for one array."""

    chunks: set[str] = field(default_factory=set)
    metadata: dict[str, Any] | None = None


class Inventory:
    def __init__(self, store: Path) -> None:
        self.arrays: dict[str, Listed] = {}
        self.is_complete = False
        """False if the inventory is lost or was never made, so that an array may have no entry."""
        self.doubts: list[str] = []
        """The arrays that lacked chunks when the inventory was made, and may have lost them."""
        self._is_changed, self._saved_doubts = False, list[str]()
        self._released_lists = _released_lists(store)
        for name, path in self._released_lists.items():
            with suppress(FileNotFoundError):  # A driver has just replaced the lists.
                lines = path.read_text(errors="replace").split()
                self.arrays[name] = Listed({line[:-1] for line in lines if line.endswith(";")})
        # A list of the statuses means that one of those versions wrote last.
        if "status" not in self.arrays:
            with suppress(FileNotFoundError, ValueError, TypeError, KeyError):
                stored = json.loads(uncached.read(store / INVENTORY))
                found = stored["arrays"].items()
                self.arrays = {name: Listed(set(keys), about) for name, (keys, about) in found}
                self.doubts, self._saved_doubts = stored["doubts"], stored["doubts"].copy()
                self.is_complete = True

    def chunks(self, name: str) -> set[str]:
        return self.arrays[name].chunks if name in self.arrays else set()

    def add(self, name: str, key: str) -> None:
        self._is_changed = self._is_changed or key not in self.chunks(name)
        self.arrays[name].chunks.add(key)

    def enter(self, name: str, metadata: dict[str, Any], chunks: set[str]) -> None:
        """Replace the entry of an array."""
        listed = Listed(chunks, metadata)
        self._is_changed = self._is_changed or self.arrays.get(name) != listed
        self.arrays[name] = listed

    def save(self, writer: Writer) -> None:
        """Make all that `writer` has put durable, and then the list of it."""
        writer.sync()
        if self._is_changed or self.doubts != self._saved_doubts:
            arrays = {name: [sorted(a.chunks), a.metadata] for name, a in self.arrays.items()}
            writer.put_text(INVENTORY, json.dumps({"arrays": arrays, "doubts": self.doubts}))
            self._saved_doubts = self.doubts.copy()
            self._is_changed, self.is_complete = False, True
        for name in sorted(self._released_lists, key=lambda name: name != "status"):
            writer.remove(self._released_lists.pop(name))


def _released_lists(store: Path) -> dict[str, Path]:
    paths = (*store.glob(f"*/{RELEASED_LIST}"), *store.glob(f"{PRIVATE}/*/{RELEASED_LIST}"))
    return {str(path.parent.relative_to(store)): path for path in paths}


def damage(store: Path | str, key: str, fault: str) -> InputError:
    """Return the error for a reader that meets a lost or damaged file."""
    return InputError(
        f"{store}/{key}: {fault}. Run its sweep again: `wolfepack run` repairs the store, and "
        "recomputes what was there."
    )
