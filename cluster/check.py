"""The probe behind ``wolfepack cluster check``.

It starts a driver and a worker job as a submitted sweep would, and reports which step failed. The
probe's driver is ``python -m wolfepack.cluster.check FOLDER TIMEOUT``.
"""

import json
import re
import shutil
import socket
import sys
import tempfile
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import psutil

from .errors import UNREACHABLE, ClusterError, writing_in
from .installation import GREETING, versions
from .jobs.driver_job import launch_record
from .jobs.job_pool import JobPool
from .jobs.job_records import cancel_jobs, queued_jobs, read_records
from .jobs.launch import DRIVER_BYTES, Launch, read_launch, stop_with_the_job
from .jobs.listening import networks
from .jobs.notices import never_runs, read_notices, vanished
from .jobs.scaling import Policy
from .jobs.submission import preflight
from .jobs.terms import latest_term, write_json
from .node import CHANGED
from .pools.pool import Job, Pool
from .profile import Profile
from .schedulers import AT_RUNNING_LIMIT, can_never_run, is_at_limit, site_queues
from .schedulers.base import UNLISTED

_ANSWER_SECONDS = 60
_ONE_TRY = Policy(rounds=1, connected_rounds=1, outage=0, slowest_poll=10)
_FINDINGS = "findings.json"
_NODES_ARE_BUSY = re.compile("^Resources|Insufficient amount|Not enough free nodes")


class Finding(NamedTuple):
    """The outcome of one step of the probe.

    `name` is "submission", "start", "store", "python", "driver", "connection" or "size".
    """

    name: str
    ok: bool
    detail: str


def check(profile: Profile, folder: Path, timeout: float) -> Iterator[Finding]:
    """Launch a driver and a worker job as for a sweep, and report on each step that they reach.

    `folder` is where stores are to go, so the jobs must be able to write there. Each job has
    `timeout` seconds to start. Nothing is left in the queue or in `folder`.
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
            step = "submission"
            command = [sys.executable, "-P", "-m", __name__, str(place), str(timeout)]
            launch = Launch(
                profile=profile.model_copy(update={"mail": None, "max_jobs": 2}),
                name="check",
                command=command,
                memory=DRIVER_BYTES,
                shape=profile.shape(),
                shares_job=profile.shape().room > DRIVER_BYTES,
            )
            record = launch_record(launch, place)
        except ClusterError as error:
            yield Finding(step, False, str(error))
            return
        if profile.driver == "job":
            yield Finding("submission", True, f"The scheduler took job {record.id}.")
            driver = _await_start(
                record.describe(Job(record.id, "queued")), place, time.monotonic() + timeout
            )
            if not (yield from _arrival(driver, place, "driver")):
                return
        # The worker job repeats the steps of a driver's job, so only their failures are news.
        told = ("submission", "start", "store", "python") if profile.driver == "job" else ()
        findings = _await_findings(place, record.log_tail, time.monotonic() + timeout + 600)
        yield from (found for found in findings if not (found.ok and found.name in told))


def _remove(place: Path) -> None:
    # A job that could not be cancelled must stay on record.
    cancel_jobs(place)
    shutil.rmtree(place, ignore_errors=True)


def _await_start(job: Job, place: Path, deadline: float) -> Job:
    """Follow a job until it starts wolfepack, ends, can never run or misses the `deadline`.

    Returns the job as the queue last showed it.
    """
    pause = 0.2
    while True:
        time.sleep(pause)
        before, pause = job, min(1.5 * pause, _ONE_TRY.slowest_poll)
        with suppress(ClusterError):
            found = (other for other in queued_jobs(place) if other.id == job.id)
            job = next(found, replace(job, state="ending"))
        greeted = job.log and GREETING in (_read_log(job.log, 0) or "")
        if greeted or job.state == "ending":
            return job
        if (can_never_run(job) and can_never_run(before)) or time.monotonic() > deadline:
            return job


def _await_findings(place: Path, log_tail: Callable[[], str], deadline: float) -> list[Finding]:
    """Wait for the findings that the probe's driver writes, or report that it wrote none."""
    while latest_term(place).number < 2 and time.monotonic() < deadline:
        is_over = not read_records(place, ["driver"])
        with suppress(OSError):
            return [Finding(*found) for found in json.loads((place / _FINDINGS).read_bytes())]
        if is_over:
            break
        time.sleep(0.2)
    detail = f"The driver ended or hung. Check setup and memory. Its log ends:\n{log_tail()}"
    return [Finding("driver", False, detail)]


