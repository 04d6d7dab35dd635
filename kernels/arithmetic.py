"""Arithmetic for kernels, on doubles or on gmpy2 numbers.

Compiled code replaces these functions by the versions in ``lowering``.
"""

import time
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ..base.arrays import Matrix, Vector
from .marks import inline_kernel, kernel, lanewise
from .ordered import IS_ON

Number: TypeAlias = Any
"""An element of a vector: a double or a gmpy2 number."""
INFINITY = float("inf")

ELEMENTARY: dict[Callable[[float], Any], Any] = {}
"""Maps each elementary function below to the NumPy function that compiled code calls for it."""


def _elementary(name: str, on_doubles: Any) -> Callable[[float], float]:
    def function(value: float) -> Any:
        if isinstance(value, float | int):
            return on_doubles(value)
        import gmpy2

        return getattr(gmpy2, name)(value)

    ELEMENTARY[function] = on_doubles
    return function


sqrt = _elementary("sqrt", np.sqrt)
exp = _elementary("exp", np.exp)
log = _elementary("log", np.log)
log1p = _elementary("log1p", np.log1p)


def dot(a: Vector, b: Vector) -> float:
    """a'b for contiguous vectors. Compiled, it adds in one fixed order on every processor."""
    product: float = _dot(a, b) if IS_ON.get() else np.dot(np.asarray(a), np.asarray(b))
    return product


def total(a: Vector) -> float:
    """The sum of a contiguous vector, added in the order of `dot`."""
    result: float = _total(a) if IS_ON.get() else np.asarray(a).sum()
    return result


@lanewise
def _dot(a: Vector, b: Vector) -> float:
    product = 0.0
    for i in range(b.size):
        product += a[i] * b[i]
    return product


@lanewise
def _total(a: Vector) -> float:
    result = 0.0
    for i in range(a.size):
        result += a[i]
    return result


SUMS: dict[Callable[..., float], Callable[..., float]] = {dot: _dot, total: _total}
"""Maps `dot` and `total` to the loops that compiled code runs in their place."""


def clock() -> float:
    """Seconds on the monotonic clock."""
    return time.clock_gettime(time.CLOCK_MONOTONIC)


@kernel
def is_finite(value: float) -> bool:
    return abs(value) < INFINITY


@kernel
def sign(value: float) -> float:
    """1 if `value` >= 0, else -1. It is never 0, so a kink gets the gradient of one side."""
    return 1.0 if value >= 0 else -1.0


@inline_kernel
def norm(a: Vector) -> float:
    return sqrt(dot(a, a))


def choose(condition: Any, a: Number, b: Number) -> Number:
    """``a if condition else b``, for a `lanewise` kernel."""
    if isinstance(condition, np.ndarray):
        return np.where(condition, a, b)
    return condition.select(a, b) if hasattr(condition, "select") else a if condition else b


def clamp(value: Number, lower: Number, upper: Number) -> Number:
    """``min(max(value, lower), upper)``, for a `lanewise` kernel. NaN stays NaN."""
    raised = choose(value < lower, lower, value)
    return choose(raised > upper, upper, raised)


@lanewise
def fill(value: float, out: Vector) -> None:
    for i in range(out.size):
        out[i] = value


@lanewise
def copy(a: Vector, out: Vector) -> None:
    for i in range(out.size):
        out[i] = a[i]


@lanewise
def scale(t: float, a: Vector, out: Vector) -> None:
    """out = t a."""
    for i in range(out.size):
        out[i] = t * a[i]


@lanewise
def rescale(t: float, out: Vector) -> None:
    """out *= t."""
    for i in range(out.size):
        out[i] *= t


@lanewise
def combine(a: Vector, t: float, b: Vector, out: Vector) -> None:
    """out = a + t b."""
    for i in range(out.size):
        out[i] = a[i] + t * b[i]


@lanewise
def accumulate(t: float, a: Vector, out: Vector) -> None:
    """out += t a."""
    for i in range(out.size):
        out[i] += t * a[i]


@kernel
def multiply(A: Matrix, v: Vector, out: Vector) -> None:
    """out = A v."""
    for i in range(out.size):
        out[i] = dot(A[i], v)
