"""The job in which this process runs, for a job of a submitted sweep."""

import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import IO

from .job_records import JobRecord
from .launch import Launch, hand_over_time
from .scripts import NODE, size_arguments
from .terms import Term, launch_file


class ThisJob:
    def __init__(self, launch: Launch, record: JobRecord) -> None:
        self.launch, self.record, self.folder = launch, record, record.folder
        self.shape = record.shape or launch.shape
        self.terminated = threading.Event()  # This is set when the job gets a SIGTERM.

    def is_over(self, term: Term | None = None) -> bool:
        """Tell whether the job was terminated, the sweep has ended, or `term` is superseded."""
        has_launch = launch_file(self.folder).exists()
        return self.terminated.is_set() or not has_launch or bool(term and term.is_superseded())

    def is_out_of_time(self) -> bool:
        return time.time() > hand_over_time(margins=0.25)

    def may_drive(self, has_waited: bool) -> bool:
        """Tell whether this job may become the driver.

        A worker job with less walltime than the lead shape may do so only once it `has_waited` for
        a longer job to take over.
        """
        is_long_enough = has_waited or self.shape.seconds >= self.launch.lead(self.folder).seconds
        suits = self.record.role == "driver" or (self.launch.shares_job and is_long_enough)
        return suits and time.time() < hand_over_time(margins=2)

    def start_worker(
        self, contact: list[str], taken: int = 0, log: IO[bytes] | None = None
    ) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-P", "-m", NODE, *contact, *size_arguments(self.shape, taken)]
        return subprocess.Popen(command, stdout=log, stderr=log)


def say(text: str) -> None:
    """Add a line to the job's log."""
    print(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {text}", flush=True)


def has_ended(process: subprocess.Popen[bytes], seconds: float) -> bool:
    """Tell whether `process` ends within `seconds`."""
    with suppress(subprocess.TimeoutExpired):
        process.wait(seconds)
    return process.returncode is not None
