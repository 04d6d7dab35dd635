"""Seeding the global random generators, so that a user's code which draws can be replayed."""

import pickle
import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

_UNLIKELY = 0x9E3779B9  # a seed that no code will come back to by seeding for itself


class Seeder:
    """Seeding costs as much as a tiny run and most code draws nothing, so it can be suspended.

    Whoever suspends it must be able to discard the work done until `resume`, and the process too.
    """

    def __init__(self) -> None:
        self.is_suspended = self._is_needed = False
        self._before: Any = None
        self._last = _UNLIKELY

    def seed(self, seed: int) -> None:
        if not self.is_suspended:
            np.random.seed(seed % 2**32)
            random.seed(seed)
            self._last = seed

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Seed with 0 for the block, and then go on as if it had not been."""
        before = np.random.get_state(legacy=False), random.getstate()
        np.random.seed(0)
        random.seed(0)
        try:
            yield
        finally:
            np.random.set_state(before[0])
            random.setstate(before[1])

    def suspend(self) -> None:
        """Unless the code has been seen to draw, as it may have since it was last seeded."""
        if not self._is_needed:
            states = _states()
            self.seed(self._last)
            self._is_needed = _states() != states
        if not self._is_needed:
            self.seed(_UNLIKELY)
            self.is_suspended, self._before = True, _states()

    def resume(self) -> bool:
        """Whether the work done meanwhile stands, having drawn nothing."""
        if not self.is_suspended:
            return True
        self.is_suspended, self._is_needed = False, _states() != self._before
        return not self._is_needed


def _states() -> object:
    return pickle.dumps(np.random.get_state(legacy=False)), random.getstate()
