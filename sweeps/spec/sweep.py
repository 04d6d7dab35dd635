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

from ...base.errors import InputError, Mistakes, unknown
from ...base.options import spell
from . import cases
from .document import MAX_DEPTH, check_depth, read_toml
from .table import NO_SOLVER, PROGRAM, SIDES, Table, pickle_for_workers, split_options, with_options
from .values import describe, length, plain, single

MAX_CELLS = 1_000_000_000
_SECTIONS = ("name", *SIDES, "task", "start", "stop", "record")
_CASES_SHOWN = 1000  # in the text of a sweep that was a dict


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
    def has_tasks(self) -> bool:
        return self.solvers == [NO_SOLVER]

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
    brief = {key: _briefly(section) for key, section in source.items()}
    text = json.dumps(brief, default=_as_text, indent=1, ensure_ascii=False, skipkeys=True)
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
    if "task" in content:
        problems, solvers = _tables(content, "task", origin, stop, mistakes), [NO_SOLVER]
        for key in sorted(content.keys() & {*SIDES, "record"}):
            mistakes.add(f"{origin}: a sweep of tasks has no {key} table. Give it its own sweep.")
    else:
        problems, solvers = (_tables(content, side, origin, stop, mistakes) for side in SIDES)

    try:
        problems, solvers, (stop,) = expanded(origin, start, problems, solvers, [stop])
    except InputError as error:
        raise InputError(*mistakes.messages, *error.messages) from None
    parts = (problems, solvers, start, stop, plain(record), mistakes.messages)
    return Sweep(str(name), origin, text, folder, *parts)


def expanded(origin: str, start: Mapping[str, Any], *sides: list[Table]) -> list[list[Table]]:
    """The tables with their ranges as lists, unless the first two sides make too large a grid."""
    count = start.get("count", 1)
    cells = _least_cells(*sides[:2]) * (count if type(count) in (int, float) else 1)
    if cells > MAX_CELLS:
        raise InputError(f"{origin}: {too_large(cells, [*sides[0], *sides[1]])}")
    return [
        [replace(t, axes={key: list(axis) for key, axis in t.axes.items()}) for t in tables]
        for tables in sides
    ]


def too_large(cells: float, tables: list[Table]) -> str:
    shown = f"{cells:,.0f}" if cells < 1e18 else "over 1e18"
    advice = "Use fewer values or starts, or split it into several sweeps."
    if any(len(table.zips) > bool(table.cases) and not table.where for table in tables):
        advice = (
            "Each zipped axis has a dimension of its own: list the settings as `cases`, which "
            f"share one. Or {advice.lower()}"
        )
    return f"the grid has {shown} cells, and the limit is {MAX_CELLS:,}. {advice}"


def _least_cells(*sides: list[Table]) -> int:
    cells = 1
    for tables in sides:
        longest: dict[str, int] = {}
        cased = {key for table in tables for key in table.cases}
        for table in tables:
            lengths = zip(table.factors, table.shape, strict=True)
            longest[""] = max(longest.get("", 1), math.prod(n for k, n in lengths if cased & {*k}))
            for key, axis in ((key, a) for key, a in table.axes.items() if key not in cased):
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
    content: Mapping[str, Any], side: str, origin: str, stop: Table, mistakes: Mistakes
) -> list[Table]:
    given = content.get(side, [])
    entries = [given] if isinstance(given, Mapping) else given
    if not (entries and isinstance(entries, list | tuple)):
        example = {"problem": "ridge", "solver": "bfgs", "task": "file.py:function"}[side]
        mistakes.add(f'{origin}: it needs a table headed [[{side}]], with name = "{example}", say.')
        return []
    tables: dict[str, Table] = {}
    for number, entry in enumerate(entries, 1):
        place = f"{origin}, {side} {number}"
        if not isinstance(entry, Mapping):
            mistakes.add(f"{place}: should be a table with a name, not {spell(entry)}.")
            continue
        name = _name(entry.get("name")) or (_program(entry) if side == "task" else "")
        place += f" ({spell(name)[1:-1]})" if name else ""
        with mistakes.at(place):
            table = _table(side, dict(entry), place, stop)
            if tables.setdefault(table.label, table) is not table:
                raise InputError(
                    f"an earlier {side} has the label {spell(table.label)} too. "
                    'Give each its own, with label = "...".'
                )
    return list(tables.values())


def _table(side: str, entry: dict[str, Any], place: str, stop: Table) -> Table:
    source = plain(entry.pop("name", None))
    label = name = _name(source)
    pickled = pickle_for_workers(source) if name and not isinstance(source, str) else None
    if side == "task" and not (pickled or ":" in name):
        if "command" not in entry:
            raise InputError(
                'it needs a function, as in name = "file.py:function", or a program, as in '
                'command = ["./solve", "{n}"].'
            )
        label, name = name or _program(entry) or PROGRAM, PROGRAM
        entry |= {k: {"value": single(entry[k])} for k in ("command", "outputs") if k in entry}
    if not name:
        raise InputError(f'it needs one name, as in name = "...". Give each {side} its own table.')
    label = entry.pop("label", label)
    if not (isinstance(label, str) and label.strip()) or "\0" in label:
        raise InputError(f"label = {spell(label)}: should be some text in quotes.")
    table = Table("solver" if side == "solver" else "problem", label, name, place, {}, {})
    table = replace(table, pickled=pickled, is_task=side == "task")
    if entry.keys() & cases.KEYS:
        return replace(table, unread=entry)
    return with_options(table, entry, stop)


def _program(entry: Mapping[str, Any]) -> str:
    command = single(entry.get("command"))
    return Path(str(command[0])).name if command and isinstance(command, list) else ""


def _name(source: Any) -> str:
    if isinstance(source, str):
        return source
    if callable(source) or hasattr(source, "fun"):
        named = getattr(source, "func", getattr(source, "fun", source))  # a partial, or a Problem
        return str(getattr(named, "__name__", type(named).__name__))
    return ""


def _briefly(section: Any) -> Any:
    """With a DataFrame of cases as a list of tables, and a long list as only its length."""
    if isinstance(section, list | tuple):
        return list(map(_briefly, section))
    listed: Any = section.get("cases") if isinstance(section, Mapping) else None
    if not (isinstance(listed, list | tuple) or hasattr(listed, "columns")):
        return section
    if len(listed) > _CASES_SHOWN:
        return {**section, "cases": f"({len(listed):,} cases)"}
    if hasattr(listed, "notna") and listed.columns.is_unique:
        listed = listed.astype(object).where(listed.notna(), None).to_dict("records")
    return {**section, "cases": listed}


def _as_text(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, range):
        return repr(value)
    if isinstance(value, np.ndarray) and value.size <= 10_000:
        return value.tolist()
    return _name(value) or describe(plain(value))
