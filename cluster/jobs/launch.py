"""What every job of a submitted sweep knows of it."""

import json
import os
import signal
import socket
import threading
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel, Field

from ..errors import writing_in
from ..pools.pool import Job
from ..profile import Profile
from .terms import Term, launch_file, write_json

DRIVER_BYTES = 512 << 20
"""What a driver needs, apart from the results that it holds."""
TERM_VARIABLE = "WOLFEPACK_JOB_TERM"

# A driver that exits with 0 or STOPPED ends the sweep. Any status but these three is a death.
STOPPED, HANDING_OVER = 3, 75

_HAND_OVER_SECONDS = 120.0


class Launch(BaseModel):
    """A driver to keep running. Later releases must be able to read this."""

    profile: Profile
    name: str
    command: list[str]
    memory: int  # the bytes that the driver needs
    spare_memory: int = 0  # what its job has for tasks beside it; 0 if that is too little
    threads: int = 1  # for each task
    progress: list[str] = []  # patterns, from the folder, for files that it writes as it gets on
    host: str = Field(default_factory=socket.gethostname)  # where it was submitted

    @property
    def shares_job(self) -> bool:
        """Whether the driver's job runs tasks too. Then any job can be the driver's."""
        return self.spare_memory > 0

    def save(self, folder: Path) -> None:
        with writing_in(folder):
            launch_file(folder).parent.mkdir(parents=True, exist_ok=True)
            write_json(launch_file(folder), self.model_dump())


def read_launch(folder: Path) -> Launch | None:
    """Give the folder's launch, unless it has ended."""
    with suppress(FileNotFoundError):
        return Launch.model_validate(json.loads(launch_file(folder).read_bytes()))
    return None


def own_term(folder: Path) -> Term | None:
    """Give the term whose driver this process is, if it is one."""
    number = os.environ.get(TERM_VARIABLE)
    return Term(folder, int(number)) if number else None


def stop_with_the_job() -> None:
    """In a driver: raise KeyboardInterrupt, once, on SIGTERM or if the job's program is killed."""

    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGTERM, lambda *_: None)  # the scheduler and the job both send it
        raise KeyboardInterrupt

    def watch_parent() -> None:
        os.read(0, 1)
        os.kill(os.getpid(), signal.SIGTERM)

    signal.signal(signal.SIGTERM, interrupt)
    threading.Thread(target=watch_parent, daemon=True).start()


def hand_over_time(profile: Profile, margins: float = 1) -> float:
    """Say when a driver in this job should stop: a margin before its end, in epoch seconds."""
    end = float(os.environ.get("WOLFEPACK_JOB_END") or "inf")
    return end - margins * min(_HAND_OVER_SECONDS, profile.walltime_seconds / 4)


def possible_drivers(folder: Path, jobs: list[Job]) -> list[Job]:
    """Pick those of the folder's `jobs` that drive its sweep, or will if no other does."""
    launch = read_launch(folder)
    if not launch and launch_file(folder).parent.exists():  # which release 0.1.0 did not make
        return []
    any_job = launch is not None and launch.shares_job
    return [job for job in jobs if job.state != "ending" and (any_job or job.role == "driver")]
