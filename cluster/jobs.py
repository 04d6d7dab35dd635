"""Workers as jobs in a cluster's queue. Importing this does not load dask."""

from pathlib import Path

from .ledger import KEYS_PREFIX, Entry, cancel_jobs, queued_jobs
from .pool import NO_PAGES, Pages, Pool
from .profile import Profile
from .scripts import build_job, job_memory, worker_request
from .submission import preflight

__all__ = ["cancel_jobs", "job_memory", "job_pool", "job_script", "preflight", "queued_jobs"]


def job_pool(
    profile: Profile, *, name: str, folder: Path, threads: int = 1, pages: Pages = NO_PAGES
) -> Pool:
    """Start a dask scheduler here, whose workers are jobs. `Pool.tend` asks for them.

    Worker jobs and keys that a killed pool left in `folder` are cleared first, so the caller
    must see to it that a folder has one pool at a time.

    Parameters
    ----------
    name
        Any text; the jobs' names start with its first letters.
    folder
        On a file system that the nodes share. It takes ``logs/``, the record of jobs and the keys.
    threads
        Cores for each slot. A job runs one worker with ``profile.cores // threads`` slots.
    pages
        As for `local.local_pool`.
    """
    from .foreman import Pace
    from .queue_pool import JobPool

    return JobPool(profile, name, folder, threads, pages, Pace())


def job_script(profile: Profile, *, name: str, folder: Path, threads: int = 1) -> str:
    """Show the script of a worker job. Needs no scheduler, and writes nothing in `folder`."""
    entry = Entry.new(folder, name, "worker", profile.scheduler)
    entry.tag = entry.tag[:-8] + "XXXXXXXX"
    key = entry.folder / f"{KEYS_PREFIX}XXXXXXXX" / "key.pem"
    request = worker_request(profile, threads, "tls://DRIVER:PORT", key)
    script: str = build_job(profile, entry, request).job_script()
    return script
