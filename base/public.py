"""Gives our objects names that last, so that moving a file breaks no pickle or fingerprint."""

import weakref
from collections.abc import Callable
from typing import Any, TypeVar

Thing = TypeVar("Thing")

DEFINED_IN: dict[Any, str] = {}
"""The module in which each public class and function really is."""

RECIPES: dict[int, tuple[Callable[[], Any], str]] = {}
"""Maps the id of a living object to the public call that made it.

The string is the attribute of that call's result which holds the object, or is empty if the object
is the result itself.
"""


def public(thing: Thing, package: str = "wolfepack") -> Thing:
    """Mark a class or function that `package` offers, and that pickle is to look up there."""
    DEFINED_IN[thing], thing.__module__ = thing.__module__, package
    return thing


def made_by(call: Callable[[], Any], thing: Thing, *attributes: str) -> Thing:
    """Note that `call` makes `thing`, and with it those of its `attributes` that are not None."""
    for name in ("", *attributes):
        if (made := getattr(thing, name) if name else thing) is not None:
            RECIPES[id(made)] = call, name
            weakref.finalize(made, RECIPES.pop, id(made), None)
    return thing
