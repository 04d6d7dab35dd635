"""All that the store knows of one run, for a reader who has clicked on it."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...base import uncached
from ...base.errors import InputError
from ...base.options import spell
from ...base.status import Status
from ..runs.folders.carrying import STREAMS
from ..store import failures
from ..store.manifest import CASE
from ..store.schema import FAILURE, KEPT, KEPT_FOLDERS, PRIVATE, kept_name
from ..store.store import FAILED, Store
from ..store.usage_values import ARRAYS, read_usage
from ..wording import duration, printable, size
from .settings import Settings

_WIDTH, _LAST_LINES, _LAST_BYTES = 300, 20, 4000
_USAGE_WORDS: dict[str, Any] = {
    "began": lambda time: f"{np.datetime_as_string(time, 's').replace('T', ' ')} UTC",
    "cpu_seconds": duration,
    "peak_memory": size,
    "attempts": "{:.0f}".format,
}
Pairs = list[tuple[str, str]]


def describe_run(path: Path, query: Mapping[str, str]) -> dict[str, Any]:
    """Describe the run at the `query`'s ``row`` and ``start``, in parts that have a heading each.

    A part is a text, or pairs of a name and a value.
    """
    store = Store(path)
    try:
        row, start, starts = int(query["row"]), int(query["start"]), store.manifest.starts
        cell = int(np.ravel_multi_index((row, start), (store.grid.size // starts, starts)))
    except (KeyError, ValueError, TypeError):
        raise InputError("The store has no such run.") from None
    status = Status(store.value("status", cell).item())
    parts: dict[str, str | Pairs] = {"Outputs": [("status", status.name)]}
    if status > Status.skipped:
        parts["Outputs"] = [("status", status.name), *_outputs(store, cell)]
        if status in FAILED:
            number = store.value(FAILURE, cell).item()
            parts["Why it failed"] = failures.read_texts(path).get(number, "(lost)")
    parts |= _options(store, cell)
    if status > Status.skipped:
        parts |= {"Usage": list(_usage(store, cell)), **_files(store, cell)}
    parts["To replay it"] = f"wolfepack replay {shlex.quote(str(path))} {store.grid.address(cell)}"
    return {
        "name": Settings(store.manifest).words(row, range(len(store.grid.dims))),
        "starts": store.manifest.asked_starts,
        "parts": [(heading, part) for heading, part in parts.items() if part],
    }


def _options(store: Store, cell: int) -> dict[str, Pairs]:
    """Return the options of each of the run's tables, with the swept ones first."""
    grid, found = store.grid, {}
    index = np.unravel_index(cell, grid.shape)
    for side, number in zip(grid.sides, index, strict=False):
        entry, dims = store.manifest.sides[side][number], grid.dimensions(side)
        swept = {key: grid.values(dims[key])[index[dims[key]]] for key in entry.placement.axes}
        if swept.pop(CASE, None) is not None:
            case, columns = index[dims[CASE]], store.manifest.columns(side)
            swept |= {key: v[case] for key, v in columns.items() if v[case] is not None}
        options = swept | {k: v for k, v in entry.definition.options.items() if k not in swept}
        found[f"Options of {entry.label}"] = [(k, spell(v, _WIDTH)) for k, v in options.items()]
    return found


def _outputs(store: Store, cell: int) -> Iterator[tuple[str, str]]:
    """Yield each result that the run has. An array is cut short."""
    for name in store.arrays():
        if name == "status" or name.startswith(f"{PRIVATE}/"):
            continue
        value, blank = store.value(name, cell), store.variable(name).blank(1)[0]
        if (given := np.argwhere((value == value) & (value != blank))).shape[0]:
            # Shorter arrays are padded to the length of the longest in the store.
            own = value[tuple(slice(min(last + 1, _WIDTH)) for last in given.max(axis=0))]
            yield name, spell(np.asarray(own).tolist(), _WIDTH)


def _usage(store: Store, cell: int) -> Iterator[tuple[str, str]]:
    for name in ARRAYS:
        (value,) = read_usage(store, name, np.array([cell]))
        if value == value and str(value):
            yield name, _USAGE_WORDS.get(name, str)(value)


def _files(store: Store, cell: int) -> dict[str, str]:
    """Return the folder that the run kept, and the end of each stream that it printed to."""
    if not store.manifest.keeps_files or (number := store.value(KEPT, cell).item()) <= 0:
        advice = "The store has neither. A task keeps them if it has files = { keep = [...] }."
        return {"Files and printed text": advice} if store.manifest.schema.finds_outputs else {}
    uncached.refresh(folder := store.path / KEPT_FOLDERS / kept_name(number))
    found = {}
    for stream in STREAMS:
        with suppress(FileNotFoundError), (folder / stream).open("rb") as file:
            file.seek(max((folder / stream).stat().st_size - _LAST_BYTES, 0))
            lines = file.read(_LAST_BYTES).decode(errors="replace").splitlines()
            found[f"The end of its {stream}"] = printable("\n".join(lines[-_LAST_LINES:]))
    return found | {"Its files": str(folder)}
