"""A job of a submitted sweep, as its own program sees it."""

import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import IO

from .job_records import JobRecord
from .launch import Launch, hand_over_time
from .scripts import NODE
from .terms import Term, launch_file


class ThisJob:
    def __init__(self, launch: Launch, record: JobRecord) -> None:
        self.launch, self.record, self.folder = launch, record, record.folder
        self.terminated = threading.Event()  # by a SIGTERM

    def is_over(self, term: Term | None = None) -> bool:
        """Tell whether the job or the sweep has been ended, or else `term`."""
        has_launch = launch_file(self.folder).exists()
        return self.terminated.is_set() or not has_launch or bool(term and term.is_superseded())

    def is_out_of_time(self) -> bool:
        return time.time() > hand_over_time(self.launch.profile, margins=0.25)


def say(text: str) -> None:
    """Add a line to the job's log."""
    print(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {text}", flush=True)


def start_worker(arguments: list[str], log: IO[bytes] | None = None) -> subprocess.Popen[bytes]:
    return subprocess.Popen([sys.executable, "-P", "-m", NODE, *arguments], stdout=log, stderr=log)


def has_ended(process: subprocess.Popen[bytes], seconds: float) -> bool:
    """Tell whether `process` ends within `seconds`."""
    with suppress(subprocess.TimeoutExpired):
        process.wait(seconds)
    return process.returncode is not None
