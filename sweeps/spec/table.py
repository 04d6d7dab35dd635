"""One [[problem]], [[solver]] or [[task]] table of a sweep.

A table is a product of *factors*. A factor is a list of rows, each of which sets some options. An
axis is a factor with one column, and zipped axes or cases are a factor with several. Each choice of
one row from every factor is a *setting*.

The tables under one heading are a *side*. A run takes one table from each side of its sweep.
"""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Any

from ...base.errors import InputError, Mistakes, unknown
from ...base.options import spell
from ..user import pickles
from .values import (
    MAX_AXIS_VALUES,
    Columns,
    as_axis,
    distinct_rows,
    height,
    length,
    product,
    row_identities,
    single,
)

Side = str
Labels = tuple[str, ...]
"""The labels of one table from each side."""


@dataclass(frozen=True)
class Cases:
    """Where the listed and sampled cases of a table came from. Their values are a factor."""

    keys: Sequence[str] = ()
    """The options that the cases set."""
    rows: Sequence[int] = ()
    """For each row of their factor, its line in the file or its number in the list."""
    source: str = ""
    """The words that go before that number in a message, such as "settings.csv, line"."""
    file: Path | None = None
    renamed: dict[str, str] = field(default_factory=dict)
    """The name of the option for each heading that is not a name itself."""
    notes: Sequence[str] = ()
    """Warnings about how the cases were read, which `plan`, `run` and `submit` show."""
    design: dict[str, Any] = field(default_factory=dict)
    """How a Latin sample was drawn, which is needed to extend it."""
    ranges: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The range or the choice of each sampled option, within which [refine] can search."""


@dataclass(frozen=True)
class Table:
    """One table, with its options sorted into `fixed` ones and `factors`."""

    side: Side
    label: str
    name: str
    place: str
    """How an error message refers to the table."""
    pickled: bytes | None = None
    """The function itself, where a sweep given in Python has one in place of a name."""
    fixed: dict[str, Any] = field(default_factory=dict)
    factors: list[Columns] = field(default_factory=list)
    """Settings are numbered with the last factor fastest. A column may be a `Range` until the
    sweep's size has been checked."""
    cases: Cases = field(default_factory=Cases)
    where: str = ""
    resources: Any = None
    """The value of the key ``resources``, as it was given."""
    surroundings: dict[str, Any] = field(default_factory=dict)
    """A task's tables ``files``, ``env`` and ``needs``, as they were given."""
    unread: dict[str, Any] = field(default_factory=dict)
    """All its keys, if they cannot be read until its function is known: see ``cases``."""
    matching: frozenset[str] = frozenset()
    """The options by which a task's runs are matched with their needs. It need not take them."""
    is_needed: bool = False
    """True if another task needs this one, which may then make files and give no output."""
    added: Sequence[dict[str, Any]] = ()
    """The rows that [refine] has added to one of its factors."""

    def __post_init__(self) -> None:
        # The order in the file must not matter, since stores and checkpoints number the settings.
        object.__setattr__(self, "factors", sorted(self.factors, key=sorted))

    @property
    def owner(self) -> tuple[Side, str]:
        """The side and the label, which tell the table from all others of its sweep."""
        return self.side, self.label

    @cached_property
    def axes(self) -> Columns:
        """The column of each option that varies."""
        return {key: column for factor in self.factors for key, column in factor.items()}

    @property
    def keys(self) -> list[str]:
        return [*self.fixed, *self.axes]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of rows in each factor."""
        return tuple(map(height, self.factors))

    @cached_property
    def size(self) -> int:
        """The number of settings."""
        return math.prod(self.shape)

    @cached_property
    def strides(self) -> dict[str, tuple[int, int]]:
        """For each option that varies: how many settings lie between its rows, and their count."""
        return {
            key: (math.prod(self.shape[d + 1 :]), self.shape[d])
            for d in reversed(range(len(self.shape)))
            for key in sorted(self.factors[d])
        }

    def options(self, setting: int) -> dict[str, Any]:
        """Return the options of one setting, without those that its case leaves unset."""
        options = dict(self.fixed)
        for key, (stride, count) in self.strides.items():
            if (value := self.axes[key][setting // stride % count]) is not None:
                options[key] = value
        return options

    def each(self, settings: Any) -> Iterator[dict[str, Any]]:
        """Yield the `options` of an array of settings quickly. No case may leave one unset."""
        columns = [
            map(self.axes[key].__getitem__, (settings // stride % count).tolist())
            for key, (stride, count) in self.strides.items()
        ]
        items = [*map(repeat, self.fixed.items()), *map(zip, map(repeat, self.strides), columns)]
        return map(dict, islice(zip(*items, strict=False) if items else repeat(()), len(settings)))

    def values(self, key: str) -> list[Any]:
        """Return every value that the option `key` takes."""
        return list(self.axes[key]) if key in self.axes else [self.fixed[key]]

    def rows(self, keys: Collection[str]) -> Iterator[dict[str, Any]]:
        """Yield each choice of values that the options `keys` take together, but for unset ones."""
        fixed = {key: value for key, value in self.fixed.items() if key in keys}
        choices = []
        for factor in self.factors:
            if group := {key: column for key, column in factor.items() if key in keys}:
                rows = ({k: column[i] for k, column in group.items()} for i in distinct_rows(group))
                choices.append(
                    [[item for item in row.items() if item[1] is not None] for row in rows]
                )
        return (fixed | dict(chain(*choice)) for choice in itertools.product(*choices))

    def listed_at(self, setting: int) -> str:
        """Say where the case of `setting` was listed. The table must have listed cases."""
        stride, count = self.strides[self.cases.keys[0]]
        return f"{self.cases.source} {self.cases.rows[setting // stride % count]}"

    def with_columns(self, columns: Columns) -> "Table":
        """Return the table with other values in the same columns."""
        return replace(self, factors=[{key: columns[key] for key in f} for f in self.factors])

    def without(self, keys: Collection[str]) -> "Table":
        """Return the table without these options."""
        factors = ({k: column for k, column in f.items() if k not in keys} for f in self.factors)
        fixed = {key: value for key, value in self.fixed.items() if key not in keys}
        return replace(self, fixed=fixed, factors=list(filter(None, factors)))

    def narrowed(self, keys: Collection[str], kept: Sequence[int]) -> "Table":
        """Join the factors that have any of `keys` into their product, and keep some rows."""
        named = [dict(factor) for factor in self.factors if factor.keys() & keys]
        for factor in named:
            if self.cases.rows and self.cases.keys[0] in factor:
                factor[""] = list(self.cases.rows)
        joined = {key: [column[i] for i in kept] for key, column in product(named).items()}
        cases = replace(self.cases, rows=joined.pop("", self.cases.rows))
        others = [factor for factor in self.factors if not factor.keys() & keys]
        return replace(self, factors=[*others, joined], cases=cases) if joined else self


def labels_of(tables: Iterable[Table]) -> Labels:
    return tuple(table.label for table in tables)


def with_options(table: Table, given: Mapping[str, Any], stop: Table) -> Table:
    """Return `table` with the options `given`, and those of [stop] that it does not override."""
    own = dict(given)
    zipped = own.pop("zip", [])
    fixed, axes = split_options(own)
    if table.side == stop.side:
        inherited = stop.without(own)
        fixed, axes = fixed | inherited.fixed, axes | inherited.axes
    pickle_for_workers(fixed)
    return replace(table, fixed=fixed, factors=as_factors(axes, zipped), unread={})


def pickle_for_workers(source: Any) -> bytes:
    """Pickle `source`, or raise an `InputError` that says why it cannot be."""
    try:
        return pickles.dumps(source)
    except Exception as error:
        raise InputError(f"it cannot be sent to a worker: {error}.") from None


def check_distinct(table: Table) -> None:
    """Refuse a value of an axis, or a case, that is listed twice."""
    mistakes = Mistakes()
    for factor in table.factors:
        key, first = next(iter(factor)), dict[Any, int]()
        for i, row in enumerate(row_identities(factor.values())):
            if (j := first.setdefault(row, i)) == i:
                continue
            if key in table.cases.keys:
                both = " and ".join(f"{table.cases.source} {table.cases.rows[k]}" for k in (j, i))
                mistakes.add(f"cases: {both} are the same. To repeat a run, raise [start] count.")
            else:
                mistakes.add(f"{key}: the value {spell(factor[key][i])} is listed twice.")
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


def as_factors(axes: Mapping[str, Any], given: Any = ()) -> list[Columns]:
    """Make each axis a factor, but join those that the value `given` for ``zip`` lists together."""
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
    alone = ([key] for key in axes if key not in seen)
    return [{key: axes[key] for key in group} for group in (*groups, *alone)]
