"""Passes over vectors: in one thread, or for long vectors in several.

A long vector is divided into stripes by its size alone. Each stripe has sums of its own, which are
then added in order, so the result is the same for any number of threads.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from ..base.arrays import Vector
from .arithmetic import total
from .marks import component, inline_kernel
from .storage import Storage
from .threads import MOST_THREADS, cut, given_threads, in_threads

TILE = 4096
"""Loops that use the same vectors take this many coordinates at a time, to stay in the cache."""
LONG = 1 << 17
"""A vector of this size or more is long: it takes a megabyte, so memory limits a pass's speed."""
_STRIPE = 4 * TILE  # the fewest numbers in a stripe
_STRIPES_A_THREAD = 4  # A thread is worth starting only for at least this many stripes.

Work: TypeAlias = Callable[..., None]
"""A kernel ``work(stripe, first, last, *arguments)`` that works on ``[first:last]``."""
Loop: TypeAlias = Callable[..., Any]
"""A `lanewise` kernel."""
Arguments: TypeAlias = tuple[Any, ...]


@component
class Undivided(NamedTuple):
    """Stands in for `Stripes` on a short vector: one stripe, one thread and no overhead."""

    size: int

    def share(self, work: Work, arguments: Arguments) -> None:
        work(0, 0, self.size, *arguments)

    def apply(self, loop: Loop, arguments: Arguments) -> None:
        loop(*arguments)

    def sum(self, loop: Loop, arguments: Arguments) -> float:
        result: float = loop(*arguments)
        return result


@component
class Stripes(NamedTuple):
    """Divides the indices below `size` into stripes, which `threads` threads share."""

    size: int
    width: int
    """The number of indices in one stripe."""
    threads: int
    sums: Vector
    """Room for the sum of each stripe."""

    def share(self, work: Work, arguments: Arguments) -> None:
        """Do `work` on every stripe."""
        in_threads(self.threads, _take_stripes, (self, work, arguments))

    def apply(self, loop: Loop, arguments: Arguments) -> None:
        """Run ``loop(*arguments)``, stripe by stripe."""
        self.share(_apply, (loop, arguments))

    def sum(self, loop: Loop, arguments: Arguments) -> float:
        """Run ``loop(*arguments)`` stripe by stripe, and add up the sums that it returns."""
        self.share(_sum, (loop, arguments, self.sums))
        return total(self.sums)


@inline_kernel
def _take_stripes(thread: int, stripes: Stripes, work: Work, arguments: Arguments) -> None:
    count = stripes.sums.size
    for stripe in range(thread * count // stripes.threads, (thread + 1) * count // stripes.threads):
        first = stripe * stripes.width
        work(stripe, first, min(first + stripes.width, stripes.size), *arguments)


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
    """Divide the rows of an n by n matrix into stripes."""
    return _divide(n, -(-4 * _STRIPE // n), storage)
