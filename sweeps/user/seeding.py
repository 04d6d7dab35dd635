"""Seeding the global random generators, so that a user's code which draws can be replayed."""

import os
import pickle
import random
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numpy as np

_UNLIKELY = 0x9E3779B9  # A user's code is unlikely to choose this seed for itself.
_NUMPYS_STATE, _PYTHONS_STATE = np.random.get_state, random.getstate


class Seeder:
    """Seeds the global generators of NumPy and Python before each run.

    Seeding costs as much as a tiny run, and most code draws nothing, so it can be suspended. The
    caller must then be able to discard all the work done until `resume`, and the process too.
    """

    def __init__(self) -> None:
        self.is_suspended = self._is_needed = False
        self._before: Any = None
        self._last = _UNLIKELY

    def watch(self) -> None:
        """Notice the uses of the generators that may leave their state as it was.

        Code can save the state and restore it after drawing, or can draw in a forked child. Call
        this once, before any user's code is imported.
        """
        os.register_at_fork(before=self._note_use)
        self._watch_function(np.random, "get_state")
        self._watch_function(random, "getstate")

    def _watch_function(self, module: ModuleType, name: str) -> None:
        function = getattr(module, name)

        def watched(*arguments: Any, **keywords: Any) -> Any:
            self._note_use()
            return function(*arguments, **keywords)

        watched.__module__, watched.__qualname__ = module.__name__, name  # Pickle goes by these.
        setattr(module, name, watched)

    def _note_use(self) -> None:
        self._is_needed = True

    def seed(self, seed: int) -> None:
        if not self.is_suspended:
            np.random.seed(seed % 2**32)
            random.seed(seed)
            self._last = seed

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Seed the generators with 0 for the block, and then restore their earlier state."""
        before, was_needed = (_NUMPYS_STATE(legacy=False), _PYTHONS_STATE()), self._is_needed
        np.random.seed(0)
        random.seed(0)
        try:
            yield
        finally:
            np.random.set_state(before[0])
            random.setstate(before[1])
            self._is_needed = was_needed

    def suspend(self) -> None:
        """Stop seeding, unless the user's code has ever been seen to use the generators."""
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
        self.is_suspended, self._is_needed = False, self._is_needed or _states() != self._before
        return not self._is_needed


def _states() -> object:
    return pickle.dumps(_NUMPYS_STATE(legacy=False)), _PYTHONS_STATE()