def _arrival(job: Job, place: Path, role: str) -> Generator[Finding, None, bool]:
    """Report on a job's start, and tell whether it has got as far as running wolfepack."""
    assert job.log is not None
    log = _read_log(job.log, patience=_ANSWER_SECONDS if job.state == "running" else 2)
    if log is None and can_never_run(job):
        yield Finding("start", False, never_runs(job))
        return False
    if log is None and job.state == "ending" and job.reason == UNLISTED:
        yield Finding("start", False, vanished(job))
        return False
    if log is None and job.state not in ("running", "ending"):
        waits = f"The {role}'s job still waits ({job.reason or 'no reason'})."
        yield Finding("start", False, f"{waits} Try another queue, or a shorter walltime.")
        return False
    yield Finding("start", True, "The job left the waiting line.")
    if log is None:
        yield Finding(
            "store",
            False,
            f"The job wrote nothing in {place.parent}. Unless it was cancelled, the nodes cannot "
            "see that folder or cannot write there. Keep stores on a shared file system.",
        )
        return False
    yield Finding("store", True, f"The job can write in {place.parent}.")
    yield _python(log)
    return GREETING in log and CHANGED not in log


def _drive(place: Path, launch: Launch, timeout: float) -> Iterator[Finding]:
    """Act as the probe's driver: start a pool, try one worker job, and report on each step."""
    if trouble := read_notices(place, "successor"):
        yield Finding("driver", False, trouble[0])
        return
    try:
        pool = JobPool(launch.profile, launch.name, place, shapes=[launch.shape], policy=_ONE_TRY)
    except ClusterError as error:
        yield Finding("driver", False, str(error))
        return
    with pool:
        successor = ", and can queue its successor" if launch.profile.driver == "job" else ""
        yield Finding("driver", True, f"It runs on {socket.gethostname()}{successor}.")
        yield from _try_worker(pool, place, launch, time.monotonic() + timeout)


def _try_worker(pool: Pool, place: Path, launch: Launch, deadline: float) -> Iterator[Finding]:
    """Ask the pool for one worker job, and report how far that job gets."""
    job: Job | None = None
    own_slots = launch.profile.cores if launch.shares_job else 0  # in the driver's own job
    has_one_node = any(
        queue.name == launch.shape.queue if launch.shape.queue else queue.is_default
        for queue in site_queues(launch.profile.scheduler)
        if queue.node_count == 1
    )
    connected, ended = False, False
    while not (connected or ended or (job and time.monotonic() > deadline)):
        time.sleep(0.1)
        try:
            pool.scale(1 + own_slots)
            trouble = read_notices(place, "workers")
        except ClusterError as error:
            trouble = [str(error)]
        job = next(iter(pool.jobs()), job)
        if own_slots and (obstacle := _no_second_job(job, trouble, has_one_node)):
            if pool.slots():
                note = f"No second job can run now ({obstacle}), so the driver's makes the runs."
                yield Finding("connection", True, note)
                yield from _size(pool, launch.profile)
                return
            if time.monotonic() < deadline:
                continue
        if trouble and not job:
            yield Finding("submission", False, trouble[0])
            return
        connected = pool.slots() > own_slots
        ended = bool(trouble) or bool(job and can_never_run(job))
    assert job is not None and job.log is not None
    log = job.log
    yield Finding("submission", True, f"The scheduler took job {job.id}.")
    if ended and not can_never_run(job):
        job = replace(job, state="ending")
    if (yield from _arrival(replace(job, state="running") if connected else job, place, "worker")):
        connection = _connection(pool, log, connected)
        yield connection
        if connection.ok:
            yield from _size(pool, launch.profile)


