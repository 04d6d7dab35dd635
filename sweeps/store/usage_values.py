"""The values of the usage, from the numbers that a store has."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...base.arrays import Vector
from .ledger import Origin, read_origins
from .schema import ATTEMPTS, BEGAN, CPU_SECONDS, ORIGIN, PEAK_MEMORY
from .store import Store

ARRAYS = dict.fromkeys(("host", "job"), ORIGIN) | {
    "began": BEGAN,
    "cpu_seconds": CPU_SECONDS,
    "peak_memory": PEAK_MEMORY,
    "attempts": ATTEMPTS,
    "commit": ORIGIN,
}
"""For each variable of `open_usage`, the array of the store that it comes from."""


def read_usage(store: Store, name: str, cells: Vector) -> Vector:
    """Return a variable of `open_usage` in some cells, whose runs must have ended."""
    origins = read_origins(store.path) if ARRAYS[name] == ORIGIN else {}
    return np.asarray(shown_usage(name, origins, store.read(ARRAYS[name], cells)))


def shown_usage(name: str, origins: Mapping[int, Origin], stored: Vector) -> Any:
    """Turn the numbers of a store's array into the values of the variable `name`."""
    if name in Origin._fields:
        numbers = sorted(known := {0: Origin(), **origins})
        at = np.searchsorted(numbers, np.where(np.isin(stored, numbers), stored, 0))
        return np.array([getattr(known[number], name) for number in numbers])[at]
    if name == "began":
        return (stored * 1e6).astype("datetime64[us]").astype("datetime64[ns]")
    return np.where(stored > 0, stored, np.nan) if name == "attempts" else stored.astype(float)
