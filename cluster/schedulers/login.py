"""A stand-in scheduler, for a driver that is a plain process on a login node."""

import os
import signal
import socket
from contextlib import suppress

import psutil

from ..errors import ClusterError
from ..pools.pool import Job
from .base import BatchScheduler


class Login(BatchScheduler):
    """Treats detached processes as jobs. Each leads its process group, and its id is PID@HOST."""

    name = "login"
    readable = True
    name_length = 33

    def find(self, ids: dict[str, str]) -> dict[str, Job]:
        found = {}
        for name, job_id in ids.items():
            pid, _, host = job_id.partition("@")
            if host != socket.gethostname():
                found[name] = Job(job_id, "unknown", f"on {host}")
                continue
            with suppress(psutil.Error):
                # Process ids are used again, so the name must be in its command line too.
                if name in psutil.Process(int(pid)).cmdline():
                    found[name] = Job(job_id, "running")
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
