"""Word of a long run for those who watch: where it is, for how long, and at what f."""

import socket
import threading
import time
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Vector
from ...solvers.loop.engine import Engine

_READING = 0.5  # seconds between a gauge's readings
_BATCHES = 2  # between sightings. Batches lengthen with the slots, so the driver gets few.


@dataclass(frozen=True)
class Sighting:
    position: int
    node: str
    seconds: float
    """Since this node took the run up."""
    f: float
    pause: float
    """Seconds until the next."""


class Gauge:
    """In a runner: copies the f of `engine` to the cursor.

    It has a thread, because a foreign solver cannot be paused.
    """

    def __init__(self, cursor: Vector) -> None:
        self.engine: Engine | None = None
        threading.Thread(target=self._keep_reading, args=[cursor], daemon=True).start()

    def _keep_reading(self, cursor: Vector) -> None:
        while True:
            time.sleep(_READING)
            cursor["f"] = self._read()

    def _read(self) -> float:
        engine = self.engine
        return engine.current_f() if engine else np.nan


class Lookout:
    """In a supervisor: times the run that the cursor is at."""

    def __init__(self, batch_seconds: float) -> None:
        self._position, self._since = -1, 0.0
        self._pause, self._due = _BATCHES * batch_seconds, 0.0

    def look(self, cursor: Vector, is_late: bool) -> Sighting | None:
        """What there is to tell, if it is time. A batch that ends when it should tells nothing."""
        now, seen = time.monotonic(), cursor.copy()[0]
        if seen["first"] != self._position:
            self._position, self._since = int(seen["first"]), now
        if not is_late or self._position < 0 or now < self._due:
            return None
        self._due = now + self._pause
        node, f = socket.gethostname(), float(seen["f"])
        return Sighting(self._position, node, now - self._since, f, self._pause)
