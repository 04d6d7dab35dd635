"""Reading the options of a user's function from its signature."""

import inspect
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from copy import copy
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from ...base.errors import Mistakes, unknown

_MUTABLE = frozenset({list, dict, set, np.ndarray})
_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


class Signature:
    """The options of `function`: its parameters, but for the first `skip` and those `supplied`."""

    def __init__(
        self, function: Callable[..., Any], skip: int = 0, supplied: Collection[str] = ()
    ) -> None:
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except (ValueError, TypeError):  # A function written in C may have no signature.
            parameters = [inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD)]
        self.function = function
        self.keywords = {"**" if p.kind == p.VAR_KEYWORD else p.name for p in parameters}
        """The names of all its parameters, with "**" for one that takes any keyword."""
        named = (p for p in parameters[skip:] if p.kind in _NAMED)
        self._named = {p.name: p for p in named if p.name not in supplied}
        self._numbers = {
            k: kind for k, p in self._named.items() if (kind := _type(p, (int, float)))
        }

    def defaults(self) -> dict[str, Any]:
        """Return the defaults that are numbers or text. Any other is hashed with the code."""
        simple = int | float | str
        return {k: p.default for k, p in self._named.items() if isinstance(p.default, simple)}

    def names(self) -> list[str]:
        return list(self._named)

    def kinds(self) -> dict[str, type]:
        """Return the type of each option that is declared as int, float, bool or str.

        A default declares its type too, unless it is an int: a default of 0 does not make 0.5
        wrong.
        """
        kinds = {key: _type(p, (int, float, bool, str)) for key, p in self._named.items()}
        loose = {k for k, p in self._named.items() if p.annotation is p.empty and kinds[k] is int}
        return {key: kind for key, kind in kinds.items() if kind and key not in loose}

    def check(self, keys: Collection[str], optional: Collection[str] = (), hint: str = "") -> None:
        """Refuse any of `keys` that the function does not take, and any option that it lacks.

        The `optional` keys need not be taken. `hint` is added to the message if the missing option
        is x.
        """
        mistakes = Mistakes()
        for key in keys:
            if key not in optional and key not in self._named and "**" not in self.keywords:
                mistakes.add(unknown("option", key, self._named))
        for key, parameter in self._named.items():
            if parameter.default is parameter.empty and key not in keys:
                advice = hint if key == "x" else ""
                mistakes.add(f'the option "{key}" is missing, and has no default.{advice}')
        mistakes.raise_any()

    def convert(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Return `options` with each number as its declared type: 1e4 as an int, or 5 as a float.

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


def mentions(function: Any, word: str) -> bool:
    """True if a function that takes any keyword seems to read the keyword `word`, or to pass it on.

    It seems so if `word` is a constant in its code, or a parameter of a function that it uses.
    """
    function = inspect.unwrap(getattr(function, "func", function))
    if not isinstance(function, FunctionType):
        return False
    codes, callees = [function.__code__], list[Any]()
    with suppress(ValueError):  # A variable may have no value yet.
        callees += [cell.cell_contents for cell in function.__closure__ or ()]
    for code in codes:
        for constant in code.co_consts:
            if word in (constant if isinstance(constant, tuple | frozenset) else [constant]):
                return True
            if isinstance(constant, CodeType):
                codes.append(constant)
        callees += map(function.__globals__.get, code.co_names)
    return any(word in Signature(callee).keywords for callee in filter(callable, callees))


def _type(parameter: inspect.Parameter, among: tuple[type, ...]) -> type | None:
    """Return the type that the annotation gives, or else the default, if it is one of `among`."""
    declared = parameter.annotation
    wanted = type(parameter.default) if declared is parameter.empty else declared
    return next((kind for kind in among if wanted in (kind, kind.__name__)), None)
