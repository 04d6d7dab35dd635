"""The results of some runs, in columns. They have this one form from a runner to the store."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.status import Status
from . import failures
from .schema import ATTEMPTS, FAILURE

TEXT = np.dtypes.StringDType()


@dataclass
class Results:
    count: int
    scalars: dict[str, Vector]
    """A column for the status, the failure and any other numbers that the schema has. A column
    may have a single value, which then stands for all the runs."""
    records: dict[str, tuple[Vector, Matrix]] = field(default_factory=dict)
    """For each recorded name or output: which of the runs have it, and their values."""
    tracebacks: dict[int, str] = field(default_factory=dict)
    """The text for each number in the column of failures."""

    @classmethod
    def of_lost_run(cls, status: Status, traceback: str = "") -> Self:
        """Return the result of a run that could not report for itself."""
        text = failures.shorten(traceback)
        number = failures.number(text)
        scalars = {"status": np.array([status], np.int8), FAILURE: np.array([number])}
        return cls(1, scalars, {}, {number: text} if text else {})

    @classmethod
    def joined(cls, pieces: Sequence["Results"]) -> Self:
        scalars, records = {}, {}
        for name, some in {k: v for piece in pieces for k, v in piece.scalars.items()}.items():
            blank = 1 if name == ATTEMPTS else blank_of(some.dtype)
            scalars[name] = np.concatenate([piece.column(name, blank) for piece in pieces])
        firsts = np.cumsum([0, *(piece.count for piece in pieces)]).tolist()
        for name in dict.fromkeys(name for piece in pieces for name in piece.records):
            placed = zip(firsts, pieces, strict=False)
            found = [(at, *piece.records[name]) for at, piece in placed if name in piece.records]
            having = np.concatenate([at + which for at, which, _ in found])
            records[name] = having, stack([values for _, _, values in found])
        tracebacks = {n: text for piece in pieces for n, text in piece.tracebacks.items()}
        return cls(firsts[-1], scalars, records, tracebacks)

    @property
    def record_bytes(self) -> int:
        """Roughly the memory that the records take. NumPy's own count leaves out text."""
        columns = [values for _, values in self.records.values()]
        texts = (np.strings.str_len(values).sum() for values in columns if values.dtype.kind == "T")
        return int(sum(texts)) + sum(values.nbytes for values in columns)

    def column(self, name: str, blank: Any = np.nan) -> Vector:
        """Return a scalar for every run. It is `blank` if the runs did not give it."""
        found = self.scalars.get(name, blank)
        return found if np.shape(found) == (self.count,) else np.broadcast_to(found, self.count)

    def selected(self, wanted: Vector) -> "Results":
        """Return the results of the runs that the mask `wanted` picks."""
        if wanted.all():
            return self
        renumbered = np.cumsum(wanted) - 1
        scalars = {name: self.column(name)[wanted] for name in self.scalars}
        records = {
            name: (renumbered[having[wanted[having]]], values[wanted[having]])
            for name, (having, values) in self.records.items()
        }
        return Results(int(wanted.sum()), scalars, records, self.tracebacks)

    def narrowed(self) -> Self:
        """Return the same results in as few bytes as is quick, since one driver takes in all."""
        return replace(self, scalars={name: _narrowed(c) for name, c in self.scalars.items()})


def blank_of(dtype: np.dtype[Any]) -> Any:
    """Return what stands in a column of this type for a number that a run did not give."""
    return dtype.type(np.nan if dtype.kind == "f" else -1)


def _narrowed(column: Vector) -> Vector:
    bits = column.view(f"i{column.itemsize}")
    least, most = int(bits.min()), int(bits.max())
    if least == most:
        return column[:1].copy()
    if column.dtype.kind == "i":
        return column.astype(np.min_scalar_type(min(least, -most - 1)), copy=False)
    return column


def stack(columns: Sequence[Matrix], rank: int = 0) -> Matrix:
    """Join columns of numbers, or of arrays, which are padded with blanks to the largest.

    Each value gets at least `rank` dimensions.
    """
    ndim = max(1 + rank, *(column.ndim for column in columns))
    blocks = [c if c.ndim == ndim else c[(..., *[None] * (ndim - c.ndim))] for c in columns]
    if len({block.shape[1:] for block in blocks}) == 1:
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
    row = np.max([block.shape[1:] for block in blocks], axis=0)
    blank = np.array("", TEXT) if blocks[0].dtype == TEXT else np.nan
    joined, at = np.full((sum(map(len, blocks)), *row), blank), 0
    for block in blocks:
        joined[(slice(at, at + len(block)), *corner(block))] = block
        at += len(block)
    return joined


def corner(values: Matrix) -> tuple[Any, ...]:
    """Return the slices that put each of `values` in the corner of a larger array."""
    return tuple(map(slice, values.shape[1:]))
