"""Creating a store's groups, coordinates and variables, as docs/store.md lays them out."""

import json
import math
from contextlib import suppress
from typing import Any

import numpy as np

from .arrays import array_files, open_array
from .attributes import attributes
from .chunks import chunk_shape
from .grid import Grid
from .history import MARKS
from .manifest import MANIFEST, Manifest
from .results import TEXT
from .schema import PRIVATE, Scalar, row_dimensions
from .writer import Writer

CHUNK_CELLS = 1 << 17
_CHUNK_NUMBERS = 1 << 19  # A chunk of a variable with rows has about this many numbers.
_LONGEST_ROW = 1 << 22  # One file has at most this many numbers of one row.
_CHUNK_TEXTS, _CHUNK_CHARACTERS = 1 << 12, 1 << 22
_TEXT_CHUNKS = 64  # Even short texts get this many chunks, since later ones may be far longer.
# Text that could be missing is read by xarray as objects. On NumPy's StringDType, idxmin raises.
_TEXT = {"missing_value": "\uffff"}  # This is not a character, so no label has it.


def write_manifest(writer: Writer, manifest: Manifest) -> None:
    """Write the manifest, and the attributes that are derived from it.

    The attributes go first, so that an older release never meets a newer manifest under its own
    format's number.
    """
    for name, kept in (("zarr.json", attributes(manifest)), (f"{PRIVATE}/zarr.json", {})):
        group = {"zarr_format": 3, "node_type": "group", "attributes": kept}
        writer.put_text(name, json.dumps(group, indent=1))
    writer.put_text(MANIFEST, manifest.to_json())


def coordinates(grid: Grid) -> dict[str, tuple[str, Any]]:
    """Return the dimension and the labels of each coordinate."""
    found: dict[str, tuple[str, Any]] = {dim: (dim, v) for dim, v in grid.coordinates().items()}
    found |= grid.case_coordinates() | {"start": ("start", np.arange(grid.shape[-1]))}
    if marks := grid.manifest.history_marks:
        found["evaluation"] = "evaluation", MARKS[:marks]
    return {
        name: (dim, np.array(labels, TEXT if isinstance(labels[0], str) else None))
        for name, (dim, labels) in found.items()
    }


def coordinate_files(dim: str, labels: Any) -> dict[str, bytes]:
    dtype, about = (str, _TEXT) if labels.dtype.kind == "T" else (labels.dtype, None)
    return array_files([dim], labels.shape, [min(len(labels), 1 << 22)], dtype, None, about, labels)


def repair_coordinates(writer: Writer, grid: Grid) -> list[str]:
    """Write from the manifest each coordinate that is absent or damaged, and name those."""
    damaged = []
    for name, (dim, labels) in coordinates(grid).items():
        is_text, is_right = labels.dtype.kind == "T", False
        with suppress(Exception):
            array = open_array(writer.store / name)
            is_same = np.array_equal(array[:], labels, equal_nan=labels.dtype.kind == "f")
            is_right = is_same and (writer.store / name / "c.0").exists()
            if is_right and (array.attrs or not is_text):  # Text of format 1 lacks its attribute.
                continue
        writer.put_folder(name, coordinate_files(dim, labels))
        if not is_right:
            damaged.append(name)
    return damaged


def variable_files(
    grid: Grid,
    name: str,
    row: tuple[int, ...] = (),
    room: int | None = None,
    longest_text: int | None = None,
) -> dict[str, bytes]:
    """Return the files of an empty variable. Each cell has shape `row`, and may grow to `room`.

    A variable of text must be given the length of the `longest_text` so far.
    """
    is_text = longest_text is not None
    schema, measures = grid.manifest.schema, {v: k for k, v in grid.measures().items()}
    other = Scalar("str", "", _TEXT) if is_text else Scalar("f8", np.nan)
    dtype, fill, about = schema.scalars.get(name, other)
    if name in measures:
        dtype, fill, about = schema.measures[measures[name]]
        about = {**about, "measure": measures[name]}
    taken = [*grid.dims, *grid.columns.values(), *grid.manifest.recorded]
    dims, shape = [*grid.dims, *row_dimensions(name, len(row), taken)], grid.shape
    foreseen = tuple(map(max, shape, grid.room))
    budget = _CHUNK_NUMBERS if row else CHUNK_CELLS
    if longest_text is not None:
        budget = min(_CHUNK_TEXTS, _CHUNK_CHARACTERS // max(longest_text, 1))
        if not row:
            budget = min(budget, max(grid.size // _TEXT_CHUNKS, _TEXT_CHUNKS))
    if row and room is None:
        # A row gets what a small grid leaves of a chunk, so that it does not need many files.
        room = int(max(budget // math.prod(foreseen), 32 ** min(len(row), 2)) ** (1 / len(row)))
    tile = chunk_shape([max(n, room or 1) for n in row], _LONGEST_ROW)
    cells = budget // math.prod(tile)
    earlier = [tuple(old) for old in grid.manifest.earlier_chunks if len(old) == len(dims)]
    # With the shape that it had, a growth leaves most files as they are.
    liked = [old[: len(shape)] for old in earlier[::-1] if old[len(shape) :] == tile]
    chunks = (*chunk_shape(foreseen, cells, liked), *tile)
    # A reader that opened an earlier layout would take a chunk of the same size and another shape
    # for its own, and show results in the wrong cells. With another size it gets an error.
    while any(old != chunks and math.prod(old) == math.prod(chunks) for old in earlier):
        split = max(range(len(chunks)), key=lambda d: (chunks[d] > 1, -d))
        chunks = (*chunks[:split], chunks[split] + 1, *chunks[split + 1 :])
    return array_files(dims, [*shape, *row], chunks, str if is_text else dtype, fill, about)
