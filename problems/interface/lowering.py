"""Machine code for what Python cannot express: ordered sums, the clock, a call by address.

Sums are vectorised by hand, in a fixed order and without fused multiply-adds. Left to the
compiler or to BLAS they would depend on the processor, and a run made on a cluster could not be
replayed bit for bit on a laptop.
"""

import time
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from . import arithmetic, formula
from .kernels import kernel
from .linking import STAND_INS

_WIDTH = 4  # doubles in a vector
_CHAINS = 4  # independent vector sums, enough to hide the latency of an addition
_DOUBLE = ir.DoubleType()
_LANES = ir.VectorType(_DOUBLE, _WIDTH)
_WORD = ir.IntType(64)
_INT = ir.IntType(32)


def _replace(function: Callable[..., Any], compiled: Callable[..., Any]) -> None:
    STAND_INS[kernel(function)] = compiled


def _sum_of_products(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the sum over i of the product of the arguments' i-th elements."""
    arrays = [
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args, arguments, strict=True)
    ]
    size = arrays[0].nitems

    def add_terms(sums: list[Any], kind: Any, width: int, first: Any) -> Any:
        stride = width * len(sums)
        last = builder.sub(size, builder.urem(size, _WORD(stride)))
        with cgutils.for_range_slice(builder, first, last, _WORD(stride)) as (index, _):
            for k, running in enumerate(sums):
                at = builder.add(index, _WORD(k * width))
                places = (builder.gep(array.data, [at]) for array in arrays)
                terms = [
                    builder.load(builder.bitcast(place, kind.as_pointer()), align=8)
                    for place in places
                ]
                term = builder.fmul(*terms) if len(terms) == 2 else terms[0]
                builder.store(builder.fadd(builder.load(running), term), running)
        return last

    def pairwise(values: list[Any]) -> Any:
        a, b, c, d = values
        return builder.fadd(builder.fadd(a, b), builder.fadd(c, d))

    chains = [cgutils.alloca_once_value(builder, _LANES(None)) for _ in range(_CHAINS)]
    done = add_terms(chains, _LANES, _WIDTH, _WORD(0))
    lanes = cgutils.alloca_once_value(builder, pairwise([builder.load(c) for c in chains]))
    done = add_terms([lanes], _LANES, _WIDTH, done)
    rest = cgutils.alloca_once_value(builder, _DOUBLE(0))
    add_terms([rest], _DOUBLE, 1, done)
    elements = [builder.extract_element(builder.load(lanes), _INT(k)) for k in range(_WIDTH)]
    return builder.fadd(pairwise(elements), builder.load(rest))


def _contiguous(*kinds: Any) -> bool:
    return all(kind.dtype == types.float64 and kind.is_contig for kind in kinds)


def _dot(context: Any, a: Any, b: Any) -> Any:
    return (types.float64(a, b), _sum_of_products) if _contiguous(a, b) else None


def _total(context: Any, a: Any) -> Any:
    return (types.float64(a), _sum_of_products) if _contiguous(a) else None


def _clock(context: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        timespec = cgutils.alloca_once(builder, _WORD, size=2)
        kind = ir.FunctionType(_INT, [_INT, timespec.type])
        function = cgutils.get_or_insert_function(builder.module, kind, "clock_gettime")
        builder.call(function, [_INT(time.CLOCK_MONOTONIC), timespec])
        seconds, nanoseconds = (
            builder.sitofp(builder.load(builder.gep(timespec, [_INT(k)])), _DOUBLE) for k in (0, 1)
        )
        return builder.fadd(seconds, builder.fmul(nanoseconds, _DOUBLE(1e-9)))

    return types.float64(), emit


def _call(context: Any, address: Any, x: Any, g: Any, data: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x, g, data = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[1:], arguments[1:], strict=True)
        )
        values = [x.data, g.data, x.nitems, data.data, data.nitems]
        kind = ir.FunctionType(_DOUBLE, [value.type for value in values])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)

    return types.float64(types.int64, x, g, data), emit


_emit_dot, _emit_total, _emit_clock, _emit_call = map(
    extending.intrinsic, (_dot, _total, _clock, _call)
)


# Each replacement has a name of its own, since numba names the machine code after it.
def _compiled_dot(a: Any, b: Any) -> Any:
    return _emit_dot(a, b)


def _compiled_total(a: Any) -> Any:
    return _emit_total(a)


def _compiled_clock() -> Any:
    return _emit_clock()


def _compiled_call(address: Any, x: Any, g: Any, data: Any) -> Any:
    return _emit_call(address, x, g, data)


def _compiled_elementary(on_doubles: Any) -> Callable[[float], Any]:
    def function(value: float) -> Any:
        return on_doubles(value)

    function.__qualname__ = f"_compiled_{on_doubles.__name__}"
    return function


_replace(arithmetic.dot, _compiled_dot)
_replace(arithmetic.total, _compiled_total)
_replace(arithmetic.clock, _compiled_clock)
_replace(formula.call, _compiled_call)
for _function, _on_doubles in arithmetic.ELEMENTARY.items():
    _replace(_function, _compiled_elementary(_on_doubles))
