"""A sweep as the user gave it, in a file or a dict.

Only its form and size are checked here, before any range is expanded or any problem is imported,
so an oversized grid is refused at once.
"""

import json
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...problems.interface.errors import InputError, Mistakes, unknown
from ...problems.interface.options import spell
from ..user import pickles
from .document import MAX_DEPTH, check_depth, read_toml
from .table import SIDES, Side, Table, parse_zips, split_options
from .values import describe, length, plain, single

MAX_CELLS = 1_000_000_000
_SECTIONS = ("name", *SIDES, "start", "stop", "record")


@dataclass(frozen=True)
class Sweep:
    name: str
    origin: str
    """The file's name, for messages."""
    text: str
    folder: Path
    """What relative paths start from."""
    problems: list[Table]
    solvers: list[Table]
    start: dict[str, Any]
    stop: Table
    record: dict[str, Any]
    mistakes: tuple[str, ...]
    """Errors of form. They wait to be reported with whatever else is wrong."""

    @property
    def default_store(self) -> Path:
        name = re.sub(r"[/\\\x00-\x1f\x7f]", "_", self.name).strip(". ") or "sweep"
        return Path(name.encode()[:200].decode(errors="ignore") + ".zarr")


def load_sweep(source: str | os.PathLike[str] | Mapping[str, Any]) -> Sweep:
    if not isinstance(source, Mapping):
        path = Path(source).expanduser()
        text, content = read_toml(path)
        return parse_sweep({"name": path.stem} | content, text, str(path), path.parent.resolve())
    try:
        check_depth(dict(source))
    except RecursionError:
        raise InputError(f"the sweep is nested more than {MAX_DEPTH} levels deep.") from None
    text = json.dumps(source, default=_as_text, indent=1, ensure_ascii=False, skipkeys=True)
    return parse_sweep(source, text, "the sweep", Path.cwd())


def parse_sweep(content: Mapping[str, Any], text: str, origin: str, folder: Path) -> Sweep:
    mistakes = Mistakes()
    for key in content:
        if key not in _SECTIONS:
            mistakes.add(f"{origin}: {unknown('section', key, _SECTIONS)}")
    name = content.get("name", "sweep")
    if not isinstance(name, str):
        mistakes.add(f"{origin}: name = {spell(name)}: should be text in quotes.")

    start, given_stop, record = (
        _section(content, key, origin, mistakes) for key in ("start", "stop", "record")
    )
    start = {key: single(value) for key, value in start.items()}
    stop = Table("solver", "", "", f"{origin}, [stop]", {}, {})
    with mistakes.at(stop.place):
        fixed, axes = split_options(given_stop)
        stop = replace(stop, fixed=fixed, axes=axes)
    problems, solvers = (_tables(content, side, origin, stop, mistakes) for side in SIDES)

    count = start.get("count", 1)
    cells = _least_cells(problems, solvers) * (count if type(count) in (int, float) else 1)
    if cells > MAX_CELLS:
        mistakes.add(f"{origin}: {too_large(cells)}")
        mistakes.raise_any()
    problems, solvers, (stop,) = (
        [replace(t, axes={key: list(axis) for key, axis in t.axes.items()}) for t in tables]
        for tables in (problems, solvers, [stop])
    )
    parts = (problems, solvers, start, stop, plain(record), mistakes.messages)
    return Sweep(str(name), origin, text, folder, *parts)


def too_large(cells: float) -> str:
    shown = f"{cells:,.0f}" if cells < 1e18 else "over 1e18"
    return (
        f"the grid has {shown} cells, and the limit is {MAX_CELLS:,}. "
        "Use fewer values or starts, or split it into several sweeps."
    )


def _least_cells(*sides: list[Table]) -> int:
    cells = 1
    for tables in sides:
        longest: dict[str, int] = {}
        for table in tables:
            for key, axis in table.axes.items():
                # A zipped list may repeat its values, and the store counts each once.
                repeats = any(key in group for group in table.zips) and isinstance(axis, list)
                count = len(set(map(repr, axis))) if repeats else length(axis)
                longest[key] = max(longest.get(key, 1), count)
        cells *= max(len(tables), 1) * math.prod(longest.values())
    return min(cells, 10**30)


def _section(content: Mapping[str, Any], key: str, origin: str, mistakes: Mistakes) -> Any:
    if isinstance(section := content.get(key, {}), Mapping):
        return dict(section)
    mistakes.add(f"{origin}: {key} should be one table, headed [{key}].")
    return {}


def _tables(
    content: Mapping[str, Any], side: Side, origin: str, stop: Table, mistakes: Mistakes
) -> list[Table]:
    given = content.get(side, [])
    entries = [given] if isinstance(given, Mapping) else given
    if not (entries and isinstance(entries, list | tuple)):
        example = "ridge" if side == "problem" else "bfgs"
        mistakes.add(f'{origin}: it needs a table headed [[{side}]], with name = "{example}", say.')
        return []
    tables: dict[str, Table] = {}
    for number, entry in enumerate(entries, 1):
        place = f"{origin}, {side} {number}"
        if not isinstance(entry, Mapping):
            mistakes.add(f"{place}: should be a table with a name, not {spell(entry)}.")
            continue
        place += f" ({spell(name)[1:-1]})" if (name := _name(entry.get("name"))) else ""
        with mistakes.at(place):
            table = _table(side, dict(entry), place, stop)
            if tables.setdefault(table.label, table) is not table:
                raise InputError(
                    f"an earlier {side} has the label {spell(table.label)} too. "
                    'Give each its own, with label = "...".'
                )
    return list(tables.values())


def _table(side: Side, entry: dict[str, Any], place: str, stop: Table) -> Table:
    source = plain(entry.pop("name", None))
    if not (name := _name(source)):
        raise InputError(f'it needs one name, as in name = "...". Give each {side} its own table.')
    label, zipped = entry.pop("label", name), entry.pop("zip", [])
    if not (isinstance(label, str) and label.strip()) or "\0" in label:
        raise InputError(f"label = {spell(label)}: should be some text in quotes.")
    fixed, axes = split_options(entry)
    if side == "solver":
        fixed |= {key: value for key, value in stop.fixed.items() if key not in entry}
        axes |= {key: axis for key, axis in stop.axes.items() if key not in entry}
    _pickle(fixed)
    pickled = None if isinstance(source, str) else _pickle(source)
    return Table(side, label, name, place, fixed, axes, parse_zips(zipped, axes), pickled)


def _name(source: Any) -> str:
    if isinstance(source, str):
        return source
    if callable(source) or hasattr(source, "fun"):
        named = getattr(source, "func", getattr(source, "fun", source))  # a partial, or a Problem
        return str(getattr(named, "__name__", type(named).__name__))
    return ""


def _pickle(source: Any) -> bytes:
    try:
        return pickles.dumps(source)
    except Exception as error:
        raise InputError(f"it cannot be sent to a worker: {error}.") from None


def _as_text(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, range):
        return repr(value)
    if isinstance(value, np.ndarray) and value.size <= 10_000:
        return value.tolist()
    return _name(value) or describe(plain(value))
