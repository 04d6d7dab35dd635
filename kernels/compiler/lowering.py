"""Machine code for what Python cannot express: ordered sums, the clock, a call by address."""

import time
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from .. import arithmetic, native
from ..marks import FUNCTIONS, STAND_INS, kernel
from .llvm import DOUBLE, INT, WORD, call_c


def _replace(function: Callable[..., Any], compiled: Callable[..., Any]) -> None:
    STAND_INS[kernel(function)] = compiled


def _clock(context: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        timespec = cgutils.alloca_once(builder, WORD, size=2)
        call_c(builder, "clock_gettime", INT(time.CLOCK_MONOTONIC), timespec)
        seconds, nanoseconds = (
            builder.sitofp(builder.load(builder.gep(timespec, [INT(k)])), DOUBLE) for k in (0, 1)
        )
        return builder.fadd(seconds, builder.fmul(nanoseconds, DOUBLE(1e-9)))

    return types.float64(), emit


def _call(context: Any, address: Any, x: Any, g: Any, data: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x, g, data = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[1:], arguments[1:], strict=True)
        )
        values = [x.data, g.data, x.nitems, data.data, data.nitems]
        kind = ir.FunctionType(DOUBLE, [value.type for value in values])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)

    return types.float64(types.int64, x, g, data), emit


_emit_clock, _emit_call = map(extending.intrinsic, (_clock, _call))


# Each replacement has a name of its own, since numba names the machine code after it.
def _compiled_clock() -> Any:
    return _emit_clock()


def _compiled_call(address: Any, x: Any, g: Any, data: Any) -> Any:
    return _emit_call(address, x, g, data)


def _compiled_elementary(on_doubles: Any) -> Callable[[float], Any]:
    def function(value: float) -> Any:
        return on_doubles(value)

    function.__qualname__ = f"_compiled_{on_doubles.__name__}"
    return function


for _function, _loop in arithmetic.SUMS.items():
    FUNCTIONS[_function], STAND_INS[_function] = FUNCTIONS[_loop], STAND_INS[_loop]
_replace(arithmetic.clock, _compiled_clock)
_replace(native.call, _compiled_call)
for _function, _on_doubles in arithmetic.ELEMENTARY.items():
    _replace(_function, _compiled_elementary(_on_doubles))
