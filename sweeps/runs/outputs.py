"""Turning the outputs of a task into the arrays that are stored."""

import json
import os
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import lru_cache
from numbers import Number
from typing import Any

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError
from ..store.keys import FORMS, TIMES, Key, identifier
from ..store.results import TEXT
from .labelled import Labelled, Labels, columns, is_a, labelled, members, table_values

BARE = "number:f"
"""A task that returns a number without a name has it stored under this key."""
MOST_OUTPUTS = 256
LONGEST_TEXT = 100_000
COMPARED = ("f", "evaluations")
"""Profiles and reports compare these outputs, so they must not be text."""
_EXACT = 2**53  # A double would lose the last digits of a larger integer.
_FLOATS, _INTEGERS = (float, np.floating), (int, np.int64, np.int32, np.bool_)
_WHOLE = {bool, *_INTEGERS}
_PLAIN = (float, int, list, np.ndarray, np.number, np.bool_)  # These have no fields or labels.


class NoOutput(InputError):
    """A run has given nothing at all."""


def as_records(given: Any) -> dict[str, Vector]:
    """Return the parts of each output as arrays, each under its `Key`. Raises if there is none.

    The items of a dict within a dict get names like ``outer_inner``.
    """
    if type(given) is float:  # The checks below would cost more than a tiny run does.
        return {BARE: np.float64(given)}  # type: ignore[dict-item]
    if type(given) is dict and (usual := _usual(given)):
        return usual
    records: dict[str, Vector] = {}
    for count, (name, value) in enumerate(_flat(_named(given), ""), 1):
        for key, array in _parts(name, value):
            if records.setdefault(key, array) is not array:
                raise InputError(f"two outputs are named {name}.")
        if count > MOST_OUTPUTS:
            raise InputError(
                f"there are over {MOST_OUTPUTS} outputs. Give them as an array, or choose among a "
                "program's with `outputs`."
            )
    if not records:
        raise NoOutput("it gave no output. It should give at least one value that is not None.")
    return records


def _usual(given: dict[Any, Any]) -> dict[str, Any]:
    """Return the records of a dict of numbers and plain arrays, quickly. Any other gives none."""
    records: dict[str, Any] = {}
    for name, value in given.items():
        if type(name) is not str:
            return {}
        if (kind := type(value)) is np.float64:
            records[_key(name, 0)] = value
        elif kind is float or (kind in _WHOLE and -_EXACT <= value <= _EXACT):
            records[_key(name, 0)] = np.float64(value)
        elif kind is np.ndarray and value.dtype == float and value.ndim < len(FORMS):
            records[_key(name, value.ndim)] = value.copy()  # The task may use its array again.
        elif kind is list and (array := _numbers(value)) is not None and array.dtype == float:
            records[_key(name, array.ndim)] = array
        else:
            return {}
    return records if len(records) == len(given) <= MOST_OUTPUTS else {}


@lru_cache(1024)
def _key(name: str, dimensions: int) -> str:
    return f"{FORMS[dimensions]}:{_encodable(name)}"


def _named(given: Any) -> Collection[tuple[Any, Any]]:
    """Return the name and the value of each output in all that a task has returned."""
    if (found := members(given)) is not None:
        return found.items()
    if is_a(given, "pandas", "DataFrame"):
        return columns(given)
    if isinstance(given, Number) or getattr(given, "shape", None) == ():
        return [("f", given)]
    if labelled(given):
        return [("output" if given.name is None else given.name, given)]
    raise InputError(f"it should return a number or a dict, not {given!r:.40}.")


