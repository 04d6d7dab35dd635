"""Creating a store's groups, coordinates and variables, as docs/store.md lays them out."""

import json
import math
import platform
import shutil
from collections.abc import Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...solvers.status import Status
from . import disk
from .arrays import DurableFolder, create_array
from .grid import Grid, chunk_shape
from .history import MARKS
from .manifest import PRIVATE, Manifest

CHUNK_CELLS = 1 << 17
_CHUNK_NUMBERS = 1 << 19  # in a chunk of a variable with rows
_LONGEST_ROW = 1 << 22  # numbers of one row in one file
_PACKAGES = ("wolfepack", "numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr")

FAILURE = f"{PRIVATE}/failure"
GENERATION = f"{PRIVATE}/generation"
_COUNT = {"_FillValue": -1}  # which xarray shows as NaN, so that a mean leaves such cells out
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


def scalars(manifest: Manifest) -> list[str]:
    """Those of `SCALARS` that a store has. While all runs are of generation 0, none says so."""
    return [name for name in SCALARS if name != GENERATION or manifest.generation]


def scratch(store: Path) -> Path:
    return store / PRIVATE / "scratch"


def write_json(store: Path, name: str, text: str) -> None:
    """Replace the file `name` within `store`, unless it already says this."""
    path = store / name
    if not path.is_file() or path.read_bytes() != text.encode():
        with disk.replacing(path, scratch(store)) as file:
            file.write(text.encode())
        disk.sync_folder(path.parent)


def write_manifest(store: Path, manifest: Manifest) -> None:
    """The manifest is the record; the attributes repeat what users want of it.

    They go first, so that an older release never meets a newer manifest under its own format.
    """
    versions = {"python": platform.python_version(), **{p: _version(p) for p in _PACKAGES}}
    attributes = manifest.attributes() | {"versions": json.dumps(versions)}
    attributes["depends_on"] = json.dumps(Grid(manifest).dependencies(), ensure_ascii=False)
    for name, kept in (("zarr.json", attributes), (f"{PRIVATE}/zarr.json", {})):
        group = {"zarr_format": 3, "node_type": "group", "attributes": kept}
        write_json(store, name, json.dumps(group, indent=1))
    write_json(store, f"{PRIVATE}/manifest.json", manifest.to_json())


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"


def coordinates(grid: Grid) -> dict[str, Any]:
    arrays = {
        name: np.array(labels, np.dtypes.StringDType() if isinstance(labels[0], str) else None)
        for name, labels in grid.coordinates().items()
    }
    arrays["start"] = np.arange(grid.shape[-1])
    if marks := grid.manifest.history_marks:
        arrays["evaluation"] = MARKS[:marks]
    return arrays


def create_coordinate(store: Path, name: str, labels: Any) -> None:
    folder = DurableFolder(store / name, scratch(store))
    dtype, chunks = str if labels.dtype.kind == "T" else labels.dtype, [min(len(labels), 1 << 22)]
    create_array(folder, [name], labels.shape, chunks, dtype, None)[:] = labels
    folder.sync()


def repair_coordinates(store: Path, grid: Grid) -> list[str]:
    """Write afresh, from the manifest, each coordinate that has been damaged; name them."""
    damaged = []
    for name, labels in coordinates(grid).items():
        with suppress(Exception):
            if np.array_equal(zarr.open_array(store / name, mode="r")[:], labels):
                continue
        shutil.rmtree(store / name, ignore_errors=True)
        create_coordinate(store, name, labels)
        damaged.append(name)
    return damaged


def create_variable(
    folder: DurableFolder,
    grid: Grid,
    name: str,
    width: int | None = None,
    room: int = 0,
    previous: tuple[int, ...] | None = None,
) -> None:
    """An empty variable, with rows of `width` numbers that are expected to grow to `room`.

    `previous` is the chunk shape that the variable had in the store's last layout.
    """
    dtype, fill, attributes = SCALARS.get(name, ("f8", np.nan, {}))
    dims, row, row_chunk, cells = list(grid.dims), [], [], CHUNK_CELLS
    if width is not None:
        dims.append({"x": "variable", "history": "evaluation"}.get(name, f"{name}_index"))
        row, row_chunk = [width], [min(max(width, room, 1), _LONGEST_ROW)]
        cells = _CHUNK_NUMBERS // row_chunk[0]
    chunks = (*chunk_shape(grid.shape, cells), *row_chunk)
    # A reader that opened the last layout would take a chunk of the same size and another shape
    # for its own, and show results in the wrong cells. With another size it gets an error.
    while previous and chunks != previous and math.prod(chunks) == math.prod(previous):
        split = max(range(len(chunks)), key=lambda d: (chunks[d] > 1, -d))
        chunks = (*chunks[:split], chunks[split] + 1, *chunks[split + 1 :])
    create_array(folder, dims, [*grid.shape, *row], chunks, dtype, fill, attributes)
    folder.sync()


def create(store: Path, grid: Grid, previous: Mapping[str, tuple[int, ...]]) -> None:
    """Fill the folder `store` with coordinates and the variables that every store has."""
    scratch(store).mkdir(parents=True, exist_ok=True)
    for name, labels in coordinates(grid).items():
        create_coordinate(store, name, labels)
    for name in scalars(grid.manifest):
        folder = DurableFolder(store / name, scratch(store))
        create_variable(folder, grid, name, previous=previous.get(name))
    write_manifest(store, grid.manifest)
