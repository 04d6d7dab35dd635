"""Seeding the global random generators, so that a user's code which draws can be replayed."""

import pickle
import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

_UNLIKELY = 0x9E3779B9  # A user's code is unlikely to choose this seed for itself.


class Seeder:
    """Seeds the global generators of NumPy and Python before each run.

    Seeding costs as much as a tiny run, and most code draws nothing, so it can be suspended. The
    caller must then be able to discard all the work done until `resume`, and the process too.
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
        """Seed the generators with 0 for the block, and then restore their earlier state."""
        before = np.random.get_state(legacy=False), random.getstate()
        np.random.seed(0)
        random.seed(0)
        try:
            yield
        finally:
            np.random.set_state(before[0])
            random.setstate(before[1])

    def suspend(self) -> None:
        """Stop seeding, unless the user's code has ever been seen to draw from the generators."""
        if not self._is_needed:
            states = _states()
            self.seed(self._last)
            self._is_needed = _states() != states
        if not self._is_needed:
            self.seed(_UNLIKELY)
            self.is_suspended, self._before = True, _states()

    def resume(self) -> bool:
        """Seed again from now on.

        Return False if the work since `suspend` drew, and must be redone.
        """
        if not self.is_suspended:
            return True
        self.is_suspended, self._is_needed = False, _states() != self._before
        return not self._is_needed


def _states() -> object:
    return pickle.dumps(np.random.get_state(legacy=False)), random.getstate()
