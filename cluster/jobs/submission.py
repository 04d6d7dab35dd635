"""Handing a job to the scheduler, and trying a profile before doing so."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from ..errors import ClusterError
from ..profile import Profile
from ..schedulers import AT_LIMIT, REFUSED, detect_scheduler
from ..schedulers.base import Request
from ..shape import Shape
from .job_records import JobRecord
from .notices import SIZES
from .scripts import job_request


class Refusal(ClusterError):
    """The scheduler did not take a job."""

    @property
    def temporary(self) -> bool:
        """Whether the same job may be accepted later.

        Outages have too many wordings to list, so every unknown message counts as temporary.
        """
        return bool(AT_LIMIT.search(str(self)) or not REFUSED.search(str(self)))


def submit(record: JobRecord, request: Request) -> None:
    """Record a job, submit it, and record its id.

    Raises
    ------
    Refusal
        With the scheduler's own words.
    """
    job = record.queue.build(request)
    record.save()
    try:
        answer, record.id, record.cluster = record.queue.submit(job, request)
    except ClusterError as error:
        if AT_LIMIT.search(str(error)) or REFUSED.search(str(error)):
            record.remove()
            raise Refusal(f"The scheduler refused a job. {error}") from None
        # The job may have been taken all the same, so it stays on record.
        raise Refusal(f"A submission failed. {error}") from None
    if not record.id:
        with suppress(ClusterError):
            record.find_id()
    if not record.id:
        raise Refusal(f"{job.submit_command} gave no job id. It said:\n{answer.strip()}")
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

    Only SLURM can be asked beforehand. For the others, this checks that their commands exist.
    """
    require_commands(profile)
    record = JobRecord.new(Path(os.devnull), "preflight", "worker", profile.scheduler, shape)
    try:
        record.queue.test_submission(job_request(profile, record, "true"))
    except ClusterError as error:
        if not AT_LIMIT.search(str(error)):
            mend = SIZES
            if not REFUSED.search(str(error)):
                mend = f"If the scheduler is down, try again later. {mend}"
            raise Refusal(f"{error}\n{mend}") from None
