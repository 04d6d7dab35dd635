"""One file for each batch scheduler, with all that is peculiar to it.

To add one, subclass `BatchScheduler` and name it in the two lists below. A scheduler is given a
`Request` for one job, and knows nothing of profiles or of the folder's records.
"""

import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from typing import Literal

from ..errors import ClusterError
from ..pools.pool import Job
from .base import NO_ACCOUNT, BatchScheduler, user_name
from .htcondor import HTCondor
from .login import Login
from .lsf import Lsf
from .moab import Moab
from .oar import Oar
from .pbs import Pbs, Torque
from .queues import Queue
from .sge import Sge
from .slurm import Slurm

SchedulerName = Literal["slurm", "pbs", "torque", "sge", "lsf", "oar", "moab", "htcondor"]

# They are detected in this order, since some also install the commands of later ones.
SCHEDULERS: dict[str, type[BatchScheduler]] = {
    kind.name: kind for kind in (Slurm, Pbs, Sge, Torque, Lsf, Oar, HTCondor, Moab, Login)
}


def detect_scheduler() -> str | None:
    """Name the scheduler whose commands are on PATH."""
    commands = {kind.known_by: name for name, kind in SCHEDULERS.items()} | {"qsub": Pbs.name}
    return next((name for command, name in commands.items() if shutil.which(command)), None)


def _named(scheduler: str | None) -> BatchScheduler:
    return SCHEDULERS[(scheduler or detect_scheduler() or "").strip().lower()](user=user_name())


def site_queues(scheduler: str | None) -> list[Queue]:
    """List the queues of `scheduler`, by default the one on PATH, or none if it does not answer."""
    with suppress(ClusterError, KeyError, ValueError):
        return _named(scheduler).queues()
    return []


def site_accounts(scheduler: str | None) -> dict[str, list[str]]:
    """Give the user's accounts, each with its QOS, or none if `scheduler` does not tell them."""
    with suppress(ClusterError, KeyError):
        return _named(scheduler).accounts()
    return {}


def _any_of(patterns: Iterable[str]) -> re.Pattern[str]:
    return re.compile("|".join(filter(None, patterns)), re.IGNORECASE)


# These patterns join those of all schedulers, since one's commands often wrap another's.
_AT_LIMIT = _any_of(kind.at_limit for kind in SCHEDULERS.values())
AT_RUNNING_LIMIT = _any_of(kind.at_running_limit for kind in SCHEDULERS.values())
REFUSED = _any_of([NO_ACCOUNT, *(kind.refused for kind in SCHEDULERS.values())])
_NEVER_RUNS = _any_of(kind.never_runs for kind in SCHEDULERS.values())
_LAUNCH_FAILED = _any_of(kind.launch_failed for kind in SCHEDULERS.values())


def is_at_limit(refusal: str) -> bool:
    """Tell whether a job was refused only because the user has too many."""
    return bool(_AT_LIMIT.search(refusal)) and NO_ACCOUNT not in refusal


def can_never_run(job: Job) -> bool:
    """Tell whether the queue's reason means that waiting will not help."""
    return job.state in ("queued", "held") and bool(_NEVER_RUNS.search(job.reason))


def failed_to_launch(job: Job) -> bool:
    """Tell whether the scheduler tried to start the job, gave up, and set it aside."""
    return job.state in ("queued", "held") and bool(_LAUNCH_FAILED.search(job.reason))
