"""Handing a job to the scheduler, and trying a profile before doing so."""

import asyncio
import os
import re
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from ..errors import ClusterError
from ..profile import Profile, detect_scheduler
from ..schedulers.commands import call
from ..schedulers.queues import queue_for
from .job_records import JobRecord, writing_in
from .scripts import Request, build_job, cluster_class, scheduler_output, worker_request

_AT_LIMIT = re.compile(
    r"MaxSubmit|SubmitJob|would exceed .*limit|Maximum number of jobs", re.IGNORECASE
)
_NO_ANSWER = re.compile(
    r"timed out|unable to contact|cannot connect|connection refused|temporarily|try again",
    re.IGNORECASE,
)
# dask-jobqueue takes the first digits that it sees, even those of a banner.
_JOB_ID = {
    "slurm": r"(?m)^(?:Submitted batch job )?(?P<job_id>\d+)(?:(?:;| on cluster )(\S+))?\s*$",
    "sge": r"Your job (?P<job_id>\d+)",
    "lsf": r"Job <(?P<job_id>\d+)>",
    **dict.fromkeys(["pbs", "torque"], r"(?m)^(?P<job_id>\d+(?:\.[\w.@-]+)?)\s*$"),
    "moab": r"(?m)^(?P<job_id>(?:\w+\.)?\d+(?:\.[\w.-]+)?)\s*$",
}


class Refusal(ClusterError):
    """The scheduler did not take a job."""

    @property
    def temporary(self) -> bool:
        """Whether the same job may be taken later."""
        return bool(_AT_LIMIT.search(str(self)) or _NO_ANSWER.search(str(self)))


def submit(profile: Profile, record: JobRecord, request: Request) -> None:
    """Record a job, submit it, and record its id.

    Raises
    ------
    Refusal
        With the scheduler's own words.
    """
    job = build_job(profile, record, request)
    record.save()
    try:
        if queue_for(profile.scheduler).readable:
            answer = _send(profile, record, job)
        else:
            record.id = _send_through_jobqueue(profile, job)
            record.save()
            return
    except ClusterError as error:
        # A scheduler that gave no answer may have taken the job all the same.
        if not _NO_ANSWER.search(str(error)):
            record.remove()
        raise Refusal(f"The scheduler refused a job. {error}") from None
    ids = list(re.finditer(_JOB_ID[profile.scheduler], answer))
    if len(ids) == 1:
        record.id, record.cluster = (*ids[0].groups(""), "")[:2]
    elif found := queue_for(profile.scheduler).find([record]).get(record.tag):
        record.id = found.id
    else:
        raise Refusal(f"{job.submit_command} gave no job id. It said:\n{answer.strip()}")
    record.save()


def _send(profile: Profile, record: JobRecord, job: Any, *options: str) -> str:
    """Submit to SLURM or PBS. The name is repeated here, where no directive can override it."""
    # The submitter's TMPDIR may be on a shared disk, or on a node that the job will not see.
    hidden = ["TMPDIR"]
    if profile.scheduler == "slurm":
        options += ("--parsable", f"--job-name={record.tag}")
        # These variables would override the script.
        overriding = ["TIMELIMIT", "MEM_PER_NODE", "OUTPUT", "ERROR", "WAIT", "ARRAY_INX"]
        overriding += ["PARTITION"] if profile.queue else []
        overriding += ["ACCOUNT"] if profile.account else []
        hidden += [f"SBATCH_{name}" for name in overriding]
    else:
        options += ("-N", record.tag, "-j", "oe", "-o", scheduler_output(record))
    # SLURM's imitation of qsub hands the script's path to a shell, unquoted.
    place = tempfile.gettempdir()
    place = place if re.fullmatch(r"[\w./-]+", place) else "/tmp"
    with writing_in(Path(place)), tempfile.NamedTemporaryFile(dir=place, suffix=".sh") as script:
        script.write(os.fsencode(job.job_script()))
        script.flush()
        return call([job.submit_command, *options, script.name], without=hidden)


def _send_through_jobqueue(profile: Profile, job: Any) -> str:
    job.job_id_regexp = _JOB_ID.get(profile.scheduler, job.job_id_regexp)
    try:
        # On a thread of its own, since this one may be running Jupyter's event loop.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, job.start()).result()
    except (RuntimeError, ValueError, OSError) as error:
        raise ClusterError(str(error).strip()) from None
    return str(job.job_id)


def require_commands(profile: Profile) -> None:
    """Raise unless the scheduler's commands are on PATH."""
    job_class = cluster_class(profile.scheduler).job_cls
    needed = (job_class.submit_command, *queue_for(profile.scheduler).commands)
    for command in (*needed, job_class.cancel_command):
        if not shutil.which(command):
            other = detect_scheduler()
            mend = (
                f'This machine seems to run {other}: set scheduler = "{other}".'
                if other and other != profile.scheduler
                else "Run this on the cluster's login node, or load the scheduler's module."
            )
            raise ClusterError(
                f'{command} is not on PATH, and scheduler = "{profile.scheduler}" needs it. {mend}'
            )


def preflight(profile: Profile) -> None:
    """Raise a ClusterError if jobs of this profile are bound to be refused. Submits nothing.

    Only SLURM can be asked beforehand; for the others this looks for the commands.
    """
    require_commands(profile)
    if profile.scheduler != "slurm":
        return
    record = JobRecord.new(Path(os.devnull), "preflight", "worker", profile.scheduler)
    job = build_job(profile, record, worker_request(profile, 1, "tls://driver", "key"))
    try:
        _send(profile, record, job, "--test-only", f"--output={os.devnull}")
    except ClusterError as error:
        if not _AT_LIMIT.search(str(error)):
            raise Refusal(
                f"SLURM would refuse this profile's jobs. {error}\n"
                "Check queue, account, cores, memory, walltime and directives."
            ) from None
