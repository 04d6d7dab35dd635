"""The record of a folder's jobs, which outlives the process that submitted them.

Each job has a file in ``jobs/``, written *before* it is submitted and named by a random tag that
is also the job's name. So a job is found even if its id was never recorded, and an id that has
passed to someone else's job is left alone. Where the queue's listing may lag, a second file marks
the job until the listing has shown it.
"""

import dataclasses
import json
import os
import re
import secrets
import shutil
import time
from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import ClusterError, writing_in
from ..pools.pool import Job, Role
from ..schedulers import SCHEDULERS
from ..schedulers.base import UNLISTED, BatchScheduler, user_name
from ..schedulers.commands import TIMEOUT_SECONDS
from ..shape import Shape
from .terms import latest_term, launch_file

KEYS_PREFIX = "keys-"
_UNANSWERED_SECONDS = 600  # A submission that got no answer may reach the queue for this long.
_CANCEL_SECONDS = 60
_FORCE_SECONDS = 30  # SLURM's default time between SIGTERM and SIGKILL.


@dataclass
class JobRecord:
    """The record of one job. Its `id` is empty until the scheduler has answered the submission."""

    folder: Path
    tag: str
    role: Role
    scheduler: str
    shape: Shape | None = None  # Release 0.1.0 did not record the shape.
    id: str = ""
    cluster: str = ""
    user: str = field(default_factory=user_name)
    # This time is by the file system's clock, since the clocks of two hosts may differ.
    submitted: float = 0.0

    @classmethod
    def new(
        cls, folder: Path, name: str, role: Role, scheduler: str, shape: Shape | None = None
    ) -> "JobRecord":
        """Make a record whose tag shows the start of `name`, and needs no quoting anywhere."""
        # Older versions of PBS require a job's name to begin with a letter.
        stem = re.sub(r"[^A-Za-z0-9]+", "-", re.sub(r"^[^A-Za-z]+", "", name))
        suffix = f"-{secrets.token_hex(4)}"
        stem = stem[: SCHEDULERS[scheduler].name_length - len(suffix)].rstrip("-") or "job"
        return cls(folder.absolute(), stem + suffix, role, scheduler, shape)

    @property
    def queue(self) -> BatchScheduler:
        return SCHEDULERS.get(self.scheduler, BatchScheduler)(self.cluster, self.user)

    @property
    def path(self) -> Path:
        return self.folder / "jobs" / f"{self.tag}.json"

    @property
    def unlisted_mark(self) -> Path:
        return self.path.with_suffix(".unlisted")

    @property
    def log(self) -> Path:
        return self.folder / "logs" / f"{self.role}-{self.tag}.log"

    @property
    def scheduler_log(self) -> Path:
        """The file in which the scheduler writes its own remarks about the job."""
        return self.log if self.queue.appends_output else self.log.with_suffix(".out")

    def describe(self, job: Job) -> Job:
        """Add the log and the role to what the queue shows."""
        reason = "" if job.state in ("running", "ending") else job.reason
        return dataclasses.replace(job, reason=reason, log=self.log, role=self.role)

    def log_tail(self, lines: int = 20) -> str:
        """Give the last lines that the job and its scheduler wrote, which may be none."""
        text = b""
        for path in dict.fromkeys([self.log, self.scheduler_log]):
            with suppress(OSError), path.open("rb") as file:
                file.seek(max(0, path.stat().st_size - 16384))
                text += file.read()
        return "\n".join(text.decode(errors="replace").strip().splitlines()[-lines:])

    def save(self) -> None:
        with writing_in(self.folder):
            self.log.parent.mkdir(parents=True, exist_ok=True)
            self.path.parent.mkdir(exist_ok=True)
            fields = dataclasses.asdict(self) | {
                "folder": str(self.folder.resolve()),
                "inode": self.path.parent.stat().st_ino,
            }
            draft = self.path.with_suffix(".draft")
            with draft.open("w", encoding="ascii") as file:
                json.dump(fields, file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)

    def remove(self) -> None:
        """Delete the record of a job that has left the queue. Its log stays."""
        with suppress(OSError):
            self.path.unlink(missing_ok=True)
            self.unlisted_mark.unlink(missing_ok=True)
            if self.scheduler_log.stat().st_size == 0:
                self.scheduler_log.unlink()

    def find_id(self) -> None:
        """Ask the queue for the job's id, if the submitter has not recorded it."""
        if not self.id:
            if not (job := find_jobs([self]).get(self.tag)):
                raise ClusterError(f"The job named {self.tag} is not in the queue.")
            self.id = job.id

    @property
    def awaits_answer(self) -> bool:
        """Whether the submission got no answer, and so recently that the job may still appear."""
        return not self.id and self._age(self.path) < _UNANSWERED_SECONDS

    @property
    def awaits_listing(self) -> bool:
        """Whether the queue has never shown the job, which is so new that it yet may."""
        is_marked = bool(self.id) and self.unlisted_mark.exists()
        return is_marked and self._age(self.unlisted_mark) < self.queue.listing_lag

    def end_wait_for_listing(self) -> None:
        """From now on, take the job for gone whenever the queue does not show it."""
        if self.queue.listing_lag:
            with suppress(OSError):
                self.unlisted_mark.unlink()

    @staticmethod
    def _age(file: Path) -> float:
        """Give the seconds since `file` was written, by the file system's clock."""
        with suppress(OSError):
            os.utime(file.parent)  # Touching the folder shows the file system's time.
            return file.parent.stat().st_mtime - file.stat().st_mtime
        # Someone who may not write in the folder has only their own clock.
        with suppress(OSError):
            return time.time() - file.stat().st_mtime
        return 0


