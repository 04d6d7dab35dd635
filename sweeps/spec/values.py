"""The values of options: which are axes, when two are the same, and how they are labelled."""

import hashlib
import json
import math
import os
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...base.errors import InputError
from ..user.fingerprints import fingerprint
from .ranges import Range

MAX_AXIS_VALUES = 1_000_000
Axis = Sequence[Any] | Range
Columns = dict[str, list[Any]]
"""The values of options that move together, a list for each. None stands for unset."""


def plain(value: Any) -> Any:
    """Return `value` with NumPy scalars, paths and tuples replaced by what TOML would give."""
    if isinstance(value, list | tuple):
        return [plain(member) for member in value]
    if isinstance(value, dict):
        return {key: plain(member) for key, member in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value


def is_wrapped(given: Any) -> bool:
    """True for ``{ value = ... }``, which marks one value that might be taken for an axis."""
    return isinstance(given, Mapping) and set(given) == {"value"}


def single(given: Any) -> Any:
    """Return the one value that `given` stands for, without any ``{ value = ... }`` around it."""
    return plain(given["value"] if is_wrapped(given) else given)


def as_axis(given: Any) -> Axis | None:
    """Return the axis that `given` stands for, or None if it is one value."""
    if isinstance(given, Mapping):
        return None if is_wrapped(given) else Range(plain(dict(given)))
    if isinstance(given, range):
        return given or as_axis([])
    if isinstance(given, np.ndarray) and given.ndim == 1:
        given = given.tolist()
    if not isinstance(given, list | tuple):
        return None
    values = [check_label(single(member)) for member in given]
    if not values:
        raise InputError(
            "the axis is empty. List a value, or write { value = [] } for an empty list."
        )
    return values


def check_label(value: Any) -> Any:
    """Return `value`, or refuse it if it cannot be a value of an axis."""
    if value is None or not _is_json(value) or value != value:
        raise InputError(f"{value!r:.40} cannot label an axis. Use numbers, text or booleans.")
    return value


def length(axis: Axis) -> int:
    return axis.count if isinstance(axis, Range) else len(axis)


def _is_json(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_json, value))
    if isinstance(value, dict):
        return all(isinstance(key, str) and _is_json(member) for key, member in value.items())
    return value is None or isinstance(value, int | float | str)


def describe(value: Any) -> Any:
    """Return `value` if JSON can hold it, and otherwise a hash of its content."""
    if _is_json(value):
        return value
    return {"sha256": fingerprint(value).digest}


def identity(value: Any) -> Hashable:
    """Return a key that is equal for equal values of an option: 1e4 is 10000, but true is not 1."""
    if isinstance(value, list):
        return tuple(map(identity, value))
    if isinstance(value, dict):
        return frozenset((key, identity(member)) for key, member in value.items())
    if isinstance(value, bool) or value != value:
        return bytes(repr(value), "ascii")  # No value of an option is bytes.
    result: Hashable = value
    return result


def distinct(values: Iterable[Any]) -> list[Any]:
    """Return `values` in order, without those that repeat an earlier one."""
    first: dict[Hashable, Any] = {}
    for value in values:
        first.setdefault(identity(value), value)
    return list(first.values())


def height(columns: Columns) -> int:
    """Return the number of rows in `columns`."""
    return length(next(iter(columns.values()))) if columns else 1


def product(groups: Sequence[Columns]) -> Columns:
    """Return every choice of one row from each of `groups`, with the last varying fastest."""
    heights, joined = list(map(height, groups)), {}
    for g, group in enumerate(groups):
        before, after = math.prod(heights[:g]), math.prod(heights[g + 1 :])
        for key, column in group.items():
            each = [value for value in column for _ in range(after)] if after > 1 else column
            joined[key] = each * before
    return joined


def row_identities(columns: Iterable[list[Any]]) -> Iterator[Hashable]:
    """Yield a key for each row of `columns`, which is equal for equal rows."""
    simple = {int, float, str, type(None)}
    hashable = (c if simple.issuperset(map(type, c)) else map(identity, c) for c in columns)
    return zip(*hashable, strict=True)


def distinct_rows(columns: Columns) -> list[int]:
    """Return the numbers of the rows that repeat no earlier one."""
    first: dict[Hashable, int] = {}
    return [
        i for i, row in enumerate(row_identities(columns.values())) if first.setdefault(row, i) == i
    ]


def labels(values: Sequence[Any]) -> list[Any]:
    """Return an axis's coordinate: booleans, integers or floats if all are such, or else text.

    Where a case leaves its option unset, the label is NaN or empty.
    """
    if None in values:
        known = labels([value for value in values if value is not None] or [math.nan])
        is_text = isinstance(known[0], str) or any(type(v) is int and abs(v) > 2**53 for v in known)
        convert, unset = (str, "") if is_text else (float, math.nan)
        each = iter(known)
        return [unset if value is None else convert(next(each)) for value in values]
    types = {type(value) for value in values}
    if types == {bool} or (types == {int} and max(map(abs, values)) < 2**63):
        return list(values)
    if types <= {int, float} and all(abs(v) < 2**53 for v in values if type(v) is int):
        return [float(value) for value in values]
    texts = [value if isinstance(value, str) else json.dumps(value) for value in values]
    is_clear = len(set(texts)) >= len(distinct(values))  # If not, 1 and "1" need quotes to differ.
    return texts if is_clear else [json.dumps(value) for value in values]


def digest(content: Any) -> str:
    """Return a hash of something that JSON can hold."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
