"""The program of every job of a submitted sweep: ``python -m wolfepack.cluster.jobs.main FOLDER``.

It runs a worker for each driver in turn, and when there is no driver it runs one itself. So the
sweep goes on for as long as any of its jobs is running or waiting. Jobs that are already in a queue
run this module by name, so it must not move.
"""

import signal
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

from ...base import uncached
from ..errors import ClusterError
from ..installation import greet
from .job_records import find_jobs, own_record, read_records
from .launch import read_launch
from .taking_over import take_over
from .terms import RENEWAL, Term, latest_term, watch
from .this_job import ThisJob, has_ended, say

_IDLE_SECONDS = 600  # A job leaves after this long with nothing to do.
_LOOK_SECONDS = 10.0  # A busy worker job checks the driver's term this often.
_SILENT_LOOKS = 6  # After this many checks without a renewal, the job stops its worker.
_QUEUE_SECONDS = 5.0  # A successor waits this long for the queue's word on the last driver.


def _run(job: ThisJob) -> int:
    """Work for the current driver or become the driver, in turn, and give the job's exit status."""
    is_worker = job.record.role == "worker"
    # A driver's job drives at least once, however little time its setup has left it.
    must_drive = not is_worker
    worked_for, status, idle_since = 0, 0, time.monotonic()
    abandoned = 0 if is_worker else _abandoned_term(job)
    while not job.is_over():
        term, held = watch(job.folder, job.terminated, abandoned)
        has_waited = time.monotonic() - idle_since > _IDLE_SECONDS
        if not held and (must_drive or job.may_drive(has_waited)):
            must_drive = not take_over(job, term) and must_drive
            idle_since = time.monotonic()
        elif job.is_out_of_time() or not (is_worker or _is_in_reserve(job, term, held)):
            break
        elif is_worker and held and (contact := term.contact()):
            # Our worker for this driver has ended: it was dismissed, or the driver is unreachable.
            if term.number == worked_for:
                return status
            worked_for, status = term.number, _work(job, term, contact)
            idle_since = time.monotonic()
        elif has_waited:
            say(f"Leaving, after {_IDLE_SECONDS} seconds with nothing to do.")
            break
        else:
            job.terminated.wait(RENEWAL)
    return 0


def _abandoned_term(job: ThisJob) -> int:
    """Give the latest term's number if its holder is known to be gone, or else 0.

    This spares a successor the wait for the term to expire, during which the sweep would have no
    further successor in the queue.
    """
    term = latest_term(job.folder)
    if term.tag and not term.ending:
        holder = [record for record in read_records(job.folder) if record.tag == term.tag]
        with suppress(ClusterError):
            if term.tag == job.record.tag or not find_jobs(holder, _QUEUE_SECONDS):
                return term.number
    return 0


def _is_in_reserve(job: ThisJob, term: Term, held: bool) -> bool:
    """Tell whether this successor should stay, although another job has become the driver.

    It stays until that driver has queued a successor of its own.
    """
    return held and term.successor in ("", job.record.tag)


def _work(job: ThisJob, term: Term, contact: list[str]) -> int:
    """Run a worker for as long as `term` lasts, and give its exit status."""
    worker, looked = job.start_worker(contact), time.monotonic()
    renewals: deque[float] = deque(maxlen=_SILENT_LOOKS)
    while not has_ended(worker, RENEWAL / 2):
        if job.terminated.is_set() or time.monotonic() - looked > _LOOK_SECONDS:
            looked = time.monotonic()
            # A driver that is suspended keeps its connections open.
            renewals.append(term.last_renewal())
            if renewals.count(renewals[-1]) == _SILENT_LOOKS or job.is_over(term):
                worker.terminate()
    return worker.returncode


def main(folder: Path) -> int:
    greet()
    for each in (folder.parent, folder):  # This node may remember those of an earlier submission.
        uncached.refresh(each)
    launch, record = read_launch(folder), own_record(folder)
    if not (launch and record):
        say("Leaving, since the sweep has ended.")
        return 0
    job = ThisJob(launch, record)
    # On a thread, since a signal handler must not wait for the event's lock.
    signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=job.terminated.set).start())
    return _run(job)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
