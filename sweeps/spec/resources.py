"""A table's ``resources``: what each of its runs needs, as values or as expressions."""

import math
import re
from collections.abc import Callable, Mapping, Set
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from ...base.errors import InputError, Mistakes, unknown
from ...base.options import spell
from ...cluster import parse_memory, parse_walltime, parse_word
from .expression import Expression
from .values import single

_LARGEST = 2**53


class Resources(NamedTuple):
    """What one run needs, in bytes and seconds. A field that was not given is zero or empty."""

    memory: int = 0
    threads: int = 0
    walltime: int = 0
    queue: str = ""
    gpus: int = 0
    ranks: int = 0
    """The MPI ranks, each of which has `threads`. The memory and the GPUs are for all together."""
    max_memory: int = 0
    max_walltime: int = 0
    """A run that runs out of memory or of walltime gets twice as much, up to these."""

    @property
    def cores(self) -> int:
        return self.threads * max(self.ranks, 1)

    def joined(self, other: "Resources") -> "Resources":
        """Return resources that are enough for both."""
        if len({self.queue, other.queue} - {""}) > 1:
            raise InputError(f'a run cannot be in both queues, "{self.queue}" and "{other.queue}".')
        return Resources(*map(max, self, other))  # type: ignore[arg-type]


def _amount(parse: Callable[[str], int], unit: str, value: Any) -> int:
    number = parse(value) if isinstance(value, str) else value
    if type(number) not in (int, float) or not 0 < number < _LARGEST:
        raise ValueError(f"should be a positive number of {unit}, or text with a unit.")
    return math.ceil(float(number))


def _count(least: int, value: Any) -> int:
    if type(value) not in (int, float) or not least <= value < _LARGEST or value % 1:
        raise ValueError(f"should be a whole number, at least {least}.")
    return int(value)


def _queue(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError("should be a name in quotes.")
    return parse_word(value) or ""


_READERS: dict[str, Callable[[Any], Any]] = {
    "memory": partial(_amount, parse_memory, "bytes"),
    "threads": partial(_count, 1),
    "walltime": partial(_amount, parse_walltime, "seconds"),
    "queue": _queue,
    "gpus": partial(_count, 0),
    "ranks": partial(_count, 1),
    "max_memory": partial(_amount, parse_memory, "bytes"),
    "max_walltime": partial(_amount, parse_walltime, "seconds"),
}


def _is_expression(key: str, value: Any) -> bool:
    """True if the `value` of the resource `key` is meant as an expression.

    A queue's name may parse as one, and so may "1-00:00:00" or a mistyped "64 gigs". So a queue is
    an expression only if it has quotes, and text that looks like an amount is none.
    """
    if not isinstance(value, str):
        return False
    if key == "queue":
        return bool(re.search("[\"']", value))
    is_amount = re.fullmatch(r"[\d.,:-]*|\s*\d[\w\s.,]*", value) and " if " not in value
    return key in ("threads", "gpus", "ranks") or not is_amount


class ResourceFormula:
    """A table's ``resources``. Call it with the options in `names` to get a run's `Resources`."""

    def __init__(self, given: Any) -> None:
        self._fixed: dict[str, Any] = {}
        self._expressions: dict[str, Expression] = {}
        if not isinstance(given, Mapping):
            raise InputError('should be a table, as in { memory = "64GiB", threads = 8 }.')
        mistakes = Mistakes()
        for key, value in ((key, single(value)) for key, value in given.items()):
            if key not in _READERS:
                mistakes.add(unknown("resource", key, _READERS))
                continue
            with mistakes.at(f"{key} = {spell(value)}"):
                self._take(key, value)
        mistakes.raise_any()
        self.names = {name for found in self._expressions.values() for name in found.names}

    def _take(self, key: str, value: Any) -> None:
        if _is_expression(key, value):
            bare = re.sub(r"""'.*?'|".*?\"""", "", value)
            if re.search(r"\b[\d.]+ ?([KMGT]i?B|h|min)\b", bare):
                raise InputError("in an expression, an amount goes in quotes, as in '64GiB'.")
            self._expressions[key] = Expression(value)
            return
        if key.removeprefix("max_") in ("memory", "walltime") and type(value) in (int, float):
            value = str(value)  # As text it is refused, for want of a unit.
        try:
            self._fixed[key] = _READERS[key](value)
        except ValueError as error:
            raise InputError(str(error)) from None

    def __call__(self, options: Mapping[str, Any]) -> Resources:
        found = dict(self._fixed)
        for key, expression in self._expressions.items():
            try:
                found[key] = _READERS[key](value := expression(options))
            except InputError as error:
                raise InputError(f"{key} = {spell(expression.text)}: {error}") from None
            except ValueError as error:
                at = _at(expression.names, options)
                place = f"{key} = {spell(expression.text)} gives {spell(value)}{at}"
                raise InputError(f"{place}: {error}") from None
        for key in ("memory", "walltime"):
            if found.get(f"max_{key}", math.inf) < found.get(key, 0):
                at = _at(self.names, options)
                raise InputError(f"max_{key} is less than {key}{at}. Raise it, or leave it out.")
        return Resources(**found)


def _at(names: Set[str], options: Mapping[str, Any]) -> str:
    named = sorted(names & options.keys())
    return "".join(f" for {name} = {spell(options[name])}" for name in named)


def options_in_sizes(resources: Any) -> set[str]:
    """Return the options that set a table's ranks or threads, as in a scaling study."""
    given = resources if isinstance(resources, Mapping) else {}
    with suppress(InputError):  # The planner reports that.
        return ResourceFormula({k: given[k] for k in ("ranks", "threads") if k in given}).names
    return set()
