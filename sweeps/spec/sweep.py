"""A sweep as the user gave it, and the limit on its size."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...base.errors import InputError
from .table import Side, Table
from .values import height, length

MAX_CELLS = 1_000_000_000
Sides = dict[Side, list[Table]]


@dataclass(frozen=True)
class Sweep:
    name: str
    origin: str
    """The file's name, for messages."""
    text: str
    folder: Path
    """The folder that relative paths start from."""
    sides: Sides
    start: dict[str, Any]
    stop: Table
    """The keys of [stop], which every table of the last side inherits."""
    record: dict[str, Any]
    mistakes: tuple[str, ...]
    """The errors of form. They are kept to be reported together with whatever else is wrong."""

    @property
    def default_store(self) -> Path:
        """NAME.zarr, without any characters that cannot be in a file's name."""
        name = re.sub(r"[/\\\x00-\x1f\x7f]", "_", self.name).strip(". ") or "sweep"
        return Path(name.encode()[:200].decode(errors="ignore") + ".zarr")


def expanded(origin: str, start: Mapping[str, Any], sides: Sides) -> Sides:
    """Return the tables with their ranges as lists, or refuse them if the grid is too large."""
    count = start.get("count", 1)
    cells = min(math.prod(map(_least_cells, sides.values())), 10**30)
    cells *= count if type(count) in (int, float) else 1
    if cells > MAX_CELLS:
        tables = [table for side in sides.values() for table in side]
        raise InputError(f"{origin}: {too_large(cells, tables)}")
    return {side: list(map(with_lists, tables)) for side, tables in sides.items()}


def with_lists(table: Table) -> Table:
    """Return `table` with each range replaced by the list of its values."""
    return table.with_columns({key: list(column) for key, column in table.axes.items()})


def too_large(cells: float, tables: Iterable[Table]) -> str:
    """Return the message for a grid that has too many `cells`."""
    shown = f"{cells:,.0f}" if cells < 1e18 else "over 1e18"
    advice = "Use fewer values or starts, or split it into several sweeps."
    if any(map(_has_zip, tables)):
        advice = (
            "Each zipped axis has a dimension of its own: list the settings as `cases`, which "
            f"share one. Or {advice.lower()}"
        )
    return f"the grid has {shown} cells, and the limit is {MAX_CELLS:,}. {advice}"


def _has_zip(table: Table) -> bool:
    joined = (factor for factor in table.factors if len(factor) > 1)
    return not table.where and any(factor.keys().isdisjoint(table.cases.keys) for factor in joined)


def _least_cells(tables: list[Table]) -> int:
    """Return how many cells one side needs at least, without expanding any range."""
    cased, cases, longest = {key for t in tables for key in t.cases.keys}, 1, dict[str, int]()
    for table in tables:
        cases = max(cases, math.prod(height(f) for f in table.factors if cased & f.keys()))
        for factor in table.factors:
            for key in factor.keys() - cased:
                # A zipped list may repeat its values, and the store counts each once.
                may_repeat = len(factor) > 1 and isinstance(factor[key], list)
                count = len(set(map(repr, factor[key]))) if may_repeat else length(factor[key])
                longest[key] = max(longest.get(key, 1), count)
    return max(len(tables), 1) * cases * math.prod(longest.values())
