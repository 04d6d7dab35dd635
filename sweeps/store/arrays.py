"""The store's zarr arrays, read and written by cell.

zarr writes the metadata of a new array. Chunks go straight through numcodecs, because zarr would
pass each among three threads, which costs more than compressing it, and would write to the store
behind the `Writer`'s back.
"""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numcodecs import VLenUTF8, Zstd
from numcodecs.checksum32 import CRC32C
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import LocalStore

from ...base import uncached
from ...base.arrays import Vector
from .chunks import interleaved
from .grid import stretches
from .inventory import Inventory, damage
from .results import corner
from .writer import Writer

_ZSTD, _CHECKSUM = Zstd(level=1), CRC32C(location="end")
# Level 1 takes twice as long as this one, and gains about 6% on random floats.
_HASTY_ZSTD = Zstd(level=-1)
_SAMPLES, _SAMPLE_BYTES = 8, 4096  # These are tried first, if a chunk is far larger than they are.
_WORTHWHILE = 0.85  # Level 1 is used if it shrinks the samples to this share.


def array_files(
    dims: Sequence[str],
    shape: Sequence[int],
    chunks: Sequence[int],
    dtype: Any,
    fill: Any,
    attributes: Mapping[str, Any] | None = None,
    values: Vector | None = None,
) -> dict[str, bytes]:
    """Return the content of each file of a new array, which is empty unless it has `values`."""
    files: dict[str, Any] = {}
    array = zarr.create_array(
        files,
        shape=tuple(shape),
        chunks=tuple(chunks),
        dtype=dtype,
        fill_value=fill,
        dimension_names=dims,
        attributes=dict(attributes or {}),
        compressors=(ZstdCodec(level=1), Crc32cCodec()),
        chunk_key_encoding={"name": "default", "separator": "."},
        config={"write_empty_chunks": True},
    )
    if values is not None:
        array[:] = values
    return {key: content.to_bytes() for key, content in files.items()}


def open_array(folder: Path) -> Any:
    return zarr.open_array(LocalStore(folder, read_only=True), mode="r", zarr_format=3)


