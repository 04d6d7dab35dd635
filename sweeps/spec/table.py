"""One [[problem]], [[solver]] or [[task]] table. Each choice of its axes' values is a *setting*.

Every run is of a pair of tables, one from each *side*. A task does the work of both, so it stands
on the problems' side, and is paired with `NO_SOLVER`.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, repeat
from pathlib import Path
from typing import Any, Literal

from ...base.errors import InputError, Mistakes, unknown
from ...base.options import spell
from ..user import pickles
from .values import MAX_AXIS_VALUES, Columns, as_axis, length, product, row_identities, single

Side = Literal["problem", "solver"]
SIDES: tuple[Side, Side] = ("problem", "solver")
PROGRAM = "command"
"""The name of a task that is a program. Its command, input and outputs count among its options."""


@dataclass(frozen=True)
class Table:
    side: Side
    label: str
    name: str
    place: str
    """How an error message refers to it."""
    fixed: dict[str, Any]
    axes: dict[str, Any]
    """A `Range` until the sweep's size has been checked, and from then on a list of values."""
    zips: list[list[str]] = field(default_factory=list)
    pickled: bytes | None = None
    """The function itself, where a sweep given in Python has one in place of a name."""
    keywords: Collection[str] = ()
    """The parameters of a user's solver, once it has been loaded."""
    is_task: bool = False
    unread: dict[str, Any] = field(default_factory=dict)
    """Its keys, if it has some that mean what its function declares: see ``cases``."""
    cases: list[str] = field(default_factory=list)
    """The axes that its cases set. They are zipped."""
    rows: list[int] = field(default_factory=list)
    source: str = ""
    """Where each case was listed: "settings.csv, line", and the number among `rows`."""
    file: Path | None = None
    """The file that lists its cases, if one does."""
    renamed: dict[str, str] = field(default_factory=dict)
    """The name of the option for each heading of its cases that is not a name itself."""
    notes: list[str] = field(default_factory=list)
    """Warnings about how it was read, which `plan`, `run` and `submit` show."""
    design: dict[str, Any] = field(default_factory=dict)
    """How its sample was drawn, if a larger one must know."""
    where: str = ""
    resources: Any = None
    """As it was given: see ``resources``."""

    @property
    def is_program(self) -> bool:
        return self.is_task and self.name == PROGRAM and not self.pickled

    @cached_property
    def factors(self) -> list[list[str]]:
        """The groups of axes that move together. Settings are numbered with the last fastest."""
        zipped = {key for group in self.zips for key in group}
        return sorted([*map(sorted, self.zips), *([key] for key in self.axes if key not in zipped)])

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(length(self.axes[keys[0]]) for keys in self.factors)

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def strides(self) -> dict[str, tuple[int, int]]:
        """For each axis, the settings between its values, and their number."""
        return {
            key: (math.prod(self.shape[d + 1 :]), self.shape[d])
            for d in reversed(range(len(self.shape)))
            for key in self.factors[d]
        }

    def options(self, setting: int) -> dict[str, Any]:
        options = dict(self.fixed)
        for key, (stride, count) in self.strides.items():
            if (value := self.axes[key][setting // stride % count]) is not None:
                options[key] = value
        return options

    def each(self, settings: Any) -> Iterator[dict[str, Any]]:
        """The `options` of an array of settings, for a table that leaves none unset."""
        columns = [
            map(self.axes[key].__getitem__, (settings // stride % count).tolist())
            for key, (stride, count) in self.strides.items()
        ]
        items = [*map(repeat, self.fixed.items()), *map(zip, map(repeat, self.strides), columns)]
        return map(dict, islice(zip(*items, strict=False) if items else repeat(()), len(settings)))

    def listed_at(self, setting: int) -> str:
        """Where the case of `setting` was listed, if it was."""
        if not self.rows:
            return ""
        stride, count = self.strides[self.cases[0]]
        return f"{self.source} {self.rows[setting // stride % count]}"

    def groups(self) -> list[Columns]:
        return [{key: self.axes[key] for key in keys} for keys in self.factors]

    def narrowed(self, keys: Collection[str], kept: Sequence[int]) -> "Table":
        """With the factors that have any of `keys` zipped, at the `kept` rows of their product."""
        groups = [group for group in self.groups() if group.keys() & keys]
        for group in groups:
            if self.rows and self.cases[0] in group:
                group[""] = self.rows
        joined = {key: [column[i] for i in kept] for key, column in product(groups).items()}
        rows = joined.pop("", self.rows)
        zips = [group for group in self.zips if group[0] not in joined] + [list(joined)]
        return replace(self, axes=self.axes | joined, zips=zips, rows=rows) if joined else self

    def values(self, key: str) -> list[Any]:
        """Every value that the option `key` takes."""
        return list(self.axes[key]) if key in self.axes else [self.fixed[key]]


NO_SOLVER = Table("solver", "", "", "", {}, {})


def with_options(table: Table, given: Mapping[str, Any], stop: Table) -> Table:
    """`table` with the options `given`, and those of [stop] that it does not override."""
    own = dict(given)
    zipped = own.pop("zip", [])
    fixed, axes = split_options(own)
    if table.side == "solver" or table.is_task:
        fixed |= {key: value for key, value in stop.fixed.items() if key not in own}
        axes |= {key: axis for key, axis in stop.axes.items() if key not in own}
    pickle_for_workers(fixed)
    return replace(table, fixed=fixed, axes=axes, zips=parse_zips(zipped, axes), unread={})


def pickle_for_workers(source: Any) -> bytes:
    try:
        return pickles.dumps(source)
    except Exception as error:
        raise InputError(f"it cannot be sent to a worker: {error}.") from None


def check_distinct(table: Table) -> None:
    """No value of an axis, and no case, may be listed twice."""
    mistakes = Mistakes()
    for group in table.groups():
        key, first = next(iter(group)), dict[Any, int]()
        for i, row in enumerate(row_identities(group.values())):
            if (j := first.setdefault(row, i)) == i:
                continue
            if key in table.cases:
                both = f"{table.source} {table.rows[j]} and {table.source} {table.rows[i]}"
                mistakes.add(f"cases: {both} are the same. To repeat a run, raise [start] count.")
            else:
                key = next((zipped[0] for zipped in table.zips if key in zipped), key)
                mistakes.add(f"{key}: the value {spell(group[key][i])} is listed twice.")
            break
    mistakes.raise_any()


def split_options(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Sort options into the fixed ones and the axes."""
    fixed, axes, mistakes = {}, {}, Mistakes()
    for key, value in given.items():
        with mistakes.at(str(key)):
            if (axis := as_axis(value)) is None:
                fixed[key] = single(value)
            elif not (isinstance(key, str) and key.isidentifier()):
                raise InputError("an axis needs a name made of letters, digits and underscores.")
            elif length(axis) > MAX_AXIS_VALUES:
                raise InputError(
                    f"an axis can have at most {MAX_AXIS_VALUES:,} values; this is over the limit."
                )
            else:
                axes[key] = axis
    mistakes.raise_any()
    return fixed, axes


def parse_zips(given: Any, axes: Mapping[str, Any]) -> list[list[str]]:
    """``zip = ["a", "b"]``, or several such lists in one."""
    several = isinstance(given, list | tuple) and all(isinstance(g, list | tuple) for g in given)
    groups, seen = given if several else [given], set()
    for group in groups:
        if not (isinstance(group, list | tuple) and group and all(type(k) is str for k in group)):
            raise InputError(f'zip = {spell(given)}: should list axes, as in ["n", "pieces"].')
        for key in group:
            if key not in axes:
                raise InputError(f"zip: {unknown('axis', key, axes)}")
            if key in seen:
                raise InputError(f'zip: "{key}" is listed twice.')
            seen.add(key)
        if len({length(axes[key]) for key in group}) > 1:
            lengths = ", ".join(f"{key} has {length(axes[key])}" for key in group)
            raise InputError(f"zip: the axes should have equally many values, but {lengths}.")
    return [list(group) for group in groups]
