"""One probe job, and a diagnosis of what it met."""

import json
import shutil
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from .errors import ClusterError, writing_in
from .installation import versions
from .jobs.job_pool import JobPool, networks
from .jobs.job_records import read_records
from .jobs.scaling import Policy
from .jobs.submission import Refusal, preflight
from .node import CHANGED, GREETING, UNREACHABLE
from .pools.pool import NO_PAGES, Job, Pool
from .profile import Profile
from .schedulers import can_never_run

_TASK_SECONDS = 60
_ONE_TRY = Policy(rounds=1, connected_rounds=1, outage=0, slowest_poll=10)


class Finding(NamedTuple):
    """One thing that was tried: "submission", "start", "store", "python" or "connection"."""

    name: str
    ok: bool
    detail: str


def check(profile: Profile, folder: Path, timeout: float) -> Iterator[Finding]:
    """Send one worker job through the queue, and report on each step that it could try.

    `folder` is where stores are to go, so the job must be able to write there. The job has
    `timeout` seconds to start and connect. Nothing is left in the queue or in `folder`.
    """
    with ExitStack() as stack:
        try:
            step = "submission"
            preflight(profile)
            step = "store"
            with writing_in(folder):
                folder.mkdir(parents=True, exist_ok=True)
                place = Path(tempfile.mkdtemp(prefix="wolfepack-check-", dir=folder))
            stack.callback(_remove, place)
            step = "connection"
            pool = stack.enter_context(JobPool(profile, "check", place, 1, NO_PAGES, _ONE_TRY))
        except ClusterError as error:
            yield Finding(step, False, str(error))
        else:
            yield from _probe(pool, place, time.monotonic() + timeout)


def _remove(place: Path) -> None:
    # A job that could not be cancelled must stay on record.
    if not any(record.id for record in read_records(place)):
        shutil.rmtree(place, ignore_errors=True)


def _probe(pool: Pool, place: Path, deadline: float) -> Iterator[Finding]:
    job: Job | None = None
    failure: ClusterError | None = None
    while failure is None and not (job and (pool.slots() or time.monotonic() > deadline)):
        try:
            pool.scale(1)
        except ClusterError as error:
            failure = error
        if jobs := pool.jobs():
            if job is None:
                yield Finding("submission", True, f"The scheduler took job {jobs[0].id}.")
            job = jobs[0]
        time.sleep(0.1)
    if job is None or job.log is None or isinstance(failure, Refusal):
        yield Finding("submission", False, str(failure))
        return
    connected = pool.slots() > 0
    log = _read_log(job.log, patience=_TASK_SECONDS if connected else 2)
    if log is None and not connected:
        if can_never_run(job):
            yield Finding("start", False, f"The job can never run. The queue says: {job.reason}")
            return
        if failure is None and job.state != "running":
            reason = job.reason or "no reason"
            yield Finding("start", False, f"The job still waits ({reason}). Try a shorter queue.")
            return
    yield Finding("start", True, "The job left the waiting line.")
    if log is None:
        yield Finding(
            "store",
            False,
            f"The job wrote nothing in {place.parent}. Unless it was cancelled, the nodes cannot "
            "see that folder or cannot write there. Keep stores on a shared file system.",
        )
        return
    yield Finding("store", True, f"The job can write in {place.parent}.")
    yield _python(log)
    if GREETING in log and CHANGED not in log:
        yield _connection(pool, log)


def _read_log(path: Path, patience: float) -> str | None:
    """Wait for the log, which a network file system may be slow to show."""
    deadline = time.monotonic() + patience
    while True:
        text = None
        with suppress(OSError):
            text = path.read_text(encoding="utf-8", errors="replace")
        if GREETING in (text or "") or time.monotonic() > deadline:
            return text
        time.sleep(0.2)


def _tail(log: str) -> str:
    lines = [line for line in log.strip().splitlines() if GREETING not in line]
    return "Its log ends:\n" + "\n".join(lines[-15:]) if lines else "Its log is empty."


def _python(log: str) -> Finding:
    mend = "Install on a shared file system, and load what Python needs in the profile's setup."
    if "unrecognized arguments: --source" in log:  # 0.1.0 leaves before its greeting
        return Finding("python", False, f"The node has an older wolfepack. {mend}")
    if GREETING not in log:
        return Finding("python", False, f"The job did not start the worker. {mend} {_tail(log)}")
    there = json.loads(log.partition(GREETING)[2].partition("\n")[0])
    here = versions()
    differences = [
        f"{name} is {version} here and {there.get(name, 'missing')} there"
        for name, version in here.items()
        if there.get(name) != version
    ]
    if differences:
        return Finding("python", False, f"The node differs: {'; '.join(differences)}. {mend}")
    return Finding("python", True, f"The node has Python {here['python']} and the same packages.")


def _connection(pool: Pool, log: str) -> Finding:
    choices = f"This machine's interfaces are {', '.join(networks())}."
    if not pool.slots():
        said = next((line for line in log.splitlines() if UNREACHABLE in line), None)
        detail = f"{said} {choices}" if said else f"The worker did not connect. {_tail(log)}"
        return Finding("connection", False, detail)
    try:
        node = pool.client.submit(socket.gethostname).result(timeout=_TASK_SECONDS)
    except Exception as error:
        return Finding(
            "connection",
            False,
            f"The worker connected, but its result did not come back ({error!r}). A firewall may "
            f"stand between the driver and the nodes: try another interface. {choices}",
        )
    return Finding("connection", True, f"A task ran on {node} and came back over TLS.")
