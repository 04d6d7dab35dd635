"""Compiles an objective's kernel to a C function, which any compiled solver can call.

numba's ``cfunc`` adds a second call, and returns f through memory, at every evaluation. So it is
used only with a version of numba whose internals are untested.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import extending, types

from .cache import compile_cached
from .linking import KNOWS_INTERNALS
from .llvm import DOUBLE, WORD

_DOUBLES = DOUBLE.as_pointer()
_VECTOR = types.float64[::1]
_C_FUNCTION = ir.FunctionType(DOUBLE, [_DOUBLES, _DOUBLES, WORD, _DOUBLES, WORD])
_C_KINDS = "float64(CPointer(float64), CPointer(float64), int64, CPointer(float64), int64)"


def _vector(context: Any, builder: Any, data: Any, size: Any) -> Any:
    array = context.make_array(_VECTOR)(context, builder)
    context.populate_array(
        array, data=data, shape=[size], strides=[WORD(8)], itemsize=8, meminfo=None
    )
    return array._getvalue()


def _address(context: Any, kernel: Any) -> Any:
    """An intrinsic that wraps `kernel` in a C function, and returns that function's address."""

    def emit(context: Any, outer: Any, signature: Any, arguments: Any) -> Any:
        from . import internals

        function = ir.Function(outer.module, _C_FUNCTION, outer.module.get_unique_name("objective"))
        function.linkage = "internal"
        builder, (x, g, n, data, size) = ir.IRBuilder(function.append_basic_block()), function.args
        vectors = [_vector(context, builder, *pair) for pair in ((x, n), (g, n), (data, size))]
        is_ok, f, kind = internals.call(context, builder, kernel, (_VECTOR,) * 3, vectors)
        f = context.cast(builder, f, kind, types.float64)
        builder.ret(builder.select(is_ok, f, DOUBLE(float("nan"))))
        return outer.ptrtoint(function, WORD)

    return types.int64(kernel), emit


_emit_address = extending.intrinsic(_address)


class CompiledObjective:
    """A kernel compiled to the C function ``f = function(x, g, n, data, size)``.

    The function lies at `address`, and returns NaN if the kernel raises.
    """

    def __init__(self, kernel: Callable[..., float], package: str) -> None:
        def locate() -> Any:
            return _emit_address(kernel)

        def objective(x: Any, g: Any, n: int, data: Any, size: int) -> float:
            try:
                return kernel(numba.carray(x, n), numba.carray(g, n), numba.carray(data, size))
            except Exception:
                return math.nan

        function: Callable[..., Any] = locate if KNOWS_INTERNALS else objective
        jit, kinds = (numba.njit, [types.int64()]) if KNOWS_INTERNALS else (numba.cfunc, _C_KINDS)
        self._owner = compile_cached(
            function,
            jit(kinds, cache=True, error_model="numpy"),
            title="a built-in problem",
            variant=f"{kernel.__module__}.{kernel.__qualname__}",
            package=package,
        )
        self.address: int = self._owner() if KNOWS_INTERNALS else self._owner.address
