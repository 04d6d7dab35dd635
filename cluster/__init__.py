"""A profile in, a healthy dask client out. Knows nothing of optimisation.

Other parts use only the names below. Importing them does not load dask.
"""

from .detach import launch_driver, own_job_id, tunnel_command
from .errors import ClusterError
from .jobs import job_pool, job_script
from .ledger import cancel_jobs, queued_jobs
from .mail import send_mail
from .pool import Job, Pool
from .pool import borrowed as client_pool
from .profile import Profile, profile_path, starter_profile
from .scripts import job_memory
from .submission import preflight, require_commands


def local_pool(workers, *, pages):  # type: ignore[no-untyped-def]
    from .local import local_pool

    return local_pool(workers, pages=pages)


def probe(profile, folder, *, timeout):  # type: ignore[no-untyped-def]
    from .check import check

    return check(profile, folder, timeout=timeout)
