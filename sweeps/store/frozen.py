"""A store as it was at one moment, for a reader that may come back to it much later."""

import asyncio
import json
from pathlib import Path

from numcodecs.checksum32 import CRC32C
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import LocalStore

from ...base import uncached
from ...base.errors import InputError
from .disk import Stamp, stamp
from .inventory import damage
from .layout import coordinate_files, coordinates
from .remote import Mirror
from .repair import lost_files
from .store import Store


class FrozenStore(LocalStore):
    """Gives zarr the runs that had finished when it was made, or raises `InputError`.

    It keeps the statuses, still compressed. The values of a finished run stay as they are for as
    long as ``status/zarr.json`` is the same file.
    """

    def __init__(self, place: Path | Mirror) -> None:
        super().__init__(root := Path(place), read_only=True)
        self._mirror = place if isinstance(place, Mirror) else None
        self.address = self._mirror.address if self._mirror else str(root)
        self._stamp = self._stamp_now()
        # The inventory is saved before the statuses, so it is complete for those read before it.
        self._statuses = {f"status/{p.name}": uncached.read(p) for p in root.glob("status/c.*")}
        store = Store(root)
        self.lost = lost_files(store)
        self.arrays = set(store.arrays())
        listed = (f"{name}/{key}" for name in self.arrays for key in store.inventory.chunks(name))
        self._written = {key for key in (*listed, *self.lost) if not key.startswith("status/")}
        self.coordinates = list(coordinates(store.grid))
        self.arrays.update(self.coordinates)
        self._written.update(f"{name}/c.0" for name in self.coordinates)
        self.manifest, self._shape = store.manifest, store.grid.shape
        self._labels: dict[str, bytes] = {}
        """The files of the coordinates, if [refine] may have lengthened those on disk already."""
        for name, found in coordinates(store.grid).items() if store.manifest.refinement else ():
            self._labels |= {f"{name}/{key}": v for key, v in coordinate_files(*found).items()}

    def _stamp_now(self) -> Stamp:
        return stamp(self.root / "status" / "zarr.json")

    async def get(
        self,
        key: str,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        if byte_range:  # Only a sharded array is read by ranges, and none of ours is one.
            return await super().get(key, prototype, byte_range)
        content = await asyncio.to_thread(self._read, key)
        buffer = (prototype or default_buffer_prototype()).buffer
        return None if content is None else buffer.from_bytes(content)

    def _read(self, key: str) -> bytes | None:
        if key in self._labels:
            return self._labels[key]
        is_metadata = key.endswith("zarr.json")
        is_ours = key.rpartition("/")[0] in self.arrays
        is_expected = key in self._written or (is_ours and is_metadata)
        read = uncached.read if is_expected else Path.read_bytes
        try:
            is_kept = key.startswith("status/c.")
            content = self._statuses.get(key) if is_kept else read(self.root / key)
        except (FileNotFoundError, NotADirectoryError):
            content = self._mirror.read(key) if self._mirror and is_ours else None
        # This check comes after the reading, so that no change slips between the two.
        if self._stamp_now() != self._stamp:
            raise InputError(
                f"{self.root}: has grown, been recomputed or moved since this Dataset was opened. "
                "Open the store again, with wolfepack.open_results."
            )
        if content is None:
            if is_expected:
                raise damage(self.address, key, "is missing")
        elif (is_metadata or is_ours) and not _is_whole(content, is_metadata):
            raise damage(self.address, key, "is damaged")
        elif is_metadata and is_ours and self._labels:
            about = json.loads(content)
            about["shape"][: len(self._shape)] = self._shape
            return json.dumps(about).encode()
        return content


def _is_whole(content: bytes, is_metadata: bool) -> bool:
    try:
        if is_metadata:
            return "node_type" in json.loads(content)
        return len(CRC32C().decode(content)) > 0
    except (ValueError, RuntimeError, TypeError):
        return False
