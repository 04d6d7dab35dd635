"""Creating a store's groups, coordinates and variables, as docs/store.md lays them out."""

import json
import math
import platform
from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from ...base.status import Status
from . import names
from .arrays import array_files, open_array
from .failures import FAILURE
from .grid import Grid, chunk_shape
from .history import MARKS
from .manifest import PRIVATE, Manifest
from .rows import TEXT
from .writer import Writer

CHUNK_CELLS = 1 << 17
_CHUNK_NUMBERS = 1 << 19  # in a chunk of a variable with rows
_LONGEST_ROW = 1 << 22  # numbers of one row in one file
_CHUNK_TEXTS = 1 << 12
_PACKAGES = ("wolfepack", "numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr")

GENERATION = f"{PRIVATE}/generation"
_COUNT = {"_FillValue": -1}  # which xarray shows as NaN, so that a mean leaves such cells out
# Text that could be missing is read by xarray as objects. On NumPy's StringDType, idxmin raises.
_TEXT = {"missing_value": "\uffff"}  # not a character, so no label
_FLAGS = {"flag_values": list(map(int, Status)), "flag_meanings": " ".join(Status.__members__)}
SCALARS: dict[str, tuple[str, Any, dict[str, Any]]] = {
    "f": ("f8", np.nan, {"long_name": "final value"}),
    "gap": ("f8", np.nan, {"long_name": "f minus the optimal value"}),
    "stationarity": ("f8", np.nan, {"long_name": "least norm in the hull of nearby gradients"}),
    "iterations": ("i8", -1, _COUNT),
    "evaluations": ("i8", -1, _COUNT),
    "seconds": ("f8", np.nan, {}),
    FAILURE: ("i8", 0, {}),
    GENERATION: ("i2", 0, {}),
    "status": ("i1", int(Status.pending), _FLAGS),
}
MEASURES: dict[str, tuple[str, Any, dict[str, Any]]] = {
    "gradient_evaluations": ("i8", -1, _COUNT),
    "n_variables": ("i8", -1, _COUNT),
    "first_f": ("f8", np.nan, {"long_name": "value at the start"}),
    "solver_success": ("i1", -1, _COUNT | {"long_name": "whether the solver claimed success"}),
    "violation": ("f8", np.nan, {"long_name": "largest violation of a constraint"}),
}
"""Numbers that format 1 lacks. Each gets its variable from the first run that gives it."""


def scalars(manifest: Manifest) -> list[str]:
    """Those of `SCALARS` that a store has. While all runs are of generation 0, none says so."""
    had = ("seconds", FAILURE, GENERATION, "status") if manifest.has_tasks else SCALARS
    return [name for name in had if name != GENERATION or manifest.generation]


def write_manifest(writer: Writer, manifest: Manifest) -> None:
    """The manifest is the record; the attributes repeat what users want of it.

    They go first, so that an older release never meets a newer manifest under its own format.
    """
    versions = {"python": platform.python_version(), **{p: _version(p) for p in _PACKAGES}}
    attributes = manifest.attributes() | {"versions": json.dumps(versions)}
    grid = Grid(manifest)
    attributes["depends_on"] = json.dumps(grid.dependencies(), ensure_ascii=False)
    if grid.columns:  # by which xarray tells them from results
        attributes["coordinates"] = " ".join(grid.columns.values())
    for name, kept in (("zarr.json", attributes), (f"{PRIVATE}/zarr.json", {})):
        group = {"zarr_format": 3, "node_type": "group", "attributes": kept}
        writer.put_text(name, json.dumps(group, indent=1))
    writer.put_text(f"{PRIVATE}/manifest.json", manifest.to_json())


@cache
def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"


def coordinates(grid: Grid) -> dict[str, tuple[str, Any]]:
    """The dimension and the labels of each."""
    found: dict[str, tuple[str, Any]] = {dim: (dim, v) for dim, v in grid.coordinates().items()}
    found |= grid.case_coordinates() | {"start": ("start", np.arange(grid.shape[-1]))}
    if marks := grid.manifest.history_marks:
        found["evaluation"] = "evaluation", MARKS[:marks]
    return {
        name: (dim, np.array(labels, TEXT if isinstance(labels[0], str) else None))
        for name, (dim, labels) in found.items()
    }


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
        dtype, attributes = (str, _TEXT) if is_text else (labels.dtype, None)
        chunks = [min(len(labels), 1 << 22)]
        files = array_files([dim], labels.shape, chunks, dtype, None, attributes, labels)
        writer.put_folder(name, files)
        if not is_right:
            damaged.append(name)
    return damaged


def variable_files(
    grid: Grid, name: str, row: tuple[int, ...] = (), room: int | None = None, is_text: bool = False
) -> dict[str, bytes]:
    """An empty variable, with an array of shape `row` in each cell, which may grow to `room`."""
    other: tuple[Any, Any, dict[str, Any]] = (str, "", _TEXT) if is_text else ("f8", np.nan, {})
    is_ours = name in (*scalars(grid.manifest), GENERATION)
    dtype, fill, attributes = SCALARS[name] if is_ours else other
    if measure := {v: k[1:] for k, v in grid.variables().items() if k[0] == "#"}.get(name):
        dtype, fill, attributes = MEASURES[measure]
        attributes = attributes | {"measure": measure}
    taken = [*grid.dims, *grid.columns.values(), *grid.manifest.recorded]
    dims, shape = [*grid.sizes, *names.of_rows(name, len(row), taken)], [*grid.sizes.values()]
    if row and room is None:  # what a small grid leaves of a chunk, lest a row take many files
        room = int(max(_CHUNK_NUMBERS // grid.size, 32 ** min(len(row), 2)) ** (1 / len(row)))
    tile = chunk_shape([max(n, room or 1) for n in row], _LONGEST_ROW)
    cells = _CHUNK_TEXTS if is_text else _CHUNK_NUMBERS // math.prod(tile) if row else CHUNK_CELLS
    earlier = [tuple(old) for old in grid.manifest.earlier_chunks if len(old) == len(dims)]
    # With the shape that it had, a growth leaves most files as they are.
    liked = [old[: len(shape)] for old in earlier[::-1] if old[len(shape) :] == tile]
    chunks = (*chunk_shape(shape, cells, liked), *tile)
    # A reader that opened an earlier layout would take a chunk of the same size and another shape
    # for its own, and show results in the wrong cells. With another size it gets an error.
    while any(old != chunks and math.prod(old) == math.prod(chunks) for old in earlier):
        split = max(range(len(chunks)), key=lambda d: (chunks[d] > 1, -d))
        chunks = (*chunks[:split], chunks[split] + 1, *chunks[split + 1 :])
    return array_files(dims, [*shape, *row], chunks, dtype, fill, attributes)
