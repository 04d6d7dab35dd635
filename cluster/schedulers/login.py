"""Stands for the scheduler of a driver that is a plain process on a login node."""

import os
import signal
import socket
from collections.abc import Mapping
from contextlib import suppress

import psutil

from ..errors import ClusterError
from ..pools.pool import Job
from .base import BatchScheduler, Submitted


class Login(BatchScheduler):
    """Detached processes, each leading its own group and with an id of the form PID@HOST."""

    name = "login"
    readable = True
    name_length = 33

    def find(self, jobs: Mapping[str, Submitted]) -> dict[str, Job]:
        found = {}
        for name, job in jobs.items():
            pid, _, host = job.id.partition("@")
            if host != socket.gethostname():
                found[name] = Job(job.id, "unknown", f"on {host}")
                continue
            with suppress(psutil.Error):
                # Process ids are used again, so the name must be in its command line too.
                if name in psutil.Process(int(pid)).cmdline():
                    found[name] = Job(job.id, "running")
        return found

    def cancel(self, ids: list[str], *, force: bool) -> None:
        for pid, _, host in (job_id.partition("@") for job_id in ids):
            if host != socket.gethostname():
                raise ClusterError(f"The driver is a process on {host}. Cancel it from there.")
            try:
                os.killpg(int(pid), signal.SIGKILL if force else signal.SIGTERM)
            except ProcessLookupError:
                pass
            except PermissionError:
                raise ClusterError(f"The driver, process {pid}, is another user's.") from None
