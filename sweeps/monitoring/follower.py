"""The status of a sweep, for one who asks every second."""

import math
import threading
import time
from pathlib import Path

from ..store.disk import stamp
from ..store.lock import live_owner
from ..store.manifest import read_manifest
from ..store.schema import PRIVATE
from .following import status
from .progress import Snapshot, published

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0


class Follower:
    """Reads the driver's account each time, but the queue and the runs ever more rarely."""

    def __init__(self, path: Path) -> None:
        read_manifest(path)
        self._path, self._lock = path, threading.Lock()
        self._driver, self._due, self._pause = object(), -math.inf, _FIRST_PAUSE

    def snapshot(self) -> Snapshot:
        """As `status`, with the `timeline`, and whether the sweep `has_ended` for good."""
        with self._lock:
            owner, told = live_owner(self._path), published(self._path)
            is_live = bool(owner and (told.get("host"), told.get("pid")) == (owner.host, owner.pid))
            driver = (owner.token, is_live) if owner else stamp(self._path / PRIVATE / "state.json")
            if driver != self._driver:
                self._driver, self._due, self._pause = driver, -math.inf, _FIRST_PAUSE
            if time.monotonic() >= self._due:
                self._status = status(self._path)
                self._due = time.monotonic() + self._pause
                self._pause = min(1.5 * self._pause, _LONGEST_PAUSE)
            found = self._status
        if is_live:
            found = told | {key: found[key] for key in ("jobs", "notices")}
        is_leaving = any((j["role"], j["state"]) == ("driver", "running") for j in found["jobs"])
        has_ended = found["state"] in ("finished", "stopped") and not (owner or is_leaving)
        return found | {"timeline": told.get("timeline", []), "has_ended": has_ended}
