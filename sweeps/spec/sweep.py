"""A sweep as the user gave it, and the limit on its size."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...base.errors import InputError
from .refinement import Question
from .table import Side, Table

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
    layout: str = ""
    """This is "cases" if the sweep asks for that layout."""
    along: str = ""
    """The axis along which each run of a solver starts where the one before it ended."""
    question: Question | None = None

    @property
    def default_store(self) -> Path:
        return Path(store_name(self.name))


def store_name(name: str) -> str:
    """Return NAME.zarr, without any characters that cannot be in a file's name."""
    name = re.sub(r"[/\\\x00-\x1f\x7f]", "_", name).strip(". ") or "sweep"
    return name.encode()[:200].decode(errors="ignore") + ".zarr"


def expanded(origin: str, start: Mapping[str, Any], sides: Sides) -> Sides:
    """Return the tables with their ranges as lists, or refuse them if the grid is too large."""
    count = start.get("count", 1)
    cells = min(math.prod(map(_least_cells, sides.values())), 10**30)
    cells *= count if type(count) in (int, float) else 1
    if cells > MAX_CELLS:
        raise InputError(f"{origin}: {too_large(cells)}")
    return {side: list(map(with_lists, tables)) for side, tables in sides.items()}


def with_lists(table: Table) -> Table:
    """Return `table` with each range replaced by the list of its values."""
    return table.with_columns({key: list(column) for key, column in table.axes.items()})


def too_large(cells: float) -> str:
    """Return the message for a grid that has too many `cells`."""
    shown = f"{cells:,.0f}" if cells < 1e18 else "over 1e18"
    return (
        f"the grid has {shown} cells, and the limit is {MAX_CELLS:,}. Use fewer values or starts, "
        "or split it into several sweeps."
    )


def _least_cells(tables: list[Table]) -> int:
    """Return how many cells one side needs at least, in any layout, without expanding a range."""
    return max(len(tables), 1) * max((table.size for table in tables), default=1)
