"""The random numbers behind random instances and standard starts."""

import numpy as np


def generator(*key: int) -> np.random.RandomState:
    """A stream named by `key`. NumPy freezes `RandomState`, so it is the same in every version."""
    return np.random.RandomState(np.random.PCG64(key))
