"""Passes over vectors: in one thread, or for long vectors in several.

A long vector is divided into stripes by its size alone. Each stripe has sums of its own, which are
then added in order, so the result is the same for any number of threads.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from ..base.arrays import Vector
from .arithmetic import total
from .marks import inline_kernel, part
from .storage import Storage
from .threads import MOST_THREADS, cut, given_threads, in_threads

TILE = 4096
"""Coordinates handled at a time, where several loops use them while they are in the cache."""
LONG = 1 << 17
"""From this size on a vector takes a megabyte, and a pass costs what its memory traffic does."""
_STRIPE = 4 * TILE  # the fewest numbers in a stripe
_STRIPES_A_THREAD = 4  # the fewest that repay the start of a thread

Task: TypeAlias = Callable[..., None]
"""A kernel ``task(stripe, first, last, *arguments)`` that works on ``[first:last]``."""
Loop: TypeAlias = Callable[..., Any]
"""A `lanewise` kernel."""
Arguments: TypeAlias = tuple[Any, ...]


@part
class Undivided(NamedTuple):
    """`Stripes` with one thread and one stripe, which costs nothing."""

    size: int

    def share(self, task: Task, arguments: Arguments) -> None:
        task(0, 0, self.size, *arguments)

    def apply(self, loop: Loop, arguments: Arguments) -> None:
        loop(*arguments)

    def sum(self, loop: Loop, arguments: Arguments) -> float:
        result: float = loop(*arguments)
        return result


@part
class Stripes(NamedTuple):
    size: int
    width: int
    """Of a stripe."""
    threads: int
    sums: Vector
    """One for each stripe."""

    def share(self, task: Task, arguments: Arguments) -> None:
        """Do `task` on every stripe."""
        in_threads(self.threads, _take_stripes, (self, task, arguments))

    def apply(self, loop: Loop, arguments: Arguments) -> None:
        """``loop(*arguments)``."""
        self.share(_apply, (loop, arguments))

    def sum(self, loop: Loop, arguments: Arguments) -> float:
        """``loop(*arguments)``, for a loop that returns one sum."""
        self.share(_sum, (loop, arguments, self.sums))
        return total(self.sums)


@inline_kernel
def _take_stripes(thread: int, stripes: Stripes, task: Task, arguments: Arguments) -> None:
    count = stripes.sums.size
    for stripe in range(thread * count // stripes.threads, (thread + 1) * count // stripes.threads):
        first = stripe * stripes.width
        task(stripe, first, min(first + stripes.width, stripes.size), *arguments)


@inline_kernel
def _apply(stripe: int, first: int, last: int, loop: Loop, arguments: Arguments) -> None:
    loop(*cut(arguments, first, last))


@inline_kernel
def _sum(stripe: int, first: int, last: int, loop: Loop, arguments: Arguments, out: Vector) -> None:
    out[stripe] = loop(*cut(arguments, first, last))


def is_long(n: int) -> bool:
    return n >= LONG


def _width(size: int, least: int) -> int:
    return least * -(-size // (least * _STRIPES_A_THREAD * MOST_THREADS))


def _divide(size: int, least_width: int, storage: Storage) -> Stripes:
    width = _width(size, least_width)
    count = -(-size // width)
    worthwhile = count // _STRIPES_A_THREAD
    threads = min(given_threads(), worthwhile) if worthwhile > 1 else 1
    return Stripes(size, width, threads, storage.reals(count))


def stripe_count(n: int) -> int:
    """How many stripes `for_vectors` makes."""
    return -(-n // _width(n, _STRIPE)) if is_long(n) else 1


def for_vectors(n: int, storage: Storage) -> Undivided | Stripes:
    return _divide(n, _STRIPE, storage) if is_long(n) else Undivided(n)


def for_rows(n: int, storage: Storage) -> Stripes:
    """Stripes that are rows of an n by n matrix."""
    return _divide(n, -(-4 * _STRIPE // n), storage)