class Variable:
    """One array over the grid, seen as a vector of cells.

    It may have more dimensions than the grid, and then a cell's value is an array, its *row*.
    """

    def __init__(
        self, store: Path, name: str, shape: tuple[int, ...], inventory: Inventory
    ) -> None:
        """`shape` is the grid's. The array's own may be larger, while the store is enlarged."""
        self.name, self.folder, self._store, self._inventory = name, store / name, store, inventory
        array = open_array(self.folder)
        self.dtype, self._fill, self.chunk_shape = array.dtype, array.fill_value, array.chunks
        dimensions = len(shape)
        self._shape, self._extents = shape, array.chunks[:dimensions]
        self.row: tuple[int, ...] = array.shape[dimensions:]
        """The shape of one cell's value."""
        self._tile: tuple[int, ...] = array.chunks[dimensions:]
        """How much of a row one file holds."""
        self._counts = [math.ceil(n / c) for n, c in zip(self._shape, self._extents, strict=True)]
        self._edges: Vector | None = None
        """The first cell of each chunk, or None if growth has left chunks that are no ranges."""
        if interleaved(self._extents, self._shape) == 1:
            corners = np.indices(self._counts).reshape(dimensions, -1).T * self._extents
            firsts = np.ravel_multi_index(tuple(corners.T), self._shape)
            self._edges = np.append(firsts, math.prod(self._shape))

    @property
    def width(self) -> int:
        """How many numbers one cell has, or is expected to come to."""
        return math.prod(map(max, self.row, self._tile))

    @property
    def chunks(self) -> range:
        return range(math.prod(self._counts))

    def cells(self, chunk: int) -> Vector:
        """Return the cells of `chunk`, in the order in which `load` gives their values."""
        cells = np.zeros(1, np.int64)
        for along, length in zip(self._region(chunk), self._shape, strict=True):
            cells = np.add.outer(cells * length, np.arange(along.start, along.stop)).ravel()
        return cells

    def _region(self, chunk: int) -> tuple[slice, ...]:
        return _region(np.unravel_index(chunk, self._counts), self._extents, self._shape)

    def shape_of(self, chunk: int) -> tuple[int, ...]:
        """Return the shape of `chunk` along the grid's dimensions. It is less at their ends."""
        return tuple(along.stop - along.start for along in self._region(chunk))

    def files(self, chunk: int) -> dict[str, tuple[Any, ...]]:
        """Return each file of `chunk` with its share of the rows. Long rows take several."""
        key = ".".join(["c", *map(str, np.unravel_index(chunk, self._counts))])
        counts = (math.ceil(n / extent) for n, extent in zip(self.row, self._tile, strict=True))
        return {
            ".".join([key, *map(str, tile)]): (..., *_region(tile, self._tile, self.row))
            for tile in itertools.product(*map(range, counts))
        }

    def files_of(self, cells: Vector) -> list[str]:
        """Return the files that hold any of `cells`."""
        chunks = filter(self.is_written, (chunk for chunk, *_ in self._split(cells)))
        return [key for chunk in chunks for key in self.files(chunk)]

    def first_file(self, chunk: int) -> Path:
        return self.folder / next(iter(self.files(chunk)))

    def is_written(self, chunk: int) -> bool:
        """Whether `chunk` has ever been saved, even if its file is now lost."""
        path = self.first_file(chunk)
        return path.name in self._inventory.chunks(self.name) or path.exists()

    def blank(self, count: int) -> Vector:
        return np.full((count, *self.row), self._fill, self.dtype)

    def load(self, chunk: int) -> Vector:
        """Return the values of `chunk`, or raise `InputError` if a file is lost or damaged."""
        values = self.blank(math.prod(self.shape_of(chunk)))
        for key, share in self.files(chunk).items():
            self._load_file(chunk, key, values[share])
        return values

    def check(self, chunk: int) -> None:
        """Raise as `load` would, but hold only one file at a time."""
        for key, share in self.files(chunk).items():
            self._load_file(chunk, key, self._blank_share(chunk, share))

    def _blank_share(self, chunk: int, share: tuple[Any, ...]) -> Vector:
        """Return what one file holds of each cell of `chunk`, before it has been written."""
        lengths = (along.stop - along.start for along in share[1:])
        return np.full((math.prod(self.shape_of(chunk)), *lengths), self._fill, self.dtype)

    def _load_file(self, chunk: int, key: str, values: Vector) -> None:
        """Read one file of `chunk` into `values`, which has its share of each cell."""
        path, target = self.folder / key, values.reshape(*self.shape_of(chunk), *values.shape[1:])
        is_expected = key in self._inventory.chunks(self.name)
        try:
            stored = self._decode(uncached.read(path) if is_expected else path.read_bytes())
            target[...] = stored[tuple(map(slice, target.shape))]
        except FileNotFoundError:
            if is_expected:
                raise damage(self._store, f"{self.name}/{key}", "is missing") from None
        except (ValueError, RuntimeError) as error:
            raise damage(self._store, f"{self.name}/{key}", f"is damaged ({error})") from None

    def longest_text(self) -> int:
        """Return the length of the longest text that the variable holds."""
        written = filter(self.is_written, self.chunks)
        return max((int(np.strings.str_len(self.load(c)).max()) for c in written), default=0)

    def _decode(self, content: bytes) -> Vector:
        plain = _ZSTD.decode(_CHECKSUM.decode(content))
        is_text = self.dtype.kind == "T"
        values: Vector = VLenUTF8().decode(plain) if is_text else np.frombuffer(plain, self.dtype)
        return values.reshape(self.chunk_shape)

    def _split(self, cells: Vector) -> Iterator[tuple[int, slice | Vector, Vector]]:
        """Yield each chunk that has some of `cells`, which those are, and their offsets in it."""
        if self._edges is not None and (cells[1:] >= cells[:-1]).all():
            cuts = np.searchsorted(cells, self._edges)
            for chunk in np.flatnonzero(np.diff(cuts)).tolist():
                among = slice(cuts[chunk], cuts[chunk + 1])
                yield chunk, among, cells[among] - self._edges[chunk]
            return
        index = np.array(np.unravel_index(cells, self._shape))
        position, within = np.divmod(index, np.array(self._extents)[:, None])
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

    def save(self, writer: Writer, chunk: int, values: Vector) -> None:
        """Replace all the values of `chunk`."""
        for key, share in self.files(chunk).items():
            self._save_file(writer, chunk, key, values[share])

    def _save_file(self, writer: Writer, chunk: int, key: str, values: Vector) -> None:
        values = values.reshape(*self.shape_of(chunk), *values.shape[1:])
        writer.put(f"{self.name}/{key}", self._encode(values))
        self._inventory.add(self.name, key)

    def _encode(self, values: Vector) -> memoryview:
        if values.shape != self.chunk_shape:  # The chunk is at an edge of the array.
            padded = np.full(self.chunk_shape, self._fill, self.dtype)
            padded[tuple(map(slice, values.shape))] = values
            values = padded
        plain = np.ascontiguousarray(values, self.dtype)
        if self.dtype.kind == "T":
            plain = VLenUTF8().encode(plain.astype(object).ravel())
        return memoryview(_CHECKSUM.encode(_codec_for(plain).encode(plain)))

    def save_or_link(self, writer: Writer, chunk: int, values: Vector, old: "Variable") -> None:
        """Save `chunk`, or link to the same files of `old` if they hold just these values."""
        if old.chunk_shape == self.chunk_shape:
            with suppress(OSError):  # `old` has no such files, or the file system has no links.
                for key in self.files(chunk):
                    writer.link(old.folder / key, f"{self.name}/{key}")
                    self._inventory.add(self.name, key)
                if _are_same(self.load(chunk), values):
                    return
        self.save(writer, chunk, values)

    def write(self, writer: Writer, cells: Vector, values: Vector, rows: Vector) -> None:
        """Give the sorted `cells` the values ``values[rows]``. A short row ends in blanks."""
        if (row := tuple(map(max, self.row, values.shape[1:]))) != self.row:
            self.resize(writer, row)
        is_blank = values.dtype.kind == "f" and all(
            np.isnan(some).all() for some in (values[:1], values)
        )
        for chunk, which, offsets in self._split(cells):
            if is_blank and not self.is_written(chunk):  # `gap` is, where no optimum is known.
                continue
            self._change(writer, chunk, offsets, values, rows[which])

    def _change(
        self, writer: Writer, chunk: int, offsets: Vector, values: Vector, rows: Vector
    ) -> None:
        """Give some cells of `chunk` the values ``values[rows]``, with one file in memory."""
        for key, share in self.files(chunk).items():
            given = values[share]
            if len(offsets) == math.prod(self.shape_of(chunk)) and values.shape[1:] == self.row:
                self._save_file(writer, chunk, key, _picked(given, rows))  # No blank would be left.
                continue
            block = self._blank_share(chunk, share)
            if len(offsets) < len(block):
                self._load_file(chunk, key, block)
                if given.shape[1:] != block.shape[1:]:
                    block[offsets] = self._fill
            block[(offsets, *corner(given))] = given[rows]
            self._save_file(writer, chunk, key, block)

    def resize(self, writer: Writer, row: tuple[int, ...]) -> None:
        """Give the array the shape of the grid, with rows of this shape."""
        if (metadata := self.metadata())["shape"] != (shape := [*self._shape, *row]):
            metadata["shape"] = shape
            writer.put(f"{self.name}/zarr.json", json.dumps(metadata, indent=2).encode())
            self._inventory.enter(self.name, metadata, self._inventory.chunks(self.name))
        self.row = row

    def metadata(self) -> dict[str, Any]:
        return dict(json.loads((self.folder / "zarr.json").read_bytes()))

    def clear(self, writer: Writer, cells: Vector) -> None:
        """Return the sorted `cells` to the fill value."""
        for chunk, _, offsets in self._split(cells):
            if self.is_written(chunk):
                nothing = np.full((1, *[0] * len(self.row)), self._fill, self.dtype)
                self._change(writer, chunk, offsets, nothing, np.zeros_like(offsets))


def _picked(values: Vector, rows: Vector) -> Vector:
    """Return ``values[rows]``, without a copy if the rows are consecutive."""
    return values[rows[0] : rows[-1] + 1] if (np.diff(rows) == 1).all() else values[rows]


def _codec_for(plain: Any) -> Any:
    content = np.frombuffer(plain, np.uint8)
    if (stride := content.size // _SAMPLES) < 16 * _SAMPLE_BYTES:
        return _ZSTD
    samples = content[: _SAMPLES * stride].reshape(_SAMPLES, -1)[:, :_SAMPLE_BYTES].copy()
    return _ZSTD if len(_ZSTD.encode(samples)) < _WORTHWHILE * samples.size else _HASTY_ZSTD


def _region(position: Any, extents: Sequence[int], shape: Sequence[int]) -> tuple[slice, ...]:
    """Return the indices of the block at `position`, when `shape` is cut into `extents`."""
    return tuple(
        slice(int(i) * c, min((int(i) + 1) * c, n))
        for i, c, n in zip(position, extents, shape, strict=True)
    )


def _are_same(a: Vector, b: Vector) -> bool:
    return bool(np.array_equal(a, b)) if a.dtype.kind == "T" else a.tobytes() == b.tobytes()
