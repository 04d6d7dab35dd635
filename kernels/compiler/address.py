"""Compiles an objective's kernel to a C function, which any compiled solver can call.

numba's ``cfunc`` would add a second call, and return f through memory, at every evaluation.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import extending, types

from .cache import compile_cached
from .linking import compile_kernel, kernel_of

_DOUBLE = ir.DoubleType()
_DOUBLES = _DOUBLE.as_pointer()
_WORD = ir.IntType(64)
_VECTOR = types.float64[::1]
_C_FUNCTION = ir.FunctionType(_DOUBLE, [_DOUBLES, _DOUBLES, _WORD, _DOUBLES, _WORD])


def _vector(context: Any, builder: Any, data: Any, size: Any) -> Any:
    array = context.make_array(_VECTOR)(context, builder)
    context.populate_array(
        array, data=data, shape=[size], strides=[_WORD(8)], itemsize=8, meminfo=None
    )
    return array._getvalue()


def _address(context: Any, kernel: Any) -> Any:
    def emit(context: Any, outer: Any, signature: Any, arguments: Any) -> Any:
        compiled = compile_kernel(kernel_of(kernel), (_VECTOR,) * 3)
        context.add_linking_libs([compiled.library])
        function = ir.Function(outer.module, _C_FUNCTION, outer.module.get_unique_name("objective"))
        function.linkage = "internal"
        builder, (x, g, n, data, size) = ir.IRBuilder(function.append_basic_block()), function.args
        vectors = [_vector(context, builder, *parts) for parts in ((x, n), (g, n), (data, size))]
        status, f = context.call_internal_no_propagate(
            builder, compiled.fndesc, compiled.signature, vectors
        )
        f = context.cast(builder, f, compiled.signature.return_type, types.float64)
        builder.ret(builder.select(status.is_ok, f, _DOUBLE(float("nan"))))
        return outer.ptrtoint(function, _WORD)

    return types.int64(kernel), emit


_emit_address = extending.intrinsic(_address)


class CompiledObjective:
    """``f = function(x, g, n, data, size)`` at `address`. It is NaN if the kernel raises."""

    def __init__(self, kernel: Callable[..., float], package: str) -> None:
        def locate() -> Any:
            return _emit_address(kernel)

        self._owner = compile_cached(
            locate,
            numba.njit([types.int64()], cache=True, error_model="numpy"),
            title=f"the objective {kernel.__name__}",
            variant=f"{kernel.__module__}.{kernel.__qualname__}",
            package=package,
        )
        self.address: int = self._owner()
