"""Calling machine code by its address, from Python or from a kernel."""

import ctypes
from functools import cache
from typing import NamedTuple

from ..base.arrays import Vector

_POINTER, _SIZE = ctypes.c_void_p, ctypes.c_int64
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_double, _POINTER, _POINTER, _SIZE, _POINTER, _SIZE)


class Native(NamedTuple):
    """A compiled objective: its address, its parameters, and whether it can fail.

    A fallible objective sets ``data[0]`` when it fails. Python then repeats the call to learn why.
    """

    address: int
    data: Vector
    fallible: bool = False


def call(address: int, x: Vector, g: Vector, data: Vector) -> float:
    """Call the compiled kernel at `address`, on contiguous doubles."""
    return float(_function(address)(_at(x), _at(g), x.size, _at(data), data.size))


_function = cache(_PROTOTYPE)


def _at(vector: Vector) -> int:
    """The address of a vector's first element."""
    if not vector.flags.writeable:
        return vector.ctypes.data  # This is several times slower, but works on a read-only array.
    return vector.size and ctypes.addressof(ctypes.c_char.from_buffer(vector.data))
