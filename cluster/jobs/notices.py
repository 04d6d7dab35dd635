"""Notices for the user about a folder's jobs, kept in files so that any shell can read them."""

from contextlib import suppress
from pathlib import Path
from typing import Literal

from ...base import uncached
from ..pools.pool import Job
from ..schedulers import AT_RUNNING_LIMIT, can_never_run, failed_to_launch
from ..schedulers.refusals import SIZES
from .launch import read_launch

Topic = Literal["workers", "nodes", "avoided", "successor", "ending"]


def leave_notice(folder: Path, topic: Topic, text: str) -> None:
    """Replace the notice on a topic. An empty `text` removes the notice."""
    path = folder / "notices" / topic
    with suppress(OSError), uncached.reaching(path):
        if text:
            path.parent.mkdir(exist_ok=True)
            path.write_text(text, encoding="utf-8", errors="replace")
        else:
            path.unlink(missing_ok=True)


def read_notices(folder: Path, *topics: Topic, since: float = 0) -> list[str]:
    """Give the notices on `topics`, unless their files are older than the time `since`."""
    texts = []
    for path in (folder / "notices" / topic for topic in topics):
        with suppress(OSError), uncached.reaching(path):
            if path.stat().st_mtime >= since:
                texts.append(path.read_text(encoding="utf-8", errors="replace"))
    return list(filter(None, texts))


def never_runs(job: Job) -> str:
    return f"Job {job.id} can never run. The queue says: {job.reason}\n{SIZES}"


def vanished(job: Job) -> str:
    return (
        f"The scheduler took job {job.id}, but never listed it, and it wrote no log. A routing "
        f"queue drops a job that none of its destinations takes. {SIZES}"
    )


def queue_notices(folder: Path, jobs: list[Job]) -> list[str]:
    """Describe the troubles of `jobs` that the user must fix, because waiting will not help."""
    notices = [never_runs(job) for job in jobs if can_never_run(job)][:1]
    running = {job.role for job in jobs if job.state == "running"}
    for job in jobs if not running else ():
        if failed_to_launch(job):
            notices.append(f"Job {job.id} failed to start. Release it, or cancel and submit again.")
    if running == {"driver"} and any(AT_RUNNING_LIMIT.search(job.reason) for job in jobs):
        launch = read_launch(folder)
        if launch and launch.profile.driver == "job" and not launch.shares_job:
            notices.append(
                "The driver's job makes no runs, and you may run no more jobs now. If it is your "
                'only one, set driver = "login" or raise memory in the profile.'
            )
    return notices
