"""Makes kernels, and the methods of components, callable from compiled code."""

import numba

from ..marks import FUNCTIONS

_NEWEST_TESTED = (0, 68)
KNOWS_INTERNALS = tuple(map(int, numba.__version__.split(".")[:2])) <= _NEWEST_TESTED
"""Whether this version of numba is one whose internals we have tested.

A later version may have changed them in a way that still compiles, but gives wrong results.
"""

if KNOWS_INTERNALS:
    from .internals import LOCK, only_loading, register
else:
    from .public import LOCK, only_loading, register  # type: ignore[assignment]

__all__ = ["KNOWS_INTERNALS", "LOCK", "only_loading", "register_kernels"]


def register_kernels() -> None:
    """Make every kernel marked so far callable from compiled code."""
    for function in FUNCTIONS:
        register(function)
