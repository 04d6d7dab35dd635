"""Saving a long run, so that it goes on in the next job and ends as it would have unbroken."""

import os
import pickle
import signal
import stat
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from ....base import uncached
from ...store import disk
from ...user.files import FileLog
from .setting import LoadedSetting

SLICE = 0.25
"""A run advances for this many seconds between looks at the clock and at signals."""
_FIRST, _LONGEST = 4.0, 60.0
"""The seconds between checkpoints double from the first number up to the second."""
_COST = 0.05  # Checkpoints may take at most this share of a run's time.
_SEAL = b"whole"


def resume(loaded: LoadedSetting, path: Path, file_log: FileLog) -> bool:
    """Take up the run that has just been begun from `path`. If False, it must be begun again."""
    with suppress(Exception), uncached.reaching(path), path.open("rb") as file:
        # Unpickling runs code. Others who may write in the folder could also rename our files.
        if not _is_ours_alone(file) or file.readline() != f"{path.name}\n".encode():
            return False
        history, inputs = pickle.load(file)
        if not file_log.are_unchanged(inputs):
            return False
        loaded.engine.load(file)
        if file.read() == _SEAL:
            if loaded.history:
                vars(loaded.history).update(history)
            return True
    return False


def _is_ours_alone(file: BinaryIO) -> bool:
    found = os.fstat(file.fileno())
    return found.st_uid == os.geteuid() and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def finish(loaded: LoadedSetting, path: Path, scratch: Path, file_log: FileLog) -> None:
    """Advance the run to its end, saving it now and then, before the job ends, and on SIGTERM."""
    terminated: list[bool] = []
    signal.signal(signal.SIGTERM, lambda *_: terminated.append(True))
    job_end = float(os.environ.get("WOLFEPACK_JOB_END") or "inf")
    interval, took, last = _FIRST, 0.0, time.time()
    try:
        while not loaded.engine.advance(SLICE):
            now = time.time()
            closing = last < job_end - 2 * took - 5 <= now
            if terminated or closing or now - last >= interval:
                _save(loaded, path, scratch, file_log)
                last = time.time()
                took = last - now
                interval = max(min(2 * interval, _LONGEST), took / _COST)
            if terminated:
                break
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if terminated:
            signal.raise_signal(signal.SIGTERM)


def _save(loaded: LoadedSetting, path: Path, scratch: Path, file_log: FileLog) -> None:
    # On a full disk the run goes on, with its last checkpoint or none.
    with suppress(OSError, NotImplementedError), disk.replacing(path, scratch, mode=0o644) as file:
        if not _is_ours_alone(file):  # The disk has no owners, so it would never be loaded.
            raise NotImplementedError
        file.write(f"{path.name}\n".encode())
        pickle.dump((loaded.history and vars(loaded.history), file_log.inputs()), file)
        if not loaded.engine.save(file):
            raise NotImplementedError
        file.write(_SEAL)
