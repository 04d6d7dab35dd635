"""The status of a sweep, made cheap enough to ask for every second."""

import math
import threading
import time
from pathlib import Path

from ..store.disk import stamp
from ..store.lock import live_owner
from ..store.manifest import read_manifest
from ..store.schema import PRIVATE
from .following import is_from, status
from .progress import Snapshot, published

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0


class Follower:
    """Follows one sweep.

    It reads the driver's saved snapshot at every call. The queue and the store's runs cost more to
    read, so it reads them ever more rarely while the driver stays the same.
    """

    def __init__(self, path: Path) -> None:
        read_manifest(path)
        self._path, self._lock = path, threading.Lock()
        self._driver, self._due, self._pause = object(), -math.inf, _FIRST_PAUSE

    def snapshot(self) -> Snapshot:
        """Return what `status` does, with the keys ``timeline`` and ``has_ended`` added."""
        with self._lock:
            owner, saved = live_owner(self._path), published(self._path)
            is_live = is_from(owner, saved)
            driver = (owner.token, is_live) if owner else stamp(self._path / PRIVATE / "state.json")
            if driver != self._driver:
                self._driver, self._due, self._pause = driver, -math.inf, _FIRST_PAUSE
            if time.monotonic() >= self._due:
                self._status = status(self._path)
                self._due = time.monotonic() + self._pause
                self._pause = min(1.5 * self._pause, _LONGEST_PAUSE)
            found = self._status
        if is_live:
            found = saved | {key: found[key] for key in ("jobs", "notices")}
        is_leaving = any((j["role"], j["state"]) == ("driver", "running") for j in found["jobs"])
        has_ended = found["state"] in ("finished", "stopped") and not (owner or is_leaving)
        return found | {"timeline": saved.get("timeline", []), "has_ended": has_ended}
