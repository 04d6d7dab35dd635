"""A store as it was at one moment, for a reader that may come back to it much later."""

import asyncio
import json
from pathlib import Path

from numcodecs.checksum32 import CRC32C
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import LocalStore

from ...problems.interface.errors import InputError
from .arrays import DurableFolder


class FrozenStore(LocalStore):
    """Gives zarr the runs that had finished when it was made, or raises `InputError`.

    It keeps the statuses, still compressed. The values of a finished run stay as they are for as
    long as ``status/zarr.json`` is the same file.
    """

    def __init__(self, root: Path) -> None:
        super().__init__(root, read_only=True)
        self._stamp = self._stamp_now()
        # In this order, each is complete for what comes before it.
        listed = self._listed("status")
        self._statuses = {f"status/{p.name}": p.read_bytes() for p in root.glob("status/c.*")}
        self._written = {folder.name: self._listed(folder.name) for folder in root.glob("*/")}
        self._written["status"] = {key.removeprefix("status/") for key in self._statuses}
        self.lost = sorted(f"status/{name}" for name in listed - self._written["status"])
        """Chunks of statuses, whose runs are therefore pending again."""

    def _listed(self, array: str) -> set[str]:
        return set(DurableFolder(self.root / array, self.root).expected())

    def _stamp_now(self) -> tuple[int, int] | None:
        try:
            found = (self.root / "status" / "zarr.json").stat()
        except (FileNotFoundError, NotADirectoryError):
            return None
        return found.st_ino, found.st_mtime_ns

    async def get(
        self,
        key: str,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        if byte_range:  # of a sharded array, which is none of ours
            return await super().get(key, prototype, byte_range)
        content = await asyncio.to_thread(self._read, key)
        buffer = (prototype or default_buffer_prototype()).buffer
        return None if content is None else buffer.from_bytes(content)

    def _read(self, key: str) -> bytes | None:
        try:
            is_kept = key.startswith("status/c.")
            content = self._statuses.get(key) if is_kept else (self.root / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            content = None
        if self._stamp_now() != self._stamp:  # after reading, so that no change slips between
            raise InputError(
                f"{self.root}: has grown, been recomputed or moved since this Dataset was opened. "
                "Open the store again, with wolfepack.open_results."
            )
        array, _, name = key.partition("/")
        written, is_metadata = self._written.get(array), key.endswith("zarr.json")
        if content is None:
            if written and (name in written or is_metadata):
                raise damage(self.root, key, "is missing")
        elif (is_metadata or written) and not _is_whole(content, is_metadata):
            raise damage(self.root, key, "is damaged")
        return content


def _is_whole(content: bytes, is_metadata: bool) -> bool:
    try:
        if is_metadata:
            return "node_type" in json.loads(content)
        return len(CRC32C().decode(content)) > 0
    except (ValueError, RuntimeError, TypeError):
        return False


def damage(store: Path, key: str, fault: str) -> InputError:
    mend = "Run its sweep again: `wolfepack run` repairs the store, and recomputes what was there."
    if key.endswith("zarr.json"):
        mend = "Restore it from a copy, or run the sweep into a new store."
    return InputError(f"{store / key}: {fault}. {mend}")
