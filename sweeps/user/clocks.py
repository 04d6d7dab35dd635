"""The age of a file, by the clock that dated it. A file server's may differ from this machine's."""

import os
import tempfile
import time
from pathlib import Path


def file_clock(folder: Path) -> float:
    """The date that a file written in `folder` now would get. Raises `OSError` if none can be."""
    with tempfile.TemporaryFile(dir=folder, prefix=".wolfepack-") as probe:
        return os.fstat(probe.fileno()).st_mtime


class Stopwatch:
    """Runs from its construction, and tells which files have been written since."""

    def __init__(self) -> None:
        self._began = time.monotonic()
        self._began_on: dict[int, float] = {}
        """The same moment by the clock of each file system."""

    def saw_written(self, path: Path) -> bool:
        """In doubt it says no. A date can be set at will, so the time of change must agree."""
        try:
            found, now = path.stat(), file_clock(path.resolve().parent)
        except OSError:  # where we cannot write, neither can a program that we have started
            return False
        began = self._began_on.setdefault(found.st_dev, now - (time.monotonic() - self._began))
        return all(began <= date <= now for date in (found.st_mtime, found.st_ctime))
