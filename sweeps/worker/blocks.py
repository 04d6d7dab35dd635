"""Joining the many messages of a runner into a few, for the driver."""

from collections.abc import Sequence

import numpy as np

from ...base.arrays import Vector
from ...solvers.loop.engine import RESULT
from ..store.failures import FAILURE
from ..store.rows import stack
from .messages import Block, Rows


def as_blocks(messages: Sequence[Rows]) -> list[Block]:
    """News of a file begins a block, so that the driver hears of every version that was read."""
    groups: list[list[Rows]] = []
    for rows in messages:
        if not groups or rows.files or rows.first != groups[-1][-1].last:
            groups.append([])
        groups[-1].append(rows)
    return list(map(_joined, groups))


def _joined(group: list[Rows]) -> Block:
    first = group[0].first
    columns = {
        name: np.concatenate([rows.table[name] for rows in group]) for name in RESULT.names or ()
    }
    with np.errstate(invalid="ignore"):
        columns["gap"] = np.concatenate([rows.table["f"] - rows.f_min for rows in group])
    columns[FAILURE] = np.concatenate([np.full(len(rows.table), rows.failure) for rows in group])
    records = {}
    for name in {name: None for rows in group for name in rows.records}:
        found = [(rows.first, *rows.records[name]) for rows in group if name in rows.records]
        having = np.concatenate([at - first + which for at, which, _ in found])
        records[name] = having, stack([values for _, _, values in found])
    return Block(
        first,
        group[-1].last,
        {name: _narrowed(column) for name, column in columns.items()},
        {number: text for rows in group for number, text in rows.tracebacks.items()},
        records,
        group[0].files,
        [name for rows in group for name in rows.checkpoints],
    )


def _narrowed(column: Vector) -> Vector:
    bits = column.view(f"i{column.itemsize}")
    least, most = int(bits.min()), int(bits.max())
    if least == most:
        return column[:1].copy()
    if column.dtype.kind == "i":
        return column.astype(np.min_scalar_type(min(least, -most - 1)), copy=False)
    return column
