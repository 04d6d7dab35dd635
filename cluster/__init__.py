"""A profile in, a healthy dask client out. Knows nothing of optimisation.

Other parts use only the names below. Importing them does not load dask.
"""

from .errors import ClusterError
from .jobs.detach import launch_driver, own_job_id, tunnel_command
from .jobs.job_records import cancel_jobs, queued_jobs
from .jobs.mail import send_mail
from .jobs.scripts import job_memory, job_script
from .jobs.submission import preflight, require_commands
from .pools.pool import Job, Pool, client_pool
from .profile import Profile, profile_path, starter_profile


def local_pool(workers, *, pages):  # type: ignore[no-untyped-def]
    from .pools.local import local_pool

    return local_pool(workers, pages=pages)


def probe(profile, folder, *, timeout):  # type: ignore[no-untyped-def]
    from .check import check

    return check(profile, folder, timeout=timeout)


def job_pool(profile, *, name, folder, threads=1, pages=None):  # type: ignore[no-untyped-def]
    from .jobs.job_pool import JobPool
    from .jobs.scaling import Patience

    return JobPool(profile, name, folder, threads, pages or {}, Patience())
