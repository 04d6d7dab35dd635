"""How often each setting of a sweep is run, and with which seeds."""

import numpy as np

from .arrays import Vector
from .options import Options, Whole, option


class Repeats(Options):
    """The keys of [start] that every kind of run has."""

    count: Whole = option(1, "How many starts.", ge=1)
    seed: Whole = option(0, "Which random starts.", ge=0)

    def seeds(self, first: int, count: int) -> Vector:
        """A seed for each of `count` starts from number `first` on, by SplitMix64's mixing."""
        offset = np.uint64((self.seed * 0xD1B54A32D192ED03 + 1) % 2**64)
        z = (np.arange(first, first + count, dtype=np.uint64) + offset) * _GOLDEN
        z = (z ^ (z >> 30)) * _MIX[0]
        z = (z ^ (z >> 27)) * _MIX[1]
        return np.asarray((z ^ (z >> 31)) >> 1, np.int64)


_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
