"""Choosing the shape of an array's chunks."""

import math
from collections.abc import Iterable, Sequence

_MOST_INTERLEAVED = 4


def interleaved(extents: Sequence[int], shape: Sequence[int]) -> int:
    """Return how many chunks of these extents a short range of consecutive cells can touch."""
    lengths = list(zip(extents, shape, strict=True))
    split = next((d for d, both in enumerate(lengths) if min(both) > 1), len(shape))
    return math.prod(-(-length // extent) for extent, length in lengths[split + 1 :])


def chunk_shape(
    shape: Sequence[int], cells: int, liked: Iterable[Sequence[int]] = ()
) -> tuple[int, ...]:
    """Return a shape of about `cells` cells that are consecutive in C order.

    Such a shape has whole last dimensions, and splits one. A `liked` shape is preferred if it is of
    about that size, and if a commit of consecutive cells would rewrite only a few such chunks.
    """
    for old in liked:
        is_near = min(cells, math.prod(shape)) / 4 <= math.prod(old) <= 2 * cells
        if len(old) == len(shape) and is_near and interleaved(old, shape) <= _MOST_INTERLEAVED:
            return tuple(old)
    extents = []
    for length in reversed(shape):
        pieces = math.ceil(length / max(cells, 1))
        extents.append(math.ceil(length / pieces))
        cells = cells // length if pieces == 1 else 1
    return tuple(reversed(extents))
