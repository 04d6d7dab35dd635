"""Runs kernels in Python so that they give exactly the bits that their machine code gives.

Only sums can differ, so a `lanewise` kernel is run on whole vectors, and its terms are added in the
order that ``compiler/lanes`` emits.
"""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

WIDTH = 4  # A vector instruction takes this many doubles.
CHAINS = 4  # This many independent running sums hide the latency of an addition.

IS_ON = ContextVar("IS_ON", default=False)


def as_compiled(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function` in Python, with every sum added in the order that compiled code uses."""
    token = IS_ON.set(True)
    try:
        with np.errstate(all="ignore"):
            return function(*arguments)
    finally:
        IS_ON.reset(token)


def chain_count(sums: int) -> int:
    """How many independent running totals to keep for each sum, in a loop with `sums` sums.

    A loop with many sums gets one each: those already hide the latency, and fill the registers.
    """
    return CHAINS if sums <= CHAINS else 1


class _WholeVector:
    """Stands in for a vector. Its only element is all of `vector`, so one turn does the loop."""

    size = 1

    def __init__(self, vector: Any) -> None:
        self._vector = vector

    def __getitem__(self, i: int) -> Any:
        return self._vector.copy()

    def __setitem__(self, i: int, values: Any) -> None:
        self._vector[:] = values


def in_lanes(loop: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """Run a `lanewise` loop on whole vectors, and add up its terms as compiled code would."""
    vectors = [each for each in arguments if isinstance(each, np.ndarray)]
    if not all(v.ndim == 1 and v.flags.contiguous and v.dtype.char in "d?" for v in vectors):
        return loop(*arguments)
    size = vectors[-1].size
    terms = loop(*[_WholeVector(a[:size]) if isinstance(a, np.ndarray) else a for a in arguments])
    if isinstance(terms, tuple):
        return tuple(_total(each, chain_count(len(terms))) for each in terms)
    return None if terms is None else _total(terms, CHAINS)


def _total(terms: Any, chains: int) -> Any:
    chained, whole = (terms.size - terms.size % step for step in (chains * WIDTH, WIDTH))
    wide = _running(terms[:chained].reshape(-1, chains, WIDTH))
    wide = _pairwise(*wide) if chains > 1 else wide[0]
    for vector in terms[chained:whole].reshape(-1, WIDTH):
        wide = wide + vector
    return _pairwise(*wide) + (0.0 + _running(terms[whole:]))


def _running(terms: Any) -> Any:
    """Add `terms` strictly from first to last, which NumPy's `sum` does not."""
    return terms.cumsum(axis=0)[-1] if len(terms) else terms.sum(axis=0)


def _pairwise(a: Any, b: Any, c: Any, d: Any) -> Any:
    return (a + b) + (c + d)
