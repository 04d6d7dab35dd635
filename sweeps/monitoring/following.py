"""Following or stopping a sweep from any shell, on any host that sees its store."""

import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...base import uncached
from ...base.status import Status
from ...cluster import (
    ClusterError,
    Job,
    cancel_jobs,
    possible_drivers,
    queue_notices,
    queued_jobs,
    read_notices,
    recorded_jobs,
)
from ..errors import SweepError
from ..store import failures
from ..store.inventory import damage
from ..store.lock import Holder, lack_of_room, live_owner
from ..store.manifest import read_manifest
from ..store.repair import lost_files
from ..store.schema import FAILURE, PRIVATE
from ..store.store import FAILED, Store
from ..wording import waiting_note
from .answers import stated
from .progress import IDLE, Snapshot, job_fields, published, tally
from .spending import core_hours

REPORTED = (
    *("name", "state", "done", "total", "failed", "counts", "pairs", "errors"),
    *("rate", "seconds_left", "jobs", "dashboard", "reason", "notices", "core_hours"),
)
"""The keys of `wolfepack status --json`."""
_CANCEL_SECONDS = 30.0
_QUEUE_SECONDS = 3.0  # `status` waits this long for the scheduler.


def cancel_flag(store: Path) -> Path:
    """Return the path of the file whose appearance stops the store's driver."""
    return store / PRIVATE / "cancel"


def is_from(driver: Holder | None, saved: Snapshot) -> bool:
    """True if the `saved` snapshot was written by this driver, and not by an earlier one."""
    return driver is not None and (saved.get("host"), saved.get("pid")) == (driver.host, driver.pid)


def status(path: Path) -> Snapshot:
    """Return the live driver's snapshot, or else make one from the store and the queue."""
    only = read_manifest(path).only
    found = _status(path)
    notices = found["notices"] + waiting_note(only, found)
    return found | {"notices": notices, "core_hours": core_hours(path)}


def _status(path: Path) -> Snapshot:
    folder = path / PRIVATE
    jobs, notices = _jobs(folder)
    owner, saved = live_owner(path), published(path)
    troubles = read_notices(folder, "successor") if jobs else []
    troubles += read_notices(folder, "workers", "nodes") + queue_notices(folder, jobs)
    troubles += (avoided := read_notices(folder, "avoided"))
    queue = {"jobs": [job_fields(job) for job in jobs], "notices": notices + troubles}
    if is_from(owner, saved):
        return saved | queue

    store = Store(path)
    snapshot = tally(store.grid, {each: store.count(each) for each in store.grid.combinations})
    state, reason = "running" if owner else "queued", ""
    lost = [] if owner else lost_files(store)
    refinement = store.manifest.refinement
    snapshot["answers"] = stated(refinement)
    is_whole = snapshot["done"] == snapshot["total"] and refinement.get("is_over", True)
    if not (owner or lost) and (is_whole or (store.manifest.only and not store.has_due_runs())):
        state, queue = "finished", {"jobs": [] if notices else queue["jobs"], "notices": avoided}
    elif not (owner or possible_drivers(folder, jobs)):
        state, reason, queue["notices"] = "stopped", _why_stopped(folder, saved), notices + avoided
        if lost:
            reason = str(damage(path, lost[0], "is missing"))
        elif (lack := lack_of_room(path)) not in reason:
            reason = f"{reason.rstrip('.')}. The store could not be written ({lack}): make room."
    elif not owner and saved.get("state") == "running":
        queue["notices"] = [*notices, *troubles, _of_silent_driver(folder, jobs)]
    past = {"errors": saved.get("errors", []), "reason": reason}
    return snapshot | IDLE | past | queue | {"state": state, "rate": 0.0}


def _jobs(folder: Path) -> tuple[list[Job], list[str]]:
    """Return the sweep's jobs, and a notice if the queue cannot be read.

    In that case the jobs are those that were recorded when they were submitted.
    """
    try:
        return queued_jobs(folder, _QUEUE_SECONDS), []
    except ClusterError as error:
        notice = f"The queue cannot be read, so these jobs may have ended. {error}"
        return recorded_jobs(folder), [notice]


def _of_silent_driver(folder: Path, jobs: list[Job]) -> str:
    """Say that the driver is silent, and promise another only if the queue shows a job for it."""
    news = "The driver has died or fallen silent."
    if any(job.state != "unknown" for job in possible_drivers(folder, jobs)):
        return f"{news} Another will take over, with no help from you."
    return f"{news} If no other takes over, cancel the sweep and submit it again."


def _why_stopped(folder: Path, saved: Snapshot) -> str:
    """Return the reason that a job left after the driver's last snapshot, or else the driver's."""
    with suppress(OSError), uncached.reaching(state := folder / "state.json"):
        for notice in read_notices(folder, "ending", since=state.stat().st_mtime):
            return notice
    return saved.get("reason") or "its driver ended without a word"


def cancel(path: Path) -> tuple[bool, list[str]]:
    """Stop the driver and clear the jobs. Return whether there was a driver, and the jobs' ids."""
    read_manifest(path)
    had_driver, deadline = live_owner(path) is not None, time.monotonic() + _CANCEL_SECONDS
    ids = [job.id for job in _jobs(path / PRIVATE)[0]]
    # The driver is asked first, so that it commits its results and has long runs saved.
    while live_owner(path) and time.monotonic() < deadline:
        with suppress(OSError):  # Over a quota, the driver is stopped with its job.
            cancel_flag(path).touch()
        time.sleep(0.1)
    ids += cancel_jobs(path / PRIVATE)
    if owner := live_owner(path):
        if owner.is_here:
            raise SweepError(f"The driver, process {owner.pid}, does not answer. Kill it.")
    else:
        cancel_flag(path).unlink(missing_ok=True)
    return had_driver, list(dict.fromkeys(ids))


@dataclass
class Failure:
    """Runs that failed with one traceback, but for any addresses in it."""

    text: str
    status: Status
    runs: int
    example: str
    """One of the runs, written as the arguments of `wolfepack replay`."""


def failure_groups(path: Path) -> list[Failure]:
    """Group the sweep's failed runs by their traceback, and put the commonest first."""
    store, texts = Store(path), failures.read_texts(path)
    counts, examples = Counter[str](), dict[str, tuple[str, Status, int]]()
    for combination in store.grid.combinations if texts else ():
        for runs in combination.windows():
            cells = combination.cells(runs)[:, 0]
            codes = store.variable("status").read(cells)
            cells, codes = cells[failed := np.isin(codes, FAILED)], codes[failed]
            numbers = store.variable(FAILURE).read(cells)
            found = np.unique(numbers, return_index=True, return_counts=True)
            for number, row, count in zip(*(column.tolist() for column in found), strict=True):
                text = texts.get(number, "(lost)")
                counts[group := failures.likeness(text)] += count
                examples.setdefault(group, (text, Status(codes[row]), int(cells[row])))
    return [
        Failure(text, status, runs, store.grid.address(cell))
        for group, runs in counts.most_common()
        for text, status, cell in [examples[group]]
    ]


def job_logs(path: Path) -> list[Path]:
    """Return the log files of drivers and worker jobs, oldest first."""
    return sorted((path / PRIVATE / "logs").glob("*"), key=lambda log: log.stat().st_mtime)