def _no_second_job(job: Job | None, trouble: list[str], has_one_node: bool) -> str:
    """Say what will keep a worker job from running beside the driver's, or give "" if nothing."""
    if job is None:
        return "you may submit no more" if any(map(is_at_limit, trouble)) else ""
    if has_one_node and _NODES_ARE_BUSY.search(job.reason) and not can_never_run(job):
        return "the queue has only one node"
    return job.reason if AT_RUNNING_LIMIT.search(job.reason) else ""


def _size(pool: Pool, profile: Profile) -> Iterator[Finding]:
    """Compare what a job was granted with what the profile asks for, if the scheduler tells."""
    answers = pool.client.run(profile.batch_scheduler.granted, callback_timeout=_ANSWER_SECONDS)
    (cores, memory), asked = max(answers.values()), profile.shape()
    if not cores:
        return
    # A scheduler may count each of a core's hardware threads.
    threads = max(pool.client.run(_threads_of_a_core, callback_timeout=_ANSWER_SECONDS).values())
    told = f"A job asked for {asked.cores} core{'s' if asked.cores > 1 else ''} and holds {cores}."
    if cores > asked.cores * threads:
        yield Finding("size", False, f"{told} You may pay for the idle ones. Set cores = {cores}.")
    elif cores < asked.cores:
        yield Finding("size", False, f"{told} Lower cores, or remove a directive that sets them.")
    elif 0 < memory < asked.memory:
        told = f"A job holds {memory >> 20} MiB, and memory is {profile.memory}."
        yield Finding("size", False, f"{told} Lower memory, or its runs may be killed.")
    else:
        yield Finding("size", True, told)


def _threads_of_a_core() -> int:
    cores = psutil.cpu_count(logical=False)
    return -(-(psutil.cpu_count() or 1) // cores) if cores else 1


def _read_log(path: Path, patience: float) -> str | None:
    """Read a job's log, or return None if there is none.

    A network file system may be slow to show the log, so this waits up to `patience` seconds for
    wolfepack's first line.
    """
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
    """Check from a job's log that wolfepack started, with the same versions as here."""
    mend = "Install on a shared file system, and load what Python needs in the profile's setup."
    if re.search(r"No module named '?wolfepack\.cluster\.jobs", log):
        return Finding("python", False, f"The node has an older wolfepack. {mend}")
    if GREETING not in log:
        return Finding("python", False, f"The job did not start wolfepack. {mend} {_tail(log)}")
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


def _connection(pool: Pool, log_file: Path, connected: bool) -> Finding:
    """Check that the worker connected, and that the driver can get an answer from it."""
    choices = f"The driver's interfaces are {', '.join(networks())}."
    if not connected:
        log = _read_log(log_file, 0) or ""
        said = next((line for line in log.splitlines() if UNREACHABLE in line), None)
        detail = f"{said} {choices}" if said else f"The worker did not connect. {_tail(log)}"
        return Finding("connection", False, detail)
    try:
        nodes = pool.client.run(socket.gethostname, callback_timeout=_ANSWER_SECONDS)
    except Exception as error:
        return Finding(
            "connection",
            False,
            f"The worker connected, but its result did not come back ({error!r}). A firewall may "
            f"stand between the driver and the nodes: try another interface. {choices}",
        )
    names = " and ".join(sorted(set(nodes.values())))
    return Finding("connection", True, f"A dask task ran on {names} and came back over TLS.")


def _main(place: Path, timeout: float) -> None:
    stop_with_the_job()
    if launch := read_launch(place):
        write_json(place / _FINDINGS, list(_drive(place, launch, timeout)))


if __name__ == "__main__":
    _main(Path(sys.argv[1]), float(sys.argv[2]))
