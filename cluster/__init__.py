"""Turns a cluster profile into a dask client with workers. It knows nothing of optimisation.

Other packages use only the names below. Importing those names does not load dask.
"""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .allocation.reading import Allocation, current_allocation, idle_nodes, slurm_cores
from .errors import ClusterError
from .jobs.driver_job import (
    become_launched,
    launch_driver,
    launch_here,
    send_mail,
    tunnel_command,
)
from .jobs.job_records import cancel_jobs, queued_jobs, recorded_jobs
from .jobs.launch import (
    DRIVER_BYTES,
    HANDING_OVER,
    STOPPED,
    Launch,
    hand_over_margin,
    hand_over_time,
    own_term,
    possible_drivers,
    stop_with_the_job,
)
from .jobs.notices import leave_notice, queue_notices, read_notices
from .jobs.scripts import job_script
from .jobs.submission import preflight, require_commands
from .machine import allow_open_files, own_cores, own_memory, users_open_files
from .pools.pool import (
    NO_PAGES,
    PROGRESS_ROUTE,
    WORKER_IS_LEAVING,
    Job,
    Node,
    Pages,
    Pool,
    client_pool,
)
from .profile import Profile, profile_path, starter_profile
from .schedulers import site_accounts, site_queues
from .shape import WORKER_OVERHEAD, Shape
from .units import format_walltime, parse_memory, parse_walltime, parse_word

if TYPE_CHECKING:
    from .check import Finding


def local_pool(workers: int, *, pages: Pages = NO_PAGES) -> Pool:
    """Start a `LocalPool`, whose workers are in this process."""
    from .pools.local import LocalPool

    return LocalPool(workers, pages)


def job_pool(
    profile: Profile,
    *,
    name: str,
    folder: Path,
    shapes: Sequence[Shape] = (),
    pages: Pages = NO_PAGES,
) -> Pool:
    """Start a `JobPool`, which submits no job until `Pool.scale` asks for slots.

    If no `shapes` are given, every job has the size that the profile describes.
    """
    from .jobs.job_pool import JobPool
    from .jobs.scaling import Policy

    return JobPool(profile, name, folder, shapes or [profile.shape()], policy=Policy(), pages=pages)


def allocation_pool(
    allocation: Allocation, folder: Path, pages: Pages, tell: Callable[[str], None]
) -> Pool:
    """Start an `AllocationPool`, whose workers start at the first `Pool.scale`."""
    from .allocation.pool import AllocationPool

    return AllocationPool(allocation, folder, pages, tell)


def serve_pages(pages: Pages, port: int | None, ready: Callable[[str], None]) -> None:
    """Serve `pages` without a pool, until interrupted. See `dashboard.serve_alone`."""
    import asyncio

    from .pools.dashboard import serve_alone

    asyncio.run(serve_alone(pages, port, ready))


def probe(profile: Profile, folder: Path, *, timeout: float = 600) -> Iterator["Finding"]:
    """Send a driver and a worker through the queue, and report on each step: see `check.check`."""
    from .check import check

    return check(profile, folder, timeout)
