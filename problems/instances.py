"""The random numbers behind random instances and standard starts."""

import numpy as np

from .interface.errors import InputError

_MOST_NUMBERS = 2**28


def generator(*key: int) -> np.random.RandomState:
    """A stream named by `key`. NumPy freezes `RandomState`, so it is the same in every version."""
    return np.random.RandomState(np.random.PCG64(key))


def check_size(numbers: float, options: str) -> None:
    """Refuse an instance that would exhaust memory while a sweep is still being planned."""
    if numbers > _MOST_NUMBERS:
        raise InputError(
            f"the instance would hold {numbers:.3g} numbers, and the limit is "
            f"{_MOST_NUMBERS:.3g}. Lower {options}."
        )
