"""Joining recorded values, which may be vectors of different lengths."""

from collections.abc import Sequence

import numpy as np

from ...kernels.arithmetic import Matrix


def stack(columns: Sequence[Matrix], as_rows: bool = False) -> Matrix:
    """Join columns of numbers, or of rows, which are padded with NaN to the longest."""
    if not as_rows and all(column.ndim == 1 for column in columns):
        return np.concatenate(columns)
    blocks = [column[:, None] if column.ndim == 1 else column for column in columns]
    if len(blocks) == 1:
        return blocks[0]
    joined = np.full((sum(map(len, blocks)), max(block.shape[1] for block in blocks)), np.nan)
    at = 0
    for block in blocks:
        joined[at : at + len(block), : block.shape[1]] = block
        at += len(block)
    return joined
