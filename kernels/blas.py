"""Keeps the two BLAS libraries of NumPy's and SciPy's wheels from slowing each other.

Each has a thread for every core, and those spin for a while after a call. So code that goes back
and forth between the two runs several times slower than on one thread.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _of_scipy() -> Any:
    """SciPy's own BLAS library, or None if SciPy shares NumPy's, as in conda's builds."""
    import_module("scipy.linalg")
    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    return next((one for one in libraries if Path(one.filepath).parent.name == "scipy.libs"), None)


@contextmanager
def scipy_in_one_thread() -> Iterator[None]:
    """Limit SciPy's BLAS to one thread within the block, which must not call users' code.

    Several Python threads may be in such a block at once. One that finds the limit already set
    changes nothing, so it cannot leave the limit behind when it ends.
    """
    library = _of_scipy()
    if library is None or (count := library.get_num_threads()) == 1:
        yield
        return
    library.set_num_threads(1)
    try:
        yield
    finally:
        library.set_num_threads(count)
