"""Telling a file's age by the clock that dated it, since a file server's may differ from ours."""

import os
import tempfile
import time
from pathlib import Path


def file_clock(folder: Path) -> float:
    """Return the date that a file written in `folder` now would get, or raise `OSError`."""
    with tempfile.TemporaryFile(dir=folder, prefix=".wolfepack-") as probe:
        return os.fstat(probe.fileno()).st_mtime


class Stopwatch:
    """Tells whether a file has been written since the stopwatch was made."""

    def __init__(self) -> None:
        self._began = time.monotonic()
        self._began_on: dict[int, float] = {}
        """For each file system, the time on its clock at which the stopwatch was made."""

    def saw_written(self, path: Path) -> bool:
        """True if `path` has certainly been written since the stopwatch was made.

        Anyone can set a file's time of modification, so its time of change must agree.
        """
        try:
            found, now = path.stat(), file_clock(path.resolve().parent)
        except OSError:  # Where we cannot write, neither can a program that we have started.
            return False
        began = self._began_on.setdefault(found.st_dev, now - (time.monotonic() - self._began))
        return all(began <= date <= now for date in (found.st_mtime, found.st_ctime))
