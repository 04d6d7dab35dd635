"""Names for the types of arrays, which say how many dimensions a function expects."""

from typing import Any

from numpy.typing import NDArray

Vector = NDArray[Any]
Matrix = NDArray[Any]
Sparse = Any
"""One of scipy's sparse arrays. They have no type annotations, and are slow to import."""


def dense(matrix: Matrix | Sparse) -> Matrix:
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix
