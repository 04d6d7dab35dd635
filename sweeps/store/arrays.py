"""The store's zarr arrays, read and written by cell."""

import asyncio
import itertools
import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numcodecs import Zstd
from numcodecs.checksum32 import CRC32C
from zarr.abc.buffer import Buffer
from zarr.codecs import BytesCodec, Crc32cCodec, ZstdCodec
from zarr.storage import LocalStore

from ...kernels.arithmetic import Vector
from ...problems.interface.errors import InputError
from . import disk
from .grid import interleaved, stretches
from .rows import corner

_WRITTEN = "written.txt"
_COMPRESSORS = ZstdCodec(level=1), Crc32cCodec()
_PLAIN = [(BytesCodec(endian=order), *_COMPRESSORS) for order in (sys.byteorder, None)]
_ZSTD, _CHECKSUM = Zstd(level=1), CRC32C(location="end")


class DurableFolder(LocalStore):
    """The folder of one zarr node, whose files are synced before they are renamed into place.

    A chunk with no file reads as unwritten, so a file lists those that should have one.
    """

    def __init__(self, root: Path, scratch: Path) -> None:
        super().__init__(root)
        self._scratch, self._unsynced = scratch, False

    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(self.put, key, value.as_numpy_array())

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        if not (self.root / key).exists():
            await self.set(key, value)

    def put(self, key: str, content: Vector) -> None:
        path = self.root / key
        is_new = key.startswith("c.") and not path.exists()
        with disk.replacing(path, self._scratch) as file:
            file.write(content.data)
        self._unsynced = True
        if is_new:
            self.expect([key])

    def share(self, other: "DurableFolder", keys: Sequence[str]) -> None:
        """Link to files of `other`. That is safe, since a file is replaced and never altered."""
        for key in keys:
            os.link(other.root / key, self.root / key)
            self._unsynced = True
            self.expect([key])

    def expect(self, keys: Iterable[str]) -> None:
        if lines := "".join(f"\n{key};" for key in keys):
            with (self.root / _WRITTEN).open("a") as listing:
                listing.write(lines)

    def expected(self) -> Sequence[str]:
        """The keys of the chunks that have been written."""
        with suppress(FileNotFoundError):
            lines = (self.root / _WRITTEN).read_text(errors="replace").split()
            return [line[:-1] for line in lines if line.endswith(";")]  # not one cut short
        return []

    def forget(self, keys: Sequence[str]) -> None:
        with disk.replacing(self.root / _WRITTEN, self._scratch) as listing:
            listing.writelines(f"\n{k};".encode() for k in self.expected() if k not in keys)
        for key in keys:
            (self.root / key).unlink(missing_ok=True)

    def sync(self) -> None:
        if self._unsynced:
            disk.sync_folder(self.root)
            self._unsynced = False


def create_array(
    folder: DurableFolder,
    dims: Sequence[str],
    shape: Sequence[int],
    chunks: Sequence[int],
    dtype: Any,
    fill: Any,
    attributes: Mapping[str, Any] | None = None,
) -> Any:
    folder.root.mkdir(exist_ok=True)
    return zarr.create_array(
        folder,
        shape=tuple(shape),
        chunks=tuple(chunks),
        dtype=dtype,
        fill_value=fill,
        dimension_names=dims,
        attributes=dict(attributes or {}),
        compressors=_COMPRESSORS,
        chunk_key_encoding={"name": "default", "separator": "."},
        config={"write_empty_chunks": True},
    )


