"""Joining recorded values, which may be arrays of different shapes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...base.arrays import Matrix

TEXT = np.dtypes.StringDType()


def stack(columns: Sequence[Matrix], rank: int = 0) -> Matrix:
    """Join columns of numbers, or of arrays, which are padded with NaN to the largest.

    Each value gets at least `rank` dimensions.
    """
    ndim = max(rank + 1, *(column.ndim for column in columns))
    blocks = [column.reshape(column.shape + (1,) * (ndim - column.ndim)) for column in columns]
    if len({block.shape[1:] for block in blocks}) == 1:
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
    row = np.max([block.shape[1:] for block in blocks], axis=0)
    joined, at = np.full((sum(map(len, blocks)), *row), np.nan), 0
    for block in blocks:
        joined[(slice(at, at + len(block)), *corner(block))] = block
        at += len(block)
    return joined


def corner(values: Matrix) -> tuple[Any, ...]:
    """Where each of `values` lies within a larger array."""
    return tuple(map(slice, values.shape[1:]))
