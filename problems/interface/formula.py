"""Objectives as machine code, which a compiled solver calls without returning to Python."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.arrays import Vector
from ...kernels.native import Native, call

if TYPE_CHECKING:
    from ...kernels.compiler.address import CompiledObjective

Kernel = Callable[[Vector, Vector, Vector], float]
"""``kernel(x, g, data)`` returns f(x) and writes every element of the gradient to g."""


class Formula:
    """A closed-form objective: a kernel and its parameters. Calling it gives ``(f, gradient)``."""

    def __init__(self, kernel: Kernel, n: int, data: Sequence[float] | Vector = ()) -> None:
        self.kernel = kernel
        self.n = n
        self.data = np.array(data, dtype=float)

    def native(self) -> Native:
        return Native(_compile_kernel(self.kernel).address, self.data)

    def __call__(self, x: Sequence[float] | Vector) -> tuple[float, Vector]:
        point, g = as_vector(x, self.n), np.empty(self.n)
        return call(self.native().address, point, g, self.data), g


def as_vector(x: Sequence[float] | Vector, n: int) -> Vector:
    """Return `x` as a contiguous vector of doubles, or raise unless it has `n` elements."""
    point = np.ascontiguousarray(x, dtype=float)
    if point.shape != (n,):
        raise ValueError(f"x has shape {point.shape}, but the problem has {n} variables.")
    return point


@cache
def _compile_kernel(kernel: Kernel) -> "CompiledObjective":
    from ...kernels.compiler.address import CompiledObjective

    return CompiledObjective(kernel, "wolfepack.problems")


def native_form(fun: Callable[..., Any]) -> Native | None:
    """The machine code of a `Formula` or of a user's numba function; None for plain Python."""
    if isinstance(fun, Formula):
        return fun.native()
    if type(fun).__name__ == "CPUDispatcher" and (wrapper := _wrap_dispatcher(fun)):
        return Native(wrapper.address, np.zeros(1), fallible=True)
    return None


@cache
def _wrap_dispatcher(fun: Callable[..., Any]) -> Any:
    """Wrap a user's numba function as a C function, or return None if that does not compile."""
    from numba import carray, cfunc, types
    from numba.core.errors import NumbaError

    def objective(x: Any, g: Any, n: int, failed: Any, size: int) -> float:
        failed[0] = 1
        try:
            f, gradient = fun(carray(x, n).copy())
        except Exception:
            return 0.0
        if len(gradient) == n:
            for i in range(n):
                g[i] = gradient[i]
            failed[0] = 0
        return float(f)

    doubles = types.CPointer(types.float64)
    signature = types.float64(doubles, doubles, types.int64, doubles, types.int64)
    try:
        return cfunc(signature, error_model="numpy")(objective)
    # The function returns something unusual, which Python will convert or explain.
    except NumbaError:
        return None
