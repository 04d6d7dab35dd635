"""The description of a submitted sweep that all its jobs read, and a driver's view of its job."""

import json
import os
import signal
import socket
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from pydantic import BaseModel, Field

from ...base import uncached
from ..errors import writing_in
from ..pools.pool import Job
from ..profile import Profile
from ..shape import Shape
from .terms import Term, launch_file, read_json, write_json

DRIVER_BYTES = 512 << 20
"""The memory that a driver needs, apart from the results that it holds."""
TERM_VARIABLE = "WOLFEPACK_JOB_TERM"

# These are exit statuses of a driver. With 0 or STOPPED it ends the sweep, and with HANDING_OVER it
# passes the sweep to the next driver. Any other status means that it died.
STOPPED, HANDING_OVER = 3, 75

_HAND_OVER_SECONDS = 120.0


class Launch(BaseModel):
    """How to keep a sweep's driver running. Later releases must be able to read this."""

    profile: Profile
    name: str
    command: list[str]
    memory: int  # The bytes that the driver needs.
    shape: Shape  # The shape that `lead` gives until a driver has chosen another.
    shares_job: bool = False  # Whether the driver's job runs a worker too.
    # Glob patterns, relative to the folder, for the files whose change shows progress.
    progress: list[str] = []
    host: str = Field(default_factory=socket.gethostname)  # The host that submitted the sweep.

    def command_here(self) -> list[str]:
        """Give `command` for this job, which the profile's ``python`` may put in a container."""
        return [sys.executable, *self.command[1:]] if self.profile.python else self.command

    def lead(self, folder: Path) -> Shape:
        """Give the *lead* shape: of the shapes that have work left, the one with most walltime.

        The next driver's job is based on it. The end of a driver breaks off every run under way, so
        a driver in a shorter job would cut the longest runs short.
        """
        with suppress(OSError):
            if lead := read_json(lead_file(folder)):
                return Shape(**lead)
        return self.shape

    def driver_shapes(self, folder: Path) -> list[Shape]:
        """List the shapes to try for the next driver's job, in order, until one is accepted."""
        lead = self.lead(folder)
        if self.shares_job:
            return [lead]
        memory = max(self.profile.shape().memory, self.memory)
        least = replace(lead, cores=1, threads=1, gpus=0, ranks=0, nodes=1, memory=memory)
        return list(dict.fromkeys([least, replace(lead, memory=max(lead.memory, memory))]))

    def save(self, folder: Path) -> None:
        with writing_in(folder):
            launch_file(folder).parent.mkdir(parents=True, exist_ok=True)
            write_json(launch_file(folder), self.model_dump())


def lead_file(folder: Path) -> Path:
    return launch_file(folder).with_name("lead.json")


def read_launch(folder: Path) -> Launch | None:
    """Give the folder's launch, or None if its sweep has ended."""
    with suppress(FileNotFoundError):
        return Launch.model_validate(json.loads(uncached.read(launch_file(folder))))
    return None


def own_term(folder: Path) -> Term | None:
    """Give the term in which this process is the driver, or None if it is no submitted driver."""
    number = os.environ.get(TERM_VARIABLE)
    return Term(folder, int(number)) if number else None


def stop_with_the_job() -> None:
    """Make this driver stop when its job does, by raising KeyboardInterrupt once.

    That happens on SIGTERM, and when the job's program is killed, which closes the driver's stdin.
    Until then, the driver shows that it is not frozen by reading what comes there: see `Pulse`.
    """

    def interrupt(*_: object) -> None:
        # A second SIGTERM is ignored, since both the scheduler and the job send one.
        signal.signal(signal.SIGTERM, lambda *_: None)
        raise KeyboardInterrupt

    def watch_parent() -> None:
        while os.read(0, 4096):
            pass
        os.kill(os.getpid(), signal.SIGTERM)

    signal.signal(signal.SIGTERM, interrupt)
    threading.Thread(target=watch_parent, daemon=True).start()


def hand_over_time(margins: float = 1) -> float:
    """Give the time, in epoch seconds, at which a driver in this job should stop.

    That is `margins` margins before the job's end. A margin is two minutes, or a quarter of the
    walltime if that is less. Outside a job the time is infinite.
    """
    end, seconds = (
        float(os.environ.get(f"WOLFEPACK_JOB_{n}") or "inf") for n in ("END", "SECONDS")
    )
    return end - margins * hand_over_margin(seconds)


def hand_over_margin(walltime: float) -> float:
    return min(_HAND_OVER_SECONDS, walltime / 4)


def possible_drivers(folder: Path, jobs: list[Job]) -> list[Job]:
    """Pick those of the folder's `jobs` that run its driver, or could take over as the driver."""
    launch = read_launch(folder)
    # The sweep has ended if only the launch's folder is left. Release 0.1.0 made no such folder.
    if not launch and launch_file(folder).parent.exists():
        return []
    any_job = launch is not None and launch.shares_job
    return [job for job in jobs if job.state != "ending" and (any_job or job.role == "driver")]
