"""What every job of a submitted sweep knows of it."""

import json
import os
import signal
import socket
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from pydantic import BaseModel, Field

from ..errors import writing_in
from ..pools.pool import Job
from ..profile import Profile
from ..shape import Shape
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
    shape: Shape  # the first `lead`
    shares_job: bool = False  # whether the driver's job runs tasks too
    progress: list[str] = []  # patterns, from the folder, for files that it writes as it gets on
    host: str = Field(default_factory=socket.gethostname)  # where it was submitted

    def lead(self, folder: Path) -> Shape:
        """Give the shape of the next driver's job. It is the longest that still has work.

        A driver's end breaks off every task, so a shorter job would cut the longest ones short.
        """
        with suppress(OSError):
            return Shape(**json.loads(lead_file(folder).read_bytes()))
        return self.shape

    def driver_shapes(self, folder: Path) -> list[Shape]:
        """Give what the next driver's job is to ask for, and then what to if that is refused."""
        lead = self.lead(folder)
        if self.shares_job:
            return [lead]
        memory = max(self.profile.shape().memory, self.memory)
        least = replace(lead, cores=1, threads=1, gpus=0, memory=memory)
        return list(dict.fromkeys([least, replace(lead, memory=max(lead.memory, memory))]))

    def save(self, folder: Path) -> None:
        with writing_in(folder):
            launch_file(folder).parent.mkdir(parents=True, exist_ok=True)
            write_json(launch_file(folder), self.model_dump())


def lead_file(folder: Path) -> Path:
    return launch_file(folder).with_name("lead.json")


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


def hand_over_time(margins: float = 1) -> float:
    """Say when a driver in this job should stop: a margin before its end, in epoch seconds."""
    end, seconds = (
        float(os.environ.get(f"WOLFEPACK_JOB_{n}") or "inf") for n in ("END", "SECONDS")
    )
    return end - margins * min(_HAND_OVER_SECONDS, seconds / 4)


def possible_drivers(folder: Path, jobs: list[Job]) -> list[Job]:
    """Pick those of the folder's `jobs` that drive its sweep, or will if no other does."""
    launch = read_launch(folder)
    if not launch and launch_file(folder).parent.exists():  # which release 0.1.0 did not make
        return []
    any_job = launch is not None and launch.shares_job
    return [job for job in jobs if job.state != "ending" and (any_job or job.role == "driver")]
