"""News of long runs for the sweep's page: where each is, for how long, and at what f."""

import socket
import time
from dataclasses import dataclass

from ...base.arrays import Vector


@dataclass(frozen=True)
class LongRun:
    """How a run that outlasts its batch stands."""

    position: int
    node: str
    seconds: float
    """How long ago this node took the run up."""
    f: float
    pause: float
    """The seconds until the driver is told again."""


class LongRunTimer:
    """Times, for a supervisor, the run that its runner's cursor is at."""

    def __init__(self, pause: float) -> None:
        self._position, self._since = -1, 0.0
        self._pause, self.due = pause, 0.0

    @property
    def seconds(self) -> float:
        """How long the run has been seen for, or 0 if none has begun."""
        return time.monotonic() - self._since if self._position >= 0 else 0.0

    def look(self, cursor: Vector, is_late: bool) -> LongRun | None:
        """Return news for the driver if the batch is late and enough time has passed."""
        now, seen = time.monotonic(), cursor.copy()[0]
        if seen["first"] != self._position:
            self._position, self._since = int(seen["first"]), now
        if not is_late or self._position < 0 or now < self.due:
            return None
        self.due = now + self._pause
        node, f = socket.gethostname(), float(seen["f"])
        return LongRun(self._position, node, now - self._since, f, self._pause)
