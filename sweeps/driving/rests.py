"""Pausing where we have failed to set runs up, as on a disk that is full for a moment.

Such a failure is never a run's result. The runs wait again, and the place rests for a while.
"""

import math
import time
from collections import Counter
from collections.abc import Callable

from ..errors import SweepError

LOCAL_PATIENCE, CLUSTER_PATIENCE = 60.0, 900.0
"""The sweep stops if nothing but such failures have come for this many seconds."""
_LONGEST_REST = 60.0
_HOPELESS = 5  # A place that fails this often in a row, while others work, is at fault.


class Rests:
    """A *place* is the name of a node, or is empty where dask chooses the worker."""

    def __init__(self, patience: float, tell: Callable[[str], None]) -> None:
        self._patience, self._tell = patience, tell
        self._rounds, self._until = Counter[str](), dict[str, float]()
        self._outdone = set[str]()
        """The failing places since whose first failure some other place has given results."""
        self._since = math.inf

    def is_resting(self, place: str) -> bool:
        return time.monotonic() < self._until.get(place, 0)

    def is_hopeless(self, place: str) -> bool:
        return self._rounds[place] >= _HOPELESS and place in self._outdone

    def note_results(self, place: str) -> None:
        del self._rounds[place]
        self._outdone, self._since = set(self._rounds), math.inf

    def note_failure(self, place: str, cause: str, is_busy: bool) -> None:
        """Rest the place, or stop the sweep. It goes on for as long as it `is_busy` with runs."""
        now = time.monotonic()
        self._since = min(self._since, now)
        if now - self._since >= self._patience and not is_busy:
            raise SweepError(
                f"{cause} Every stored result is safe. Make room or mend that, and run the sweep "
                "again."
            )
        if place not in self._until:
            self._tell(f"{cause} Its runs will be tried again.")
        if not self.is_resting(place):  # All its slots meet the same trouble, which counts once.
            pause = min(2 ** self._rounds[place], _LONGEST_REST, self._patience / 8)
            self._until[place] = now + pause
            self._rounds[place] += 1
