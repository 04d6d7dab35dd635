"""Keeping a job in the queue that starts when the driver's job ends, however it ends.

The successor usually waits for the driver's job. PBS registers that only once the successor has
left its routing queue, and drops it if the driver's job has gone by then. So one that is stuck
there, as at a limit on jobs, is replaced by one that waits for nothing. If that one then starts too
soon, it is replaced by one that waits for the time of the hand-over.
"""

import threading
import time
from contextlib import suppress
from datetime import datetime
from typing import Literal

from ..errors import ClusterError
from ..pools.pool import Job
from ..schedulers.base import UNLISTED, UNROUTED
from .driver_job import submit_driver
from .job_records import JobRecord, cancel_once, find_jobs, read_records
from .launch import hand_over_time
from .notices import leave_notice
from .terms import Term
from .this_job import ThisJob

_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 60.0
_DOUBTFUL_PAUSE = 2.0  # A successor that the scheduler might drop is looked at again this soon.


class Successor(threading.Thread):
    """A thread that keeps a successor in the queue while `job` holds `term`.

    `before` is the previous term, whose successor may still be waiting.
    """

    def __init__(self, job: ThisJob, term: Term, before: Term) -> None:
        super().__init__(name="wolfepack-successor", daemon=True)
        launch, own, self._terminated = job.launch, job.record, job.terminated
        self.tried = threading.Event()  # This is set after the first attempt, even a failed one.
        self.queued = threading.Event()
        self.was_cancelled = False  # Whether the user cancelled the previous term's successor.
        self.trouble = ""
        self._launch, self._own, self._term = launch, own, term
        self._lead = launch.lead(own.folder)
        self._inherited = "" if before.successor == own.tag else before.successor
        self._tag = self._inherited if before.tag == own.tag else ""
        # A holder that fell silent may be suspended, and still have the store's lock.
        self._silent = "" if before.ending else before.tag
        self._stopping = threading.Event()
        self._waits_for: Literal["job", "nothing", "time"] = "job"
        self._reason = ""  # Why the successor waits, as the queue last showed it.

    def stop(self) -> None:
        """Stop the thread, and wait for it, so that no job is submitted after this returns."""
        self._stopping.set()
        if self.is_alive():
            self.join()

    def run(self) -> None:
        pause = _FIRST_PAUSE
        while not (self.was_cancelled or self._term.is_superseded()):
            try:
                self._check_queue()
                is_doubtful = self._waits_for == "job" and self._reason in (UNLISTED, UNROUTED)
                self.trouble, pause = "", _DOUBTFUL_PAUSE if is_doubtful else _LONGEST_PAUSE
            # The driver waits for `tried`, so no error may end the thread before that is set.
            except Exception as error:
                pause = min(2 * pause, _LONGEST_PAUSE)
                if not self.queued.is_set():
                    self.trouble = (
                        "The driver's job cannot queue a successor, without which the sweep may "
                        f'stop when it ends. If that lasts, set driver = "login". {error}'
                    )
                    pause = min(pause, self._lead.seconds / 16)
            leave_notice(self._own.folder, "successor", self.trouble)
            self.tried.set()
            due = time.monotonic() + pause
            while time.monotonic() < due and self._lead == self._launch.lead(self._own.folder):
                if self._stopping.wait(_FIRST_PAUSE):
                    return

    def is_ready(self) -> bool:
        """Tell whether a successor is queued whose shape suits the work that is left."""
        return self._lead == self._launch.lead(self._own.folder) and self.queued.is_set()

    def _check_queue(self) -> None:
        """Read the queue, replace a missing or unsuitable successor, and cancel leftover jobs."""
        folder = self._own.folder
        if (lead := self._launch.lead(folder)) != self._lead:
            self.queued.clear()
            self._lead = lead
        others = [
            record
            for record in read_records(folder)
            if record.tag != self._own.tag
            and (record.role == "driver" or record.tag == self._silent)
        ]
        found = find_jobs(others)
        alive = {tag: job for tag, job in found.items() if job.state != "ending"}
        # A successor that vanished without a log was cancelled. So the user is cancelling all their
        # jobs, and this one, which started meanwhile, must not carry the sweep on.
        if inherited := self._inherited:
            self._inherited = ""
            if inherited not in alive and not any(folder.glob(f"logs/*-{inherited}.log")):
                self.was_cancelled = True
                return
        for record in (record for record in others if record.tag == self._tag):
            must_change = record.tag in alive and self._change_wait(alive[record.tag])
            if must_change or record.shape not in self._launch.driver_shapes(folder):
                # The old successor is cancelled first, since a limit on jobs may leave no room for
                # the new one.
                self._tag = self._term.successor = ""
                self._term.renew()
                cancel_once([record], found)
                found.pop(record.tag, None)
        try:
            self._keep_queued(alive)
        finally:
            self._clear(others, found)

    def _change_wait(self, successor: Job) -> bool:
        """Choose anew what a successor waits for, and tell whether this one must be replaced."""
        before, self._reason = self._waits_for, successor.reason
        is_early = time.time() < hand_over_time(margins=2) and not self._term.ending
        if before == "job" and successor.reason == UNROUTED:
            self._waits_for = "nothing"
        elif before == "nothing" and successor.state == "running" and is_early:
            self._waits_for = "time"
        return self._waits_for != before

    def _keep_queued(self, alive: dict[str, Job]) -> None:
        own = self._own
        own.find_id()
        if self._tag not in alive:
            self.queued.clear()
            record = JobRecord.new(own.folder, self._launch.name, "driver", own.scheduler)
            # If the scheduler's answer is lost, the next check may find the job by this tag.
            self._tag = record.tag
            after = own.id if self._waits_for == "job" else None
            start = datetime.fromtimestamp(hand_over_time()) if self._waits_for == "time" else None
            try:
                submit_driver(self._launch, record, after, start)
            finally:
                is_late = self._withdraw_if_late(record)
            if is_late:
                return
        self._term.successor = self._tag
        self._term.renew()
        self.queued.set()
        if self._launch.profile.mail and not self.tried.is_set():
            # With a successor queued, this job's death no longer ends the sweep, so it needs no
            # mail.
            with suppress(ClusterError):
                own.queue.set_mail(own.id, None)

    def _withdraw_if_late(self, record: JobRecord) -> bool:
        """Cancel a new successor if this job is ending, and tell whether it is.

        If the user has just cancelled all their jobs, the new one came too late to be among them.
        """
        is_late = False
        with suppress(ClusterError):
            found = find_jobs([self._own, record])
            own = found.get(self._own.tag)
            self._reason = found[record.tag].reason if record.tag in found else ""
            if is_late := self._terminated.is_set() or bool(own and own.state == "ending"):
                cancel_once([record], found)
        return is_late

    def _clear(self, others: list[JobRecord], found: dict[str, Job]) -> None:
        """Cancel a previous driver's job that fell silent, and any successors that are replaced."""
        for record in others:
            if record.role == "driver" and record.tag not in found and not record.awaits_answer:
                record.remove()
        unwanted = {
            tag: job
            for tag, job in found.items()
            if tag == self._silent
            or (self.queued.is_set() and tag != self._tag and job.state != "running")
        }
        if not self._term.is_superseded():
            cancel_once(others, unwanted)
