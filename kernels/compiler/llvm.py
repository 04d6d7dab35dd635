"""The LLVM types that our hand-written machine code uses, and a way to call the C library."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

DOUBLE = ir.DoubleType()
WORD = ir.IntType(64)
INT = ir.IntType(32)
POINTER = ir.IntType(8).as_pointer()


def call_c(builder: Any, name: str, *values: Any) -> Any:
    """Emit a call to the C function `name`, which must return an int."""
    kind = ir.FunctionType(INT, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)
