"""How to name things of ours in a pickle or a fingerprint, so that moving a file breaks neither."""

import weakref
from collections.abc import Callable
from typing import Any, TypeVar

Thing = TypeVar("Thing")

DEFINED_IN: dict[Any, str] = {}
"""The module in which each public class and function really is."""

RECIPES: dict[int, tuple[Callable[[], Any], str]] = {}
"""By the id of a living object: the public call that made it, and its attribute there, if any."""


def public(thing: Thing, package: str = "wolfepack") -> Thing:
    """Mark a class or function that `package` offers, and that pickle is to look up there."""
    DEFINED_IN[thing], thing.__module__ = thing.__module__, package
    return thing


def made_by(call: Callable[[], Any], thing: Thing, *attributes: str) -> Thing:
    """Note that `call` makes `thing`, and with it those of its `attributes` that are not None."""
    for name in ("", *attributes):
        if (part := getattr(thing, name) if name else thing) is not None:
            RECIPES[id(part)] = call, name
            weakref.finalize(part, RECIPES.pop, id(part), None)
    return thing