def read_records(folder: Path, roles: Collection[Role] = ("driver", "worker")) -> list[JobRecord]:
    """Give the jobs on record, drivers first and then by age."""
    folder = folder.absolute()
    records = []
    for path in (folder / "jobs").glob("*.json"):
        # A file may be removed while we read it, or may not be a record at all.
        with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            fields = json.loads(path.read_bytes())
            same_path = fields.pop("folder") == str(folder.resolve())
            same_inode = fields.pop("inode") == path.parent.stat().st_ino
            fields["shape"] = fields.get("shape") and Shape(**fields["shape"])
            record = JobRecord(folder, **fields | {"submitted": path.stat().st_mtime})
            # A folder that was moved keeps its jobs; a copy must not claim the original's.
            if (same_path or same_inode) and record.path == path and record.role in roles:
                records.append(record)
    return sorted(records, key=lambda record: (record.role, record.submitted))


def own_record(folder: Path) -> JobRecord | None:
    """Give the record of the job that this process runs in, if it is one of the folder's."""
    tag = os.environ.get("WOLFEPACK_JOB_NAME")
    return next((record for record in read_records(folder) if record.tag == tag), None)


def _by_queue(records: Iterable[JobRecord]) -> dict[BatchScheduler, dict[str, JobRecord]]:
    groups: dict[BatchScheduler, dict[str, JobRecord]] = defaultdict(dict)
    for record in records:
        groups[record.queue][record.tag] = record
    return groups


def find_jobs(records: Iterable[JobRecord], timeout: float = TIMEOUT_SECONDS) -> dict[str, Job]:
    """Give the jobs of `records` that are still in a queue, by tag and in the records' order."""
    found: dict[str, Job] = {}
    for queue, group in _by_queue(records).items():
        ids = {tag: record.id for tag, record in group.items()}
        # This is read first, since another process may see a job while we wait for the queue.
        awaited = {tag for tag, record in group.items() if record.awaits_listing}
        listed = dataclasses.replace(queue, timeout=timeout).find(ids)
        for tag, record in group.items():
            if tag in listed:
                record.end_wait_for_listing()
                found[tag] = record.describe(listed[tag])
            elif tag in awaited:
                found[tag] = record.describe(Job(record.id, "unknown", UNLISTED))
    return found


