"""Turning the outputs of a task into the arrays that are stored."""

import json
import os
from collections.abc import Iterator, Mapping
from numbers import Number
from typing import Any

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError
from ..store.results import TEXT
from ..store.schema import FORMS

BARE = "number:f"
"""A task that returns a number without a name has it stored under this key."""
MOST_OUTPUTS = 256
LONGEST_TEXT = 100_000
COMPARED = ("f", "evaluations")
"""Profiles and reports compare these outputs, so they must not be text."""


def as_records(given: Any) -> dict[str, Vector]:
    """Return each output as an array, under the key FORM:NAME. Raises if there is none.

    The items of a dict within a dict get names like ``outer_inner``.
    """
    if type(given) is float:  # The checks below would cost more than a tiny run does.
        return {BARE: np.float64(given)}  # type: ignore[dict-item]
    if hasattr(given, "_asdict"):
        given = given._asdict()
    if not isinstance(given, Mapping):
        if not isinstance(given, Number | np.bool_) and getattr(given, "shape", None) != ():
            raise InputError(f"it should return a number or a dict, not {given!r:.40}.")
        given = {"f": given}
    records: dict[str, Vector] = {}
    for name, value in _flat(given, ""):
        array = _array(name, value)
        form = "text" if array.dtype == TEXT else FORMS[array.ndim]
        if name in COMPARED and form == "text":
            raise InputError(f"the output {name} should be a number, not {value!r:.40}.")
        if records.setdefault(f"{form}:{name}", array) is not array:
            raise InputError(f"two outputs are named {name}.")
        if len(records) > MOST_OUTPUTS:
            raise InputError(
                f"there are over {MOST_OUTPUTS} outputs. Give them as an array, or choose among a "
                "program's with `outputs`."
            )
    if not records:
        raise InputError("it gave no output. It should give at least one value that is not None.")
    return records


def _flat(table: Mapping[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}_")
        elif value is not None:
            yield _encodable(f"{prefix}{key}"), value


def _array(name: str, value: Any) -> Vector:
    if isinstance(value, float):
        return np.array(value)
    if isinstance(value, int | np.integer) and abs(int(value)) > 2**53:
        value = str(value)  # A double would lose its last digits.
    if isinstance(value, os.PathLike | bytes):
        value = os.fsdecode(value)
    if not isinstance(value, str):
        try:
            array = np.ma.asarray(value) if np.ma.isMaskedArray(value) else np.asarray(value)
            has_text = array.dtype.kind == "O" and any(isinstance(v, str) for v in array.flat)
            if array.dtype.kind in "biufO" and not has_text and array.ndim < len(FORMS):
                return np.asarray(np.ma.filled(array.astype(float), np.nan))
        except (TypeError, ValueError, OverflowError):
            pass
        try:
            value = json.dumps(value, ensure_ascii=False, default=lambda member: member.tolist())
        except (TypeError, ValueError, AttributeError):
            raise InputError(
                f"the output {name} should be a real number, a boolean, text or an array, not "
                f"{value!r:.40}."
            ) from None
    if len(value) > LONGEST_TEXT:
        raise InputError(f"the output {name} is a text of over {LONGEST_TEXT:,} characters.")
    return np.array(_encodable(value), TEXT)


def _encodable(text: str) -> str:
    return text.encode(errors="replace").decode()
