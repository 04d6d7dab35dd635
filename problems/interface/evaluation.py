"""Calling a user's objective, whatever it does with its argument and whatever it returns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError

# glibc's mmap threshold lies between these sizes in bytes.
_RETURNED_FROM, _ALWAYS_MAPPED = 128 << 10, 32 << 20


def evaluate(fun: Callable[[Vector], Any], x: Vector, g: Vector) -> float:
    """Return f(x) and copy the gradient to `g`. The objective gets a copy of `x` to keep."""
    result = fun(x.copy())
    try:
        f, gradient = result
    except (TypeError, ValueError):
        message = f"the objective should return (f, gradient), but returned {_describe(result)}."
        if isinstance(result, float | int | np.number):
            message += " If it gives f alone, pass jac=None."
        raise InputError(message) from None
    copy_gradient(gradient, g)
    return f if type(f) is float else as_value(f)


def copy_gradient(gradient: Any, g: Vector) -> None:
    gradient = np.asarray(gradient)
    if gradient.shape != g.shape and not (g.size == 1 and gradient.ndim == 0):
        raise InputError(
            f"the gradient has shape {gradient.shape}, but should have the shape of x, {g.shape}."
        )
    if gradient.dtype.kind not in "fiub":
        gradient = np.array([as_value(item, "the gradient's element") for item in gradient.flat])
    g[...] = gradient


def value_only(result: Any) -> float:
    """Convert the result of an objective that should return f alone."""
    if isinstance(result, tuple) and len(result) == 2:
        raise InputError("the objective returned two things. For (f, gradient), pass jac=True.")
    return as_value(result)


def sparing_the_heap(fun: Callable[[Vector], Any], n: int) -> Callable[[Vector], Any]:
    """Wrap `fun` so that its last result stays alive, at the sizes where that saves time.

    When all of a call's vectors are freed at once, malloc returns their memory to the system, and
    the next call waits for it to be mapped and cleared again.
    """
    if not _RETURNED_FROM <= 8 * n <= _ALWAYS_MAPPED:
        return fun
    last = None

    def holding(x: Vector) -> Any:
        nonlocal last
        last = fun(x)
        return last

    return holding


def as_value(f: Any, name: str = "the objective's value") -> float:
    """Convert `f` to a float. It may be any real number, or an array that holds one."""
    if isinstance(f, float):
        return float(f)
    try:
        value = np.asarray(f).item()
        if not isinstance(value, str | bytes):
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} should be one real number, but is {_describe(f)}.")


def _describe(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape}"
    if isinstance(value, tuple | list):
        return f"a {type(value).__name__} of {len(value)} items"
    return f"{value!r:.40}"
