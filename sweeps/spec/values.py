"""The values of options: which are axes, when two are the same, and how they are labelled."""

import hashlib
import json
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...problems.interface.errors import InputError
from ..user.fingerprints import fingerprint
from .ranges import Range

MAX_AXIS_VALUES = 1_000_000
Axis = Sequence[Any] | Range


def plain(value: Any) -> Any:
    """`value` with NumPy scalars, paths and tuples replaced by what TOML would give."""
    if isinstance(value, list | tuple):
        return [plain(member) for member in value]
    if isinstance(value, dict):
        return {key: plain(member) for key, member in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value


def is_wrapped(given: Any) -> bool:
    return isinstance(given, Mapping) and set(given) == {"value"}


def single(given: Any) -> Any:
    """The one value that `given` stands for, with or without ``{ value = ... }`` around it."""
    return plain(given["value"] if is_wrapped(given) else given)


def as_axis(given: Any) -> Axis | None:
    """The axis that `given` stands for, or None if it is one value."""
    if isinstance(given, Mapping):
        return None if is_wrapped(given) else Range(plain(dict(given)))
    if isinstance(given, range):
        return given or as_axis([])
    if isinstance(given, np.ndarray) and given.ndim == 1:
        given = given.tolist()
    if not isinstance(given, list | tuple):
        return None
    values = [single(member) for member in given]
    if not values:
        raise InputError(
            "the axis is empty. List a value, or write { value = [] } for an empty list."
        )
    for value in values:
        if value is None or not _is_json(value) or value != value:
            raise InputError(f"{value!r:.40} cannot label an axis. Use numbers, text or booleans.")
    return values


def length(axis: Axis) -> int:
    return axis.count if isinstance(axis, Range) else len(axis)


def _is_json(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_json, value))
    if isinstance(value, dict):
        return all(isinstance(key, str) and _is_json(member) for key, member in value.items())
    return value is None or isinstance(value, int | float | str)


def describe(value: Any) -> Any:
    """`value` as JSON can hold it. Any other object is represented by a hash of its content."""
    if _is_json(value):
        return value
    return {"sha256": fingerprint(value).digest}


def identity(value: Any) -> Hashable:
    """Equal for the same value: 1e4 is 10000, but true is not 1."""
    if isinstance(value, list):
        return tuple(map(identity, value))
    if isinstance(value, dict):
        return frozenset((key, identity(member)) for key, member in value.items())
    if isinstance(value, bool) or value != value:
        return bytes(repr(value), "ascii")  # which no value of an option can be
    result: Hashable = value
    return result


def distinct(values: Iterable[Any]) -> list[Any]:
    first: dict[Hashable, Any] = {}
    for value in values:
        first.setdefault(identity(value), value)
    return list(first.values())


def labels(values: Sequence[Any]) -> list[Any]:
    """An axis's coordinate: booleans, integers or floats if all are such, and otherwise text."""
    kinds = {type(value) for value in values}
    if kinds == {bool} or (kinds == {int} and max(map(abs, values)) < 2**63):
        return list(values)
    if kinds <= {int, float} and all(abs(v) < 2**53 for v in values if type(v) is int):
        return [float(value) for value in values]
    texts = [value if isinstance(value, str) else json.dumps(value) for value in values]
    return texts if len(set(texts)) == len(texts) else [json.dumps(value) for value in values]


def digest(content: Any) -> str:
    """A hash of something that JSON can hold."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
