"""Names for the types of arrays, which say how many dimensions a function expects."""

from typing import Any

from numpy.typing import NDArray

Vector = NDArray[Any]
Matrix = NDArray[Any]
