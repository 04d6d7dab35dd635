"""The only way in which a driver changes a store, which stops working once it has lost the store.

A driver may freeze at any step, be replaced, and wake much later. No check of the lock helps then,
because it can freeze just after the check. So each holder of the lock has a folder of its own, and
every change to the store is a rename out of that folder or into it. The next holder removes the
folder, and from then on the file system refuses every such rename.
"""

import os
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path

from ...base import uncached
from . import disk
from .schema import PRIVATE

_REMOVALS = 10  # A driver that has just woken may add a file to its folder while that is removed.


def scratch(store: Path) -> Path:
    """The folder in which writers have their own folders."""
    return store / PRIVATE / "scratch"


class Writer:
    """Changes the files of `store`, each whole or not at all. Names are relative to the store."""

    def __init__(self, store: Path, token: str | None = None) -> None:
        self.store, self.token = store, token or uuid.uuid4().hex
        self.folder = scratch(store) / self.token
        """Nothing but this constructor may create it, so never use ``parents=True`` within it."""
        scratch(store).mkdir(exist_ok=True)
        self.folder.mkdir()
        self._unsynced: set[Path] = set()

    def shut_out_others(self) -> bool:
        """Remove the folder of every other writer, and say whether there was any.

        Of two writers that do this at once, one fails.
        """
        others = [path for path in scratch(self.store).iterdir() if path != self.folder]
        for other in others:
            self.remove(other)
        return bool(others)

    def spare_name(self) -> Path:
        """A path in this writer's folder at which there is nothing yet."""
        return self.folder / uuid.uuid4().hex

    def put(self, name: str, content: bytes | memoryview, durable: bool = True) -> None:
        """Replace a file. If `durable`, it survives a power cut once `sync` has been called."""
        with disk.replacing(self.store / name, self.folder, durable) as file:
            file.write(content)
        if durable:
            self._unsynced.add((self.store / name).parent)

    def put_text(self, name: str, text: str) -> None:
        """Replace a file durably and at once, unless it already says this."""
        path = self.store / name
        if not uncached.is_listed(path) or uncached.read(path) != text.encode():
            self.put(name, text.encode())
            self.sync()

    def put_folder(self, name: str, files: Mapping[str, bytes]) -> None:
        """Replace `files` in a folder. A new folder appears with all of them at once."""
        if uncached.is_listed(self.store / name):
            for key, content in files.items():
                self.put(f"{name}/{key}", content)
            return
        (folder := self.spare_name()).mkdir()
        for key, content in files.items():
            with disk.replacing(folder / key, self.folder) as file:
                file.write(content)
        disk.sync_folder(folder)
        folder.rename(self.store / name)
        self._unsynced.add((self.store / name).parent)

    def admit(self, arrived: str, name: str) -> None:
        """Move what a worker has put in this writer's folder, as `arrived`, to its place."""
        (self.folder / arrived).rename(self.store / name)
        self._unsynced.add((self.store / name).parent)

    def link(self, source: Path, name: str) -> None:
        """Give the file `source` a further name. That is safe, since it is never altered."""
        os.link(source, spare := self.spare_name())
        spare.replace(self.store / name)
        self._unsynced.add((self.store / name).parent)

    def reopen(self, name: str, content: bytes) -> int:
        """Replace a file that is then written in place, and return a descriptor at its end.

        It is a new file, so a descriptor that an earlier holder still has leads nowhere.
        """
        with disk.replacing(self.store / name, self.folder) as file:
            file.write(content)
            descriptor = os.dup(file.fileno())
        self._unsynced.add((self.store / name).parent)
        return descriptor

    def remove(self, name: str | Path) -> None:
        """Remove a file or a folder, if it is there."""
        try:
            with uncached.reaching(self.store / name):
                (self.store / name).rename(spare := self.spare_name())
        except FileNotFoundError:
            self.folder.stat()  # This raises if it is our own folder that has gone.
            return
        if not spare.is_dir():
            spare.unlink()
        # Another host may have cached the way to a renamed folder, so it must really go.
        for _ in range(_REMOVALS):
            if spare.exists():
                shutil.rmtree(spare, ignore_errors=True)

    def empty(self, name: str) -> None:
        """Remove all that is in a folder. It stays, since other hosts may know the way to it."""
        for inner in uncached.names(self.store / name):
            self.remove(f"{name}/{inner}")

    def sync(self) -> None:
        """Make the names of all that has been put durable."""
        while self._unsynced:
            disk.sync_folder(self._unsynced.pop())

    def close(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
