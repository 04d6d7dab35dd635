"""Handing a job to the scheduler, and trying a profile before doing so."""

import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..errors import ClusterError, writing_in
from ..profile import Profile
from ..schedulers import REFUSED, detect_scheduler, is_at_limit
from ..schedulers.base import Request
from ..schedulers.refusals import SIZES, mend_for
from ..shape import Shape
from .job_records import JobRecord, find_jobs
from .scripts import job_request

_LOOK_SECONDS = 10.0


class Refusal(ClusterError):
    """The scheduler did not take a job."""

    @property
    def temporary(self) -> bool:
        """Whether the same job may be accepted later.

        Outages have too many wordings to list, so every unknown message counts as temporary.
        """
        return is_at_limit(str(self)) or not REFUSED.search(str(self))


def _ask(send: Callable[[Request], None], request: Request) -> None:
    """Send `request`, or else a larger one, since a queue may have a least size for its jobs."""
    refusals = []
    for shape in filter(None, [request.shape, request.larger]):
        try:
            return send(replace(request, shape=shape))
        except Refusal as refusal:
            if refusal.temporary:
                raise
            refusals.append(str(refusal))
    raise Refusal(f"{refusals[0]}\n{mend_for(refusals[0])}")


def submit(record: JobRecord, request: Request) -> None:
    """Record a job, submit it, and record its id.

    Raises
    ------
    Refusal
        With the scheduler's own words, and what to change if waiting will not help.
    """
    _ask(lambda request: _submit(record, request), request)
    if record.queue.listing_lag:
        # Most sites list the job at once. It then counts as gone as soon as it has ended.
        with suppress(ClusterError):
            find_jobs([record], _LOOK_SECONDS)


def _submit(record: JobRecord, request: Request) -> None:
    job = record.queue.build(request)
    record.save()
    try:
        answer, record.id, record.cluster = record.queue.submit(job, request)
    except ClusterError as error:
        if is_at_limit(str(error)) or REFUSED.search(str(error)):
            record.remove()
            raise Refusal(f"The scheduler refused a job. {error}") from None
        # The job may have been taken all the same, so it stays on record.
        raise Refusal(f"A submission failed. {error}") from None
    if not record.id:
        with suppress(ClusterError):
            record.find_id()
    if not record.id:
        raise Refusal(f"{job.submit_command} gave no job id. It said:\n{answer.strip()}")
    if record.queue.listing_lag:
        with writing_in(record.folder):
            record.unlisted_mark.touch()
    record.save()


def require_commands(profile: Profile) -> None:
    """Raise unless the scheduler's commands are on PATH."""
    scheduler = profile.batch_scheduler
    job_class = scheduler.job_class()
    for command in (job_class.submit_command, *scheduler.queue_commands, job_class.cancel_command):
        if not shutil.which(command):
            other = detect_scheduler()
            mend = (
                f'This machine seems to run {other}: set scheduler = "{other}".'
                if other and other != profile.scheduler
                else 'Load its module in setup, or if jobs may not submit, set driver = "login".'
                if "WOLFEPACK_JOB_END" in os.environ
                else "Run this on the cluster's login node, or load the scheduler's module."
            )
            raise ClusterError(
                f'{command} is not on PATH, and scheduler = "{profile.scheduler}" needs it. {mend}'
            )


def preflight(profile: Profile, shape: Shape | None = None) -> None:
    """Raise a ClusterError if jobs of this profile are bound to be refused. Submits nothing.

    SLURM is asked, and PBS's queues and nodes are compared with the job. For the others, this
    checks that their commands exist.
    """
    require_commands(profile)
    record = JobRecord.new(Path(os.devnull), "preflight", "worker", profile.scheduler, shape)

    def test(request: Request) -> None:
        try:
            record.queue.test_submission(request)
        except ClusterError as error:
            if is_at_limit(str(error)):
                return
            if REFUSED.search(str(error)):
                raise Refusal(str(error)) from None
            raise Refusal(f"{error}\nIf the scheduler is down, try again later. {SIZES}") from None

    _ask(test, job_request(profile, record, "true"))
