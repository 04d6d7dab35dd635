"""A user's function declares its options by its signature."""

import inspect
from collections.abc import Callable, Collection, Mapping
from copy import copy
from typing import Any

import numpy as np

from ...problems.interface.errors import Mistakes, unknown

_MUTABLE = frozenset({list, dict, set, np.ndarray})
_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


class Signature:
    """The keywords of `function`, apart from the first `skip` parameters and those `supplied`."""

    def __init__(
        self, function: Callable[..., Any], skip: int = 0, supplied: Collection[str] = ()
    ) -> None:
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except ValueError:  # a function written in C may have no signature
            parameters = [inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD)]
        self.keywords = {"**" if p.kind == p.VAR_KEYWORD else p.name for p in parameters}
        named = (p for p in parameters[skip:] if p.kind in _NAMED)
        self._named = {p.name: p for p in named if p.name not in supplied}
        self._numbers = {k: kind for k, p in self._named.items() if (kind := _number_type(p))}

    def defaults(self) -> dict[str, Any]:
        """The simple defaults. Any other is part of the code, and is hashed with it."""
        simple = int | float | str
        return {k: p.default for k, p in self._named.items() if isinstance(p.default, simple)}

    def check(self, keys: Collection[str], optional: Collection[str] = ()) -> None:
        """The function must take all of `keys` but the `optional` ones, and need no others."""
        mistakes = Mistakes()
        for key in keys:
            if key not in optional and key not in self._named and "**" not in self.keywords:
                mistakes.add(unknown("option", key, self._named))
        for key, parameter in self._named.items():
            if parameter.default is parameter.empty and key not in keys:
                hint = " Name a function that returns wolfepack.Problem(fun, x0)." * (key == "x")
                mistakes.add(f'the option "{key}" is missing, and has no default.{hint}')
        mistakes.raise_any()

    def convert(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Give a count that was written 1e4 as an int, and a float that was written 5 as one.

        Lists, tables and arrays are copied, since the function may change them.
        """
        converted = dict(options)
        if not _MUTABLE.isdisjoint(map(type, options.values())):
            converted = _copy(converted)
        for key, wanted in self._numbers.items():
            value = options.get(key)
            if type(value) is int or (type(value) is float and value.is_integer()):
                converted[key] = wanted(value)
        return converted


def _copy(value: Any) -> Any:
    if type(value) is dict:
        return {key: _copy(member) for key, member in value.items()}
    if type(value) is list and not _MUTABLE.isdisjoint(map(type, value)):
        return list(map(_copy, value))
    return copy(value) if type(value) in _MUTABLE else value


def _number_type(parameter: inspect.Parameter) -> type | None:
    declared = parameter.annotation
    wanted = type(parameter.default) if declared is parameter.empty else declared
    return next((kind for kind in (int, float) if wanted in (kind, kind.__name__)), None)
