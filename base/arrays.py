"""Names for the types of arrays, which say how many dimensions they have, and small helpers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[Any]
Matrix = NDArray[Any]
Sparse = Any
"""One of scipy's sparse arrays. They have no type annotations, and are slow to import."""


def dense(matrix: Matrix | Sparse) -> Matrix:
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


def norm(a: Vector) -> np.float64:
    """The same as `np.linalg.norm`, at a fraction of the cost for a short vector."""
    root: np.float64 = np.sqrt(a.dot(a))
    return root
