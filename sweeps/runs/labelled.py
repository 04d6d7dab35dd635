"""Taking apart the objects of pandas and xarray, without importing either library."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, NamedTuple

import numpy as np


class Labels(NamedTuple):
    """The labels along one dimension of an array. A dimension may have several such sets."""

    axis: int
    name: str
    values: Any


@dataclass
class Labelled:
    values: Any
    labels: list[Labels]
    is_shared: bool = False
    """True for a column of a table or a file, which may share its dimension with others."""


def is_a(value: Any, library: str, kind: str) -> bool:
    """Whether `value` is of a library's class. It cannot be if the library is not loaded."""
    return isinstance(value, getattr(sys.modules.get(library), kind, ()))


def members(value: Any) -> Mapping[Any, Any] | None:
    """Return the named outputs that `value` consists of, or None if it is a single output."""
    if isinstance(value, Mapping):
        return value
    if hasattr(value, "_asdict"):
        return dict(value._asdict())
    if is_dataclass(value) and not isinstance(value, type | Labelled):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    return None


def columns(frame: Any) -> list[tuple[str, Labelled]]:
    """Return each column of a DataFrame with its name."""
    labels = _levels(0, frame.index)
    return [
        ("_".join(map(str, np.ravel(name))), Labelled(table_values(column), labels, is_shared=True))
        for name, column in frame.items()
    ]


def labelled(value: Any) -> Labelled | None:
    """Return the values and labels of a Series, a DataFrame or a DataArray, and otherwise None."""
    if isinstance(value, Labelled):
        return value
    if is_a(value, "pandas", "Series") or is_a(value, "pandas", "DataFrame"):
        labels = [each for axis, index in enumerate(value.axes) for each in _levels(axis, index)]
        return Labelled(table_values(value), labels)
    if not is_a(value, "xarray", "DataArray"):
        return None
    labels = []
    for axis, dim in enumerate(value.dims):
        own = _levels(axis, value.indexes[dim]) if dim in value.indexes else []
        has_words = any(each.values.dtype.kind == "O" for each in own)
        for name, coordinate in value.coords.items():
            is_further = coordinate.dims == (dim,) and name not in value.indexes
            if is_further and not has_words and (coordinate.dtype.kind in "iufmM" or not own):
                own.append(Labels(axis, str(name), coordinate.values))
        labels += own
    return Labelled(value.values, labels)


def _levels(axis: int, index: Any) -> list[Labels]:
    found = []
    for level in map(index.get_level_values, range(index.nlevels)):
        in_utc = level.tz_convert(None) if getattr(level, "tz", None) else level
        found.append(Labels(axis, str(level.name or ""), np.asarray(in_utc)))
    return found


def table_values(table: Any) -> Any:
    """Return the values of a Series or a DataFrame, without rounding any to a common type."""
    dtype, *others = set(table.dtypes) or [None] if table.ndim == 2 else [table.dtype]
    if isinstance(dtype, np.dtype) and dtype.kind != "O" and not others:
        return table.to_numpy()
    return np.where(table.isna(), None, table.astype(object))
