"""Reading and clearing a scheduler's queue, which dask-jobqueue never does."""

from __future__ import annotations

import os
import re
import signal
import socket
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, ClassVar

import psutil

from ..errors import ClusterError
from ..pools.pool import Job, State
from .commands import call

if TYPE_CHECKING:
    from ..jobs.job_records import JobRecord

LOGIN = "login"
"""Stands for the scheduler of a driver that is a plain process on a login node."""

_NEVER = re.compile(
    r"Can Never Run|^(PartitionConfig|PartitionTimeLimit|BadConstraints|Invalid(Account|QOS)"
    r"|(Account|QOS)NotAllowed|MaxMemPerLimit|QOSMin\w+|(QOS|Assoc)Max\w+Per(Job|Node)\w*)$",
    re.IGNORECASE,
)
_LAUNCH_FAILED = re.compile(r"launch.failed|too many failed attempts|JobHoldMaxRequeue")


def can_never_run(job: Job) -> bool:
    """Tell whether the queue's reason means that waiting will not help."""
    return job.state in ("queued", "held") and bool(_NEVER.search(job.reason))


def failed_to_launch(job: Job) -> bool:
    """Tell whether the scheduler tried to start the job, gave up, and parked it."""
    return job.state in ("queued", "held") and bool(_LAUNCH_FAILED.search(job.reason))


class Queue(ABC):
    """One scheduler's queue."""

    commands: ClassVar[tuple[str, ...]] = ()
    readable: ClassVar[bool] = True

    @abstractmethod
    def find(self, records: Sequence[JobRecord]) -> dict[str, Job]:
        """Give those of `records` that are still here, by tag, asking the scheduler once."""

    @abstractmethod
    def cancel(self, ids: Sequence[str], *, force: bool = False) -> None:
        """Cancel jobs that `find` has just given. `force` says that asking was not enough."""


class _Slurm(Queue):
    commands = ("squeue", "scancel")
    _STATES: ClassVar[dict[str, State]] = {
        **dict.fromkeys(["PD", "CF", "RQ", "RF"], "queued"),
        **dict.fromkeys(["RH", "RD", "SE"], "held"),
        **dict.fromkeys(["R", "RS", "SI"], "running"),
        **dict.fromkeys(["S", "ST"], "suspended"),
    }

    def __init__(self, cluster: str) -> None:
        self._where = [f"--clusters={cluster}"] if cluster else []

    def find(self, records: Sequence[JobRecord]) -> dict[str, Job]:
        # By user, since asking for an id that has gone is an error.
        users = ",".join(sorted({record.user for record in records}))
        options = ["--noheader", "--all", f"--user={users}", "--format=%i|%t|%j|%r"]
        by_tag = {record.tag: record for record in records}
        found = {}
        for line in call(["squeue", *self._where, *options]).splitlines():
            job_id, code, name, reason = [*line.strip().split("|", 3), "", "", ""][:4]
            if (record := by_tag.get(name)) and record.id in ("", job_id):
                state = "held" if "held" in reason.lower() else self._STATES.get(code, "ending")
                found[name] = record.job(state, "" if reason == "None" else reason, job_id)
        return found

    def cancel(self, ids: Sequence[str], *, force: bool = False) -> None:
        call(["scancel", *self._where, *ids])


class _Pbs(Queue):
    """PBS Pro, OpenPBS and Torque, through the plain ``qstat -f`` that all of them have."""

    commands = ("qstat", "qdel")
    _GONE = (35, 153)  # the exit statuses for "Job has finished" and "Unknown Job Id"
    _STATES: ClassVar[dict[str, State]] = {
        **dict.fromkeys("QWT", "queued"),
        **dict.fromkeys("RB", "running"),
        **dict.fromkeys("SU", "suspended"),
        "H": "held",
        "E": "ending",
    }

    def find(self, records: Sequence[JobRecord]) -> dict[str, Job]:
        ids = [record.id for record in records]
        # Listing the whole server is costly, but only that finds a job whose id was lost.
        listing = call(["qstat", "-f", *(ids if all(ids) else [])], accept=(0, *self._GONE))
        by_tag = {record.tag: record for record in records}
        found = {}
        for job_id, fields in self._parse(listing).items():
            record = by_tag.get(fields.get("Job_Name", ""))
            state = self._STATES.get(fields.get("job_state", ""))
            if record is None or state is None:
                continue
            # qsub and qstat may spell the server's part of an id differently.
            same_number = record.id.partition(".")[0] == job_id.partition(".")[0]
            same_user = fields.get("Job_Owner", "").rpartition("@")[0] == record.user
            if same_number if record.id else same_user:
                found[record.tag] = record.job(
                    state, fields.get("comment", ""), record.id or job_id
                )
        return found

    @staticmethod
    def _parse(listing: str) -> dict[str, dict[str, str]]:
        jobs = {}
        for block in re.split(r"^Job Id:", listing, flags=re.MULTILINE)[1:]:
            # PBS indents a field with spaces and folds a long one with a tab.
            # SLURM's imitation indents with a tab and never folds.
            if "\n    " in block:
                block = block.replace("\n\t", "")
            fields = re.findall(r"^[ \t]+([\w.]+) = (.*)$", block, flags=re.MULTILINE)
            jobs[block.partition("\n")[0].strip()] = dict(fields)
        return jobs

    def cancel(self, ids: Sequence[str], *, force: bool = False) -> None:
        call(["qdel", *ids], accept=(0, *self._GONE))


class _Unreadable(Queue):
    """A queue that we cannot read. Its jobs remove their own records as they end."""

    readable = False

    def __init__(self, scheduler: str) -> None:
        self._scheduler = scheduler

    def find(self, records: Sequence[JobRecord]) -> dict[str, Job]:
        return {record.tag: record.job("unknown") for record in records if record.id}

    def cancel(self, ids: Sequence[str], *, force: bool = False) -> None:
        from ..jobs.scripts import cluster_class

        # A complaint about a job that has gone cannot be told from any other.
        call([cluster_class(self._scheduler).job_cls.cancel_command, *ids], accept=range(256))


class _Login(Queue):
    """Detached processes, each leading its own group and with an id of the form PID@HOST."""

    def find(self, records: Sequence[JobRecord]) -> dict[str, Job]:
        found = {}
        for record in records:
            pid, _, host = record.id.partition("@")
            if host != socket.gethostname():
                found[record.tag] = record.job("unknown", f"on {host}")
                continue
            with suppress(psutil.Error):
                # Process ids are used again, so the tag must be in its command line too.
                if record.tag in psutil.Process(int(pid)).cmdline():
                    found[record.tag] = record.job("running")
        return found

    def cancel(self, ids: Sequence[str], *, force: bool = False) -> None:
        for pid, _, host in (job_id.partition("@") for job_id in ids):
            if host != socket.gethostname():
                raise ClusterError(f"The driver is a process on {host}. Cancel it from there.")
            try:
                os.killpg(int(pid), signal.SIGKILL if force else signal.SIGTERM)
            except ProcessLookupError:
                pass
            except PermissionError:
                raise ClusterError(f"The driver, process {pid}, is another user's.") from None


def queue_for(scheduler: str, cluster: str = "") -> Queue:
    """Give the queue of a profile's scheduler, or of `LOGIN`."""
    if scheduler == "slurm":
        return _Slurm(cluster)
    if scheduler in ("pbs", "torque"):
        return _Pbs()
    return _Login() if scheduler == LOGIN else _Unreadable(scheduler)
