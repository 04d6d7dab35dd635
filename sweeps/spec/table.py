"""One [[problem]] or [[solver]] table. Each choice of its axes' values is a *setting*."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from ...problems.interface.errors import InputError, Mistakes, unknown
from ...problems.interface.options import spell
from .values import MAX_AXIS_VALUES, as_axis, length, single

Side = Literal["problem", "solver"]
SIDES: tuple[Side, Side] = ("problem", "solver")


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
    def _strides(self) -> list[tuple[str, int, int]]:
        """Each axis, with the settings between its values, and their number."""
        return [
            (key, math.prod(self.shape[d + 1 :]), self.shape[d])
            for d in reversed(range(len(self.shape)))
            for key in self.factors[d]
        ]

    def options(self, setting: int) -> dict[str, Any]:
        options = dict(self.fixed)
        for key, stride, count in self._strides:
            options[key] = self.axes[key][setting // stride % count]
        return options

    def values(self, key: str) -> list[Any]:
        """Every value that the option `key` takes."""
        return list(self.axes[key]) if key in self.axes else [self.fixed[key]]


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