def _flat(items: Collection[tuple[Any, Any]], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in items:
        name = _encodable(f"{prefix}{key}")
        if isinstance(value, (_PLAIN, str)):
            yield name, value
        elif (found := members(value)) is not None:
            fields = list(found.items())
            if isinstance(value, tuple) and _can_store(value):
                # Version 0.2.0 stored a named tuple as a list, so its fields must cause no error.
                yield name, value
                taken = {other for other, _ in items}
                fields = [(k, v) for k, v in fields if f"{key}_{k}" not in taken and _can_store(v)]
            yield from _flat(fields, f"{name}_")
        elif is_a(value, "pandas", "DataFrame") and _numbers(table_values(value)) is None:
            yield from _flat(columns(value), f"{name}_")
        elif value is not None:
            yield name, value


def _can_store(value: Any) -> bool:
    with suppress(InputError):
        return bool(_parts("", value))
    return False


def _parts(name: str, value: Any) -> list[tuple[str, Vector]]:
    """Return the key and the array of each part of one output."""
    if isinstance(value, _FLOATS) or (isinstance(value, _INTEGERS) and -_EXACT <= value <= _EXACT):
        return [(f"number:{name}", np.array(value, float))]
    source = labelled(value) or Labelled(value, [])
    if isinstance(value := source.values, os.PathLike | bytes):
        value = os.fsdecode(value)
    array = None if isinstance(value, str) else _numbers(value)
    if array is None:
        if name in COMPARED:
            raise InputError(f"the output {name} should be a number, not {value!r:.40}.")
        is_column = source.labels and (source.is_shared or value.dtype.kind in "mM")
        if not is_column and all(map(_are_positions, source.labels)):
            return [(f"text:{name}", _text(name, value))]
        array = _texts(value)
    if array.dtype == TEXT and not array.ndim:
        if name in COMPARED:
            raise InputError(f"the output {name} should be a float, if it is above 2^53.")
        return [(f"text:{name}", array)]

    labels = dict(_labels(Key(name, FORMS[array.ndim]), source))
    text_axes = "".join(key.axis for key in labels if key.part == "words")
    values = {"text" if array.dtype == TEXT else "": array}
    if array.dtype.kind == "c":
        values = {"real": array.real, "imag": array.imag}
    parts = {Key(name, FORMS[array.ndim], part=part): each for part, each in values.items()}
    return [(str(key._replace(text_axes=text_axes)), a) for key, a in (parts | labels).items()]


def _numbers(value: Any) -> Vector | None:
    """Return an array of floats or complex numbers, or None if `value` is no array of numbers.

    The array is of text if that is the only way to keep all the digits of an integer.
    """
    with suppress(TypeError, ValueError, OverflowError):
        is_masked = isinstance(value, np.ma.MaskedArray)
        array: Any = value if is_masked else np.asarray(value)
        kind = array.dtype.kind
        if kind not in "biufcO" or array.ndim >= len(FORMS):
            return None
        if kind == "O" and any(isinstance(member, str) for member in array.flat):
            return None
        if kind == "O" or ((kind in "iu" or not hasattr(value, "dtype")) and _is_huge(array)):
            exact: Any = np.ma.array(value, object).compressed()
            if any(isinstance(v, int | np.integer) and abs(int(v)) > _EXACT for v in exact):
                return _texts(value)
            if any(isinstance(member, complex) for member in exact):
                kind = "c"
        array = array.astype(complex if kind == "c" else float)
        return np.asarray(array.filled(np.nan) if is_masked else array)
    return None


def _is_huge(array: Vector) -> bool:
    if array.size < 32 and not np.ma.isMaskedArray(array):  # NumPy would take longer to start.
        return any(abs(member) >= _EXACT for member in array.ravel().tolist())
    return bool((np.abs(array * np.float64(1)) >= _EXACT).any())


def _texts(value: Any) -> Vector:
    """Return an array with the text of each member of `value`. A missing member is empty."""
    is_time = getattr(value, "dtype", TEXT).kind in "mM"
    array: Any = np.ma.array(value.astype(str) if is_time else value, object).filled("")
    words = ["" if member is None else _encodable(str(member)) for member in array.flat]
    return np.array(words, TEXT).reshape(array.shape)


def _text(name: str, value: Any) -> Vector:
    """Return `value` as one text, which is JSON unless it is text already."""
    if not isinstance(value, str):
        try:
            value = json.dumps(value, ensure_ascii=False, default=lambda member: member.tolist())
        except (TypeError, ValueError, AttributeError):
            raise InputError(
                f"the output {name} should be a number, a boolean, text or an array, not "
                f"{value!r:.40}."
            ) from None
    if len(value) > LONGEST_TEXT:
        raise InputError(f"the output {name} is a text of over {LONGEST_TEXT:,} characters.")
    return np.array(_encodable(value), TEXT)


def _are_positions(labels: Labels) -> bool:
    return not labels.name and np.array_equal(labels.values, np.arange(len(labels.values)))


def _labels(output: Key, source: Labelled) -> Iterator[tuple[Key, Vector]]:
    """Yield the key and the record of each set of labels.

    If any set along a dimension is of text, then all its sets are joined into one text each.
    """
    for axis in sorted({labels.axis for labels in source.labels}):
        levels = [labels for labels in source.labels if labels.axis == axis]
        key = output._replace(axis=str(axis), sharing="shared" if source.is_shared else "")
        names = [identifier(_encodable(level.name)) for level in levels]
        numeric = [found for level in levels if (found := _numeric(level.values))]
        if len(numeric) == len(levels):
            for number, (name, (kind, values)) in enumerate(zip(names, numeric, strict=True)):
                label = f"{name or 'level'}_{number}" if names.count(name) > 1 else name
                yield key._replace(part=kind, label=label), values
        else:
            rows = zip(*(_texts(level.values).tolist() for level in levels), strict=True)
            words = json.dumps(list(map(", ".join, rows)), ensure_ascii=False)
            label = identifier("_".join(names))
            yield key._replace(part="words", label=label), np.array(words, TEXT)


def _numeric(labels: Any) -> tuple[str, Vector] | None:
    """Return the kind of these labels and their floats, or None if floats cannot stand for them."""
    for kind, dtype in TIMES.items():
        if labels.dtype.kind == np.dtype(dtype).kind:
            floats = labels.astype(dtype).astype(float)
            return (kind, floats) if (floats.astype(dtype) == labels).all() else None
    array = _numbers(labels) if labels.dtype.kind in "iuf" or labels.size else None
    if labels.dtype.kind == "b" or array is None or array.dtype.kind != "f":
        return None
    return ("numbers", array) if np.isfinite(array).all() else None


def _encodable(text: str) -> str:
    return text.encode(errors="replace").decode()
