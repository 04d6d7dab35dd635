"""Putting the values of options into a program's arguments and input."""

import json
import re
from collections.abc import Mapping
from typing import Any

from ....problems.interface.errors import InputError
from ....problems.interface.options import spell

_FIELD = r"\{([^\W\d]\w*)(?::([^{}\"']*))?\}"
_LENIENT = re.compile(_FIELD)
_STRICT = re.compile(rf"\{{\{{|\}}\}}|{_FIELD}")


def _grammar(template: str) -> re.Pattern[str]:
    """As in Python, a doubled brace is a brace; unless there are single ones, as in JSON."""
    return _LENIENT if re.search("[{}]", _STRICT.sub("", template)) else _STRICT


def names_in(template: str) -> set[str]:
    return {found[1] for found in _grammar(template).finditer(template) if found[1]}


def fill(template: str, values: Mapping[str, Any]) -> str:
    """A value is put in as it is, and never read again as a template."""

    def replacement(found: re.Match[str]) -> str:
        if not found[1]:
            return found[0][0]
        if found[1] not in values:
            raise InputError(f"{found[0]} has no value, since {found[1]} is unset.")
        try:
            return _written(values[found[1]], found[2] or "")
        except (ValueError, TypeError):
            raise InputError(f"{found[0]} cannot show {spell(values[found[1]])}.") from None

    return _grammar(template).sub(replacement, template)


def _written(value: Any, form: str) -> str:
    """1e4 and 10000 are one value of an axis, so they are written alike."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list):
        between = "\n" if value and isinstance(value[0], list) else " "
        return between.join(_written(member, form) for member in value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        value = int(value)
    return json.dumps(value) if isinstance(value, bool | dict) and not form else format(value, form)
