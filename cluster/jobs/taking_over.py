"""One job's term as the driver: taking the term, running the driver, and acting on its end."""

import glob
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from typing import NoReturn, get_args

from ...base import uncached
from ..errors import ClusterError
from ..pools.pool import Role
from .driver_job import send_mail
from .job_records import cancel_jobs
from .launch import HANDING_OVER, STOPPED, TERM_VARIABLE, hand_over_time
from .notices import leave_notice
from .pulse import BEAT, Pulse
from .successor import Successor
from .terms import RENEWAL, Term, latest_term, launch_file
from .this_job import ThisJob, has_ended, say

_MOST_FRUITLESS = 5  # The sweep stops after this many terms in a row without progress.
_WORKER_STARTS = 3  # The worker in the driver's job is started at most this often in one term.
# A job waits up to this long, so that one with more time left takes over first.
_TURN_SECONDS = 5.0


def take_over(job: ThisJob, before: Term) -> bool:
    """Try to take the term after `before` and run its driver. Return False if that is not taken.

    This exits the process if the job has no more to do, so True means that the driver died or that
    the job was terminated.
    """
    profile = job.launch.profile
    if before.tag != job.record.tag and job.record.role == "worker":
        left = (hand_over_time(margins=0) - time.time()) / job.shape.seconds
        # After a death, the wait is longer, so that the driver's own job can restart it. It is
        # longer after a SIGTERM too, since one may be on its way to this job.
        job.terminated.wait(_TURN_SECONDS * (1 - left + (before.ending in ("died", "terminated"))))
    if job.is_over() or latest_term(job.folder) != before:
        return False
    term = _next_term(job, before)
    if not term.take():
        return False
    if term.fruitless >= _MOST_FRUITLESS:
        _give_up(job, before)
    say(f"This job runs driver {term.number}.")
    successor = Successor(job, term, before)
    try:
        if profile.driver == "job":
            successor.start()
            while not (successor.tried.wait(RENEWAL) or job.is_over(term)):
                term.renew()
        _conclude(job, term, successor, _drive(job, term, successor))
    finally:
        successor.stop()
    return True


def _next_term(job: ThisJob, before: Term) -> Term:
    """Describe the term after `before`, and count the terms in a row that made no progress."""
    term = Term(job.folder, before.number + 1, job.record.tag, successor=before.successor)
    for pattern in job.launch.progress:
        for name in glob.iglob(pattern, root_dir=job.folder):  # noqa: PTH207 - Path's has no ".."
            with suppress(OSError), uncached.reaching(job.folder / name):
                term.progress = max(term.progress, (job.folder / name).stat().st_mtime)
    if before.number and term.progress <= before.progress:
        # A driver without a worker of its own may spend its whole time waiting for others.
        waited = before.ending == "handed over" and not job.launch.shares_job
        term.fruitless = before.fruitless + (not waited)
    return term


def _drive(job: ThisJob, term: Term, successor: Successor) -> int:
    """Run the driver, and a worker beside it, and give the driver's exit status."""
    if job.is_over(term) or successor.was_cancelled:
        return -signal.SIGTERM
    launch, worker_log = job.launch, replace(job.record, role="worker").log
    variables = os.environ | {TERM_VARIABLE: str(term.number)}
    workers: list[subprocess.Popen[bytes]] = []
    # The pipe closes if this process is killed, and the driver treats that as a SIGTERM.
    with subprocess.Popen(launch.command_here(), stdin=subprocess.PIPE, env=variables) as driver:
        pulse = Pulse(driver)
        while not has_ended(driver, BEAT):
            if pulse.has_stopped():
                # The term is not renewed, so another job takes over if the driver cannot be killed.
                driver.kill()
                continue
            term.renew()
            lacks_worker = launch.shares_job and not (workers and workers[-1].poll() is None)
            if job.is_over(term) or successor.was_cancelled:
                driver.terminate()
            elif lacks_worker and (contact := term.contact()):
                if len(workers) < _WORKER_STARTS:
                    with worker_log.open("ab") as log:
                        workers.append(job.start_worker(contact, launch.memory, log))
                else:
                    say(f"This job's worker keeps ending. Its log is {worker_log}.")
                    driver.terminate()
    if pulse.is_lost:
        say("The driver was frozen, and has been killed.")
    # Workers that still found the contact file would think that the driver had dismissed them.
    term.contact_file.unlink(missing_ok=True)
    for worker in workers:
        worker.terminate()
        while not has_ended(worker, RENEWAL):
            term.renew()
    return driver.returncode


def _conclude(job: ThisJob, term: Term, successor: Successor, status: int) -> None:
    """Act on the driver's exit `status`: end the sweep, hand over, or record why it stopped."""
    if term.is_superseded():
        say("Another job has taken over, after this one fell silent.")
        sys.exit(0)
    if successor.was_cancelled:
        _end_sweep(job, "its jobs were cancelled")
    # After a SIGTERM, STOPPED does not end the sweep: the error may come from a killed child.
    if status == 0 or (status == STOPPED and not job.terminated.is_set()):
        launch_file(job.folder).unlink(missing_ok=True)
        successor.stop()
        _end_sweep(job, "", status)
    if status == HANDING_OVER:
        _hand_over(job, term, successor)
    term.ending = "terminated" if job.is_over() else "died"
    term.renew()
    if term.ending == "died":
        how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        say(f"The driver died: {how}.")


def _hand_over(job: ThisJob, term: Term, successor: Successor) -> NoReturn:
    """End the term, wait until a successor is queued, and exit."""
    term.ending = "handed over"
    term.renew()
    while not (successor.is_ready() or term.is_superseded()):
        job.terminated.wait(RENEWAL)
        if job.is_over() or job.is_out_of_time():
            leave_notice(job.folder, "ending", f"out of time. {successor.trouble}")
            sys.exit(STOPPED)
    say("Handing over to the next driver.")
    sys.exit(0)


def _give_up(job: ThisJob, last: Term) -> NoReturn:
    """End the sweep because too many drivers made no progress, and tell the user why."""
    reason = f"{_MOST_FRUITLESS} drivers in a row ended without progress. "
    if last.ending == "handed over":
        reason += "Their runs need a longer walltime."
    else:
        reason += "If they ran out of memory, raise memory in the profile."
    records = (replace(job.record, tag=last.tag, role=role) for role in sorted(get_args(Role)))
    if record := next((record for record in records if record.log.exists()), None):
        reason += f"\nThe last one's log, {record.log}, ends:\n{record.log_tail(10)}"
    subject = f"wolfepack: {job.launch.name} stopped"
    send_mail(job.launch.profile, subject, reason, folder=job.folder)
    _end_sweep(job, reason)


def _end_sweep(job: ThisJob, reason: str, status: int = STOPPED) -> NoReturn:
    if reason:
        say(f"Stopped: {reason}")
        leave_notice(job.folder, "ending", reason)
    with suppress(ClusterError):  # Jobs that escape this will leave as soon as they start.
        cancel_jobs(job.folder)
    sys.exit(status)