class Variable:
    """One array over the grid, seen as a vector of cells.

    It may have more dimensions than the grid, and then a cell's value is an array, its *row*.
    """

    def __init__(self, folder: DurableFolder, dimensions: int) -> None:
        self.folder = folder
        with zarr.config.set({"array.write_empty_chunks": True}):
            self.array: Any = zarr.open_array(folder, mode="r+", zarr_format=3)
        self._shape, self.extents = self.array.shape[:dimensions], self.array.chunks[:dimensions]
        self._counts = [math.ceil(n / c) for n, c in zip(self._shape, self.extents, strict=True)]
        self._edges: Vector | None = None
        """Where each chunk begins, if each is a range of cells, as they are until some growths."""
        if interleaved(self.extents, self._shape) == 1:
            corners = np.indices(self._counts).reshape(dimensions, -1).T * self.extents
            firsts = np.ravel_multi_index(tuple(corners.T), self._shape)
            self._edges = np.append(firsts, math.prod(self._shape))
        codecs = self.array.serializer, *self.array.filters, *self.array.compressors
        self._is_plain = codecs in _PLAIN
        """If so, a chunk that is one file goes straight through numcodecs. zarr would pass it
        among three threads, which costs more than compressing it."""

    @property
    def row(self) -> tuple[int, ...]:
        """The shape of one cell's value."""
        return tuple(self.array.shape[len(self._shape) :])

    @property
    def width(self) -> int:
        """The numbers that one cell has, or is expected to come to."""
        return math.prod(map(max, self.row, self.array.chunks[len(self._shape) :]))

    @property
    def chunks(self) -> range:
        return range(math.prod(self._counts))

    def cells(self, chunk: int) -> Vector:
        """In order, as `load` has their values."""
        cells = np.zeros(1, np.int64)
        for along, length in zip(self._region(chunk), self._shape, strict=True):
            cells = np.add.outer(cells * length, np.arange(along.start, along.stop)).ravel()
        return cells

    def _region(self, chunk: int) -> tuple[slice, ...]:
        position = np.unravel_index(chunk, self._counts)
        return tuple(
            slice(int(i) * c, min((int(i) + 1) * c, n))
            for i, c, n in zip(position, self.extents, self._shape, strict=True)
        )

    def shape_of(self, chunk: int) -> tuple[int, ...]:
        """Along the grid's dimensions. It is less than `extents` at their ends."""
        return tuple(along.stop - along.start for along in self._region(chunk))

    def keys(self, chunk: int) -> list[str]:
        """The files that hold `chunk`: several, if its rows are long."""
        key = ".".join(["c", *map(str, np.unravel_index(chunk, self._counts))])
        tiles = zip(self.row, self.array.chunks[len(self._shape) :], strict=True)
        ends = itertools.product(*(range(math.ceil(n / extent)) for n, extent in tiles))
        return [".".join([key, *map(str, end)]) for end in ends]

    def is_written(self, chunk: int) -> bool:
        return any((self.folder.root / key).exists() for key in self.keys(chunk)[:1])

    def blank(self, count: int) -> Vector:
        return np.full((count, *self.row), self.array.fill_value, self.array.dtype)

    def load(self, chunk: int) -> Vector:
        keys, shape = self.keys(chunk), self.shape_of(chunk)
        if not self.is_written(chunk):
            return self.blank(math.prod(shape))
        try:
            if self._is_plain and len(keys) == 1:
                content = _ZSTD.decode(_CHECKSUM.decode((self.folder.root / keys[0]).read_bytes()))
                values = np.frombuffer(content, self.array.dtype).reshape(self.array.chunks)
                values = values[tuple(map(slice, (*shape, *self.row)))].copy()
            else:
                values = np.asarray(self.array[self._region(chunk)])
            return values.reshape(math.prod(shape), *self.row)
        except FileNotFoundError:  # the driver has found it damaged since
            return self.blank(math.prod(shape))
        except (ValueError, RuntimeError) as error:
            raise InputError(
                f"{self.folder.root / self.keys(chunk)[0]}: is damaged ({error}). "
                "`wolfepack run` repairs the store, and recomputes what was there."
            ) from None

    def save(self, chunk: int, values: Vector) -> None:
        keys, values = self.keys(chunk), values.reshape(*self.shape_of(chunk), *self.row)
        if not (self._is_plain and len(keys) == 1):
            self.array[self._region(chunk)] = values
            return
        if values.shape != self.array.chunks:  # at an edge of the array
            padded = np.full(self.array.chunks, self.array.fill_value, self.array.dtype)
            padded[tuple(map(slice, values.shape))], values = values, padded
        content = _ZSTD.encode(np.ascontiguousarray(values, self.array.dtype))
        self.folder.put(keys[0], _CHECKSUM.encode(content))

    def save_sparing(self, chunk: int, values: Vector, earlier: "Variable") -> None:
        """As `save`, but with no writing if the same files of `earlier` hold just these values."""
        if earlier.array.chunks == self.array.chunks:
            with suppress(OSError):  # it has no such files, or the file system no links
                self.folder.share(earlier.folder, self.keys(chunk))
                if _are_same(self.load(chunk), values):
                    return
        self.save(chunk, values)

    def _split(self, cells: Vector) -> Iterator[tuple[int, slice | Vector, Vector]]:
        """Each chunk that has some of `cells`, which they are, and their offsets in it."""
        if self._edges is not None and (cells[1:] >= cells[:-1]).all():
            cuts = np.searchsorted(cells, self._edges)
            for chunk in np.flatnonzero(np.diff(cuts)).tolist():
                among = slice(cuts[chunk], cuts[chunk + 1])
                yield chunk, among, cells[among] - self._edges[chunk]
            return
        index = np.array(np.unravel_index(cells, self._shape))
        position, within = np.divmod(index, np.array(self.extents)[:, None])
        chunks = np.ravel_multi_index(tuple(position), self._counts)
        order = np.argsort(chunks, kind="stable")
        for which in map(order.__getitem__, stretches(chunks[order])):
            chunk = int(chunks[which[0]])
            yield chunk, which, np.ravel_multi_index(tuple(within[:, which]), self.shape_of(chunk))

    def read(self, cells: Vector) -> Vector:
        values = self.blank(cells.size)
        for chunk, which, offsets in self._split(cells.ravel()):
            if self.is_written(chunk):
                values[which] = self.load(chunk)[offsets]
        return values.reshape(*cells.shape, *self.row)

    def write(self, cells: Vector, values: Vector, rows: Vector) -> None:
        """Give the sorted `cells` the values ``values[rows]``; a short row is padded with NaN."""
        if (row := tuple(map(max, self.row, values.shape[1:]))) != self.row:
            self.array.resize((*self._shape, *row))
        is_blank = values.dtype.kind == "f" and all(
            np.isnan(some).all() for some in (values[:1], values)
        )
        for chunk, which, offsets in self._split(cells):
            if is_blank and not self.is_written(chunk):  # as `gap` is, where no optimum is known
                continue
            is_whole = len(offsets) == math.prod(self.shape_of(chunk))
            block = self.blank(len(offsets)) if is_whole else self.load(chunk)
            if values.shape[1:] != self.row:
                block[offsets] = np.nan
            block[(offsets, *corner(values))] = values[rows[which]]
            self.save(chunk, block)

    def clear(self, cells: Vector) -> None:
        """Return the sorted `cells` to the fill value."""
        for chunk, _, offsets in self._split(cells):
            if self.is_written(chunk):
                block = self.load(chunk)
                block[offsets] = self.array.fill_value
                self.save(chunk, block)

    def damaged(self) -> list[int]:
        """The chunks with a file that is missing or fails its checksum."""
        expected, found = set(self.folder.expected()), []
        # A kill may have come between a chunk and its line in the list.
        self.folder.expect({path.name for path in self.folder.root.glob("c.*")} - expected)
        for chunk in self.chunks:
            try:
                for key in expected.intersection(self.keys(chunk)):
                    (self.folder.root / key).stat()
                if self.is_written(chunk):
                    self.load(chunk)
            except (FileNotFoundError, InputError):
                found.append(chunk)
        return found


def _are_same(a: Vector, b: Vector) -> bool:
    return bool(np.array_equal(a, b)) if a.dtype.kind == "T" else a.tobytes() == b.tobytes()
