"""Where a solver's state lives: arrays, and records of mutable scalars.

State is a tree of named tuples with these at its leaves, so compiled code changes it in place,
Python can look at it between slices, and a checkpoint needs no code in any solver.
"""

from collections.abc import Iterator
from functools import cache
from io import BufferedIOBase
from math import prod
from operator import itemgetter
from typing import Any, TypeVar, cast, get_type_hints

import numpy as np

from ..base.arrays import Vector
from .arithmetic import Number
from .expressions import value_of

_LINE = 64  # The bytes in a cache line. A vector instruction that straddles two costs double.
_BLOCK = 4096  # Small arrays are cut from shared blocks of this many bytes.


class Scalars:
    """A subclass declares mutable ``float``, ``int`` and ``bool`` fields for `Storage.scalars`."""


Declared = TypeVar("Declared", bound=Scalars)


class Storage:
    """Allocates state in double precision, for compiled code."""

    _block, _used = np.zeros(0, np.uint8), 0

    def reals(self, *shape: int) -> Vector:
        """Allocate zeros that start on a cache line. They take no memory until first written."""
        size = -(-8 * prod(shape) // _LINE) * _LINE
        if self._used + size > self._block.size:
            block = np.zeros(max(size, _BLOCK) + _LINE, np.uint8)
            offset = -block.ctypes.data % _LINE
            if size >= _BLOCK:
                return np.ndarray(shape, float, block, offset)
            self._block, self._used = block, offset
        self._used += size
        return np.ndarray(shape, float, self._block, self._used - size)

    def integers(self, *shape: int) -> Vector:
        return np.zeros(shape, np.int64)

    def flags(self, *shape: int) -> Vector:
        return np.zeros(shape, bool)

    def scalars(self, declaration: type[Declared]) -> Declared:
        """A record of zeros with the declared fields."""
        return cast(Declared, np.zeros(1, _layout(cast(type, declaration)))[0])

    def number(self, value: float | str) -> Number:
        """Convert an option's value to a number. It may be an expression such as "sqrt(3)"."""
        return value_of(value, float) if isinstance(value, str) else value

    def save(self, state: Any, file: BufferedIOBase) -> None:
        """Write every leaf of `state`, without making a copy of it in memory."""
        leaves = self._distinct_leaves(state)
        file.write(self._outline(leaves))
        for leaf in leaves:
            self._write(leaf, file)

    def load(self, state: Any, file: BufferedIOBase) -> None:
        """Overwrite `state` with what `save` wrote for a state of the same structure and sizes."""
        leaves = self._distinct_leaves(state)
        outline = self._outline(leaves)
        if file.read(len(outline)) != outline:
            raise ValueError("the saved state is of another solver or size")
        for leaf in leaves:
            self._read(leaf, file)

    def _distinct_leaves(self, state: Any) -> list[Vector]:
        return list({id(leaf): leaf for leaf in self._leaves(state)}.values())

    def _leaves(self, state: Any) -> Iterator[Vector]:
        if isinstance(state, tuple):
            for member in state:
                yield from self._leaves(member)
        elif isinstance(state, np.void):
            yield cast(Vector, state.base)
        elif isinstance(state, np.ndarray) and state.size:
            yield state

    def _outline(self, leaves: list[Vector]) -> bytes:
        return repr([self._describe(leaf) for leaf in leaves]).encode()

    def _describe(self, leaf: Vector) -> object:
        return leaf.shape, leaf.dtype.descr

    def _write(self, leaf: Vector, file: BufferedIOBase) -> None:
        file.write(leaf.view(np.uint8).data)

    def _read(self, leaf: Vector, file: BufferedIOBase) -> None:
        if file.readinto(leaf.view(np.uint8).data) != leaf.nbytes:
            raise EOFError("the saved state is cut short")


@cache
def _layout(declaration: type) -> np.dtype[Any]:
    """The dtype of a record with the declared fields.

    The fields are attributes, as in NumPy's own records, but several times faster to reach.
    """

    def field(name: str) -> property:
        return property(itemgetter(name), lambda record, value: record.__setitem__(name, value))

    hints = get_type_hints(declaration)
    record = type(declaration.__name__, (np.void,), {name: field(name) for name in hints})
    return np.dtype((record, np.dtype(list(hints.items()), align=True)))