def cancel_once(
    records: Iterable[JobRecord], found: dict[str, Job], *, force: bool = False
) -> None:
    """Ask the schedulers to cancel those of `records` that `find_jobs` has just `found`."""
    alive = (r for r in records if r.tag in found and found[r.tag].state != "ending")
    for queue, group in _by_queue(alive).items():
        # The newest job goes first. Otherwise the end of a job would let its successor start.
        queue.cancel([found[tag].id for tag in reversed(group)], force=force)
        for record in group.values():
            record.end_wait_for_listing()
            if not queue.readable:
                record.remove()


def queued_jobs(folder: Path, timeout: float = TIMEOUT_SECONDS) -> list[Job]:
    """Ask the queue for a folder's waiting and running jobs, and list them with drivers first."""
    jobs, term = find_jobs(read_records(folder), timeout), latest_term(folder)
    if term.tag in jobs and not term.ending:
        jobs[term.tag] = dataclasses.replace(jobs[term.tag], role="driver")
    return sorted(jobs.values(), key=lambda job: job.role)


def recorded_jobs(folder: Path) -> list[Job]:
    """List a folder's recorded jobs without asking the queue, so their state is "unknown"."""
    return [r.describe(Job(r.id, "unknown")) for r in read_records(folder) if r.id]


def cancel_jobs(folder: Path, roles: Collection[Role] = ("driver", "worker")) -> list[str]:
    """Cancel a folder's jobs, wait for them to leave the queue, and give their ids.

    Drivers go first, or they would replace the workers. The job that calls this is spared. Any
    job of a submitted sweep that escapes will leave as it starts.

    Raises
    ------
    ClusterError
        If a job is still there after a minute or three, with the scheduler's words.
    """
    if "driver" not in roles:
        return _clear(folder, roles)
    if launch_file(folder).exists():
        with writing_in(folder):
            launch_file(folder).unlink(missing_ok=True)
    cancelled = _clear(folder, ["driver"]) + _clear(folder, roles)
    if not read_records(folder):
        remove_keys(folder)
    return list(dict.fromkeys(cancelled))


def _clear(folder: Path, roles: Collection[Role]) -> list[str]:
    """Cancel the folder's jobs in `roles` until none is left in the queue, and give their ids."""
    own_tag = os.environ.get("WOLFEPACK_JOB_NAME")
    start = time.monotonic()
    asked: dict[str, bool] = {}  # For each job's id: whether it was cancelled with force.
    found: dict[str, Job] = {}
    seen: set[str] = set()
    pause, failures = 0.1, 0
    # The record is read afresh each time, since a dying driver may yet submit its successor.
    while records := [r for r in read_records(folder, roles) if r.tag != own_tag]:
        waited = time.monotonic() - start
        force = waited > _FORCE_SECONDS
        try:
            found = find_jobs(records)
            for record in records:
                if record.tag in found:
                    seen.add(record.tag)
                elif record.tag in seen or not record.awaits_answer:
                    record.remove()
            # Asking twice would interrupt a driver that is already saving its work.
            due = {tag: job for tag, job in found.items() if asked.get(job.id) is not force}
            cancel_once(records, due, force=force)
            asked |= {job.id: force for job in due.values()}
            if not found:
                break
        except ClusterError:
            # A job that ends by itself just now makes some schedulers complain.
            failures += 1
            if failures > 3:
                raise
        if waited > _CANCEL_SECONDS + max(record.queue.listing_lag for record in records):
            if left := [job.id for job in found.values() if job.state != "ending"]:
                raise ClusterError(
                    f"These jobs were cancelled but are still in the queue: {', '.join(left)}. "
                    "Cancel again, or ask the cluster's administrators."
                )
            break
        time.sleep(pause)
        pause = min(2 * pause, 5)
    return list(asked)


def remove_keys(folder: Path) -> None:
    """Remove the TLS keys that a killed driver left behind."""
    for keys in folder.glob(f"{KEYS_PREFIX}*"):
        shutil.rmtree(keys, ignore_errors=True)
