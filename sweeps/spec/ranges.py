"""Ranges, whose values are the decimals that a person would type."""

import math
from collections.abc import Iterator, Mapping
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any

from ...base.errors import InputError, Mistakes, unknown
from ...base.options import spell

_KEYS = ("from", "to", "count", "step", "log")
_FORM = "a range has from, to, and either count or step, as in { from = 1, to = 2, count = 11 }."
_SAMPLE = "sample = { count = ... }"
_WORKING = Context(prec=30)
_SHOWN = Context(prec=12)  # A logarithmic range keeps this many digits of its values.


class Range:
    """``{from, to, count}`` or ``{from, to, step}``. Its `count` is known before its values are."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        if "choice" in given:
            raise InputError(f"a choice is for a table with {_SAMPLE}. An axis is a plain list.")
        check_form(given)
        if "count" in given and "step" in given:
            raise InputError(_FORM)
        if "count" not in given and "step" not in given:
            raise InputError(f"{_FORM} With neither, it is for a table with {_SAMPLE}.")
        self._log = given.get("log", False)
        self._whole = all(isinstance(given.get(key, 0), int) for key in ("from", "to", "step"))
        self._first, self._last = _exact(given["from"]), _exact(given["to"])
        self._step = _exact(given["step"]) if "step" in given else None
        if self._step is None:
            self.count = self._given_count(given["count"])
        elif self._log:
            self.count = self._count_by_factor(self._step)
        else:
            self.count = self._count_by_step(self._step)

    def _given_count(self, count: float) -> int:
        if count != int(count) or count < 1:
            raise InputError(f"count = {count}: should be a whole number, at least 1.")
        if (count == 1) != (self._first == self._last):
            raise InputError("count should be 1 exactly when from and to are equal.")
        return int(count)

    def _count_by_step(self, step: Fraction) -> int:
        if step == 0 or (self._last - self._first) / step < 0:
            raise InputError(f"step = {float(step):g} never leads from `from` to `to`.")
        return int((self._last - self._first) / step) + 1

    def _count_by_factor(self, step: Fraction) -> int:
        """Count the values of a logarithmic range. A step that leads away is inverted."""
        if step <= 0 or step == 1:
            raise InputError("with log = true, step is the factor between values, such as 10.")
        steps = _ln(self._last / self._first) / _ln(step)
        self._step = step if steps >= 0 else 1 / step
        return int(_SHOWN.abs(steps)) + 1

    def __iter__(self) -> Iterator[int | float]:
        values = [self._value(i) for i in range(self.count)]
        whole = self._whole and all(value == int(value) for value in values)
        return map(int if whole else float, values)

    def _value(self, i: int) -> Fraction:
        first, last, step = self._first, self._last, self._step
        if i == 0 or (step is None and i == self.count - 1):
            return last if i else first
        if not self._log:
            return first + i * (step or (last - first) / (self.count - 1))
        if step is not None and i < 1000:
            return first * step**i
        exponent = _ln(step) * i if step else _ln(last / first) * i / (self.count - 1)
        return Fraction(_SHOWN.multiply(_decimal(first), _WORKING.exp(exponent)))


def check_form(given: Mapping[str, Any]) -> None:
    """Refuse a range with a wrong key, a wrong value or a missing end. Samples use this too."""
    mistakes = Mistakes()
    for key, value in given.items():
        if key not in _KEYS:
            mistakes.add(unknown("range key", key, (*_KEYS, "value")))
        elif key == "log":
            if not isinstance(value, bool):
                mistakes.add(f"log = {spell(value)}: should be true or false.")
        elif type(value) not in (int, float) or not abs(value) < math.inf:
            mistakes.add(f"{key} = {spell(value)}: should be a finite number.")
    mistakes.raise_any()
    if not {"from", "to"} <= set(given):
        raise InputError(_FORM)
    if given.get("log") and _exact(given["from"]) * _exact(given["to"]) <= 0:
        raise InputError("a range with log = true cannot reach or cross 0.")


def _exact(number: float) -> Fraction:
    """Return the decimal that the user typed, and not the nearest binary number."""
    return Fraction(repr(number))


def _decimal(number: Fraction) -> Decimal:
    return _WORKING.divide(number.numerator, number.denominator)


def _ln(number: Fraction) -> Decimal:
    return _WORKING.ln(_decimal(number))
