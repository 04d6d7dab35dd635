"""Running a plan into its store, from the first batch to the last commit."""

import math
import os
import pickle
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol
from urllib.parse import urljoin

import cloudpickle
import psutil

from ..cluster import Pool, Profile, client_pool, send_mail
from ..problems.interface.errors import InputError
from .backlog import Backlog
from .committer import Committer, checkpoint_folder
from .dispatch import Dispatcher
from .errors import SweepError
from .following import cancel_flag
from .page import pages
from .plan import Plan, search_path
from .profiles import check_fit
from .progress import Progress, Snapshot, job_fields, publish
from .store.lock import Lock, LockLost
from .store.manifest import PRIVATE
from .store.prepare import OnChange, prepared
from .store.store import Store
from .values import digest
from .wording import progress_line
from .work import supervisor
from .work.messages import Setup, Work
from .work.supervisor import Session

if TYPE_CHECKING:
    from distributed import Client

Ending = Literal["finished", "cancelled", "out of time"]
_TICK = 0.25  # seconds between looks at anything but results


class Display(Protocol):
    def tell(self, text: str) -> None:
        """Show a line."""

    def show(self, snapshot: Snapshot) -> None:
        """Show how far the sweep has come."""


@dataclass(frozen=True)
class Venue:
    """Where the runs are made: by `workers` on this machine, in jobs, or by a dask client."""

    workers: int | None = None
    profile: Profile | None = None
    client: "Client | None" = None

    def __post_init__(self) -> None:
        if sum(choice is not None for choice in (self.workers, self.profile, self.client)) > 1:
            raise InputError("workers, cluster and client each say where to run. Give one.")
        if self.workers is not None and not (isinstance(self.workers, int) and self.workers > 0):
            raise InputError(f"workers = {self.workers}: should be a whole number, at least 1.")

    @property
    def is_local(self) -> bool:
        return self.profile is None and self.client is None

    def local_workers(self, threads: int) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.workers or max((cores or 1) // threads, 1)

    def check(self, plan: Plan) -> None:
        """Refuse a plan that cannot be run here, before anything is written or submitted."""
        if self.is_local:
            plan.check_memory(psutil.virtual_memory().total, "this machine")
        elif self.profile:
            from ..cluster import preflight

            check_fit(plan, self.profile)
            preflight(self.profile)


def drive(
    plan: Plan,
    path: Path,
    venue: Venue,
    display: Display,
    *,
    on_change: OnChange = "refuse",
    retry: bool = False,
    until: float = math.inf,
) -> tuple[Ending, Snapshot]:
    """Make every pending run of `plan`, or as many as can be made before the time `until`."""
    try:
        with prepared(plan, path, display.tell, on_change, retry) as (store, lock):
            cancel_flag(path).unlink(missing_ok=True)
            for partial in checkpoint_folder(path).glob("*.partial"):  # of a killed runner
                partial.unlink(missing_ok=True)
            backlog = Backlog(plan, store)
            progress = Progress(store.grid, backlog.counts)
            progress.update(state="queued" if venue.profile else "running")
            publish(path, progress.snapshot())
            ending: Ending = "finished"
            try:
                if backlog.waiting:
                    with _working(plan, store, lock, venue, backlog, progress, display) as working:
                        ending = _loop(*working, progress, display, path, until)
            except BaseException as error:
                if not isinstance(error, LockLost):
                    news = isinstance(error, Exception)
                    _close(
                        path, progress, str(error) or "interrupted", venue.profile if news else None
                    )
                raise
            finished = ending == "finished"
            _close(path, progress, "" if finished else ending, venue.profile if finished else None)
            if finished:
                shutil.rmtree(checkpoint_folder(path), ignore_errors=True)
            return ending, progress.snapshot()
    except LockLost as error:
        raise SweepError(str(error)) from None
    except OSError as error:
        if error.errno is None:
            raise
        raise SweepError(
            f"{error.filename or path}: cannot be written ({error.strerror}). Every committed "
            "result is safe. Make room, and run the same command to go on."
        ) from error


def _close(path: Path, progress: Progress, reason: str, mail_by: Profile | None) -> None:
    """Leave word of how the sweep ended: finished, unless there is a `reason` why not."""
    state = "stopped" if reason else "finished"
    progress.update(state=state, reason=reason, jobs=[], dashboard=None, slots=0, seconds_left=None)
    publish(path, snapshot := progress.snapshot())
    if mail_by:
        body = f"{path}: {progress_line(snapshot)}. {reason}"
        send_mail(mail_by, f"wolfepack: {snapshot['name']} {state}", body, folder=path / PRIVATE)


@contextmanager
def _working(
    plan: Plan,
    store: Store,
    lock: Lock,
    venue: Venue,
    backlog: Backlog,
    progress: Progress,
    display: Display,
) -> Iterator[tuple[Pool, Dispatcher, Committer]]:
    """Leaving stops the runs, commits what has arrived, and gives back the workers."""
    session = _session(plan, store)
    with ExitStack() as stack:
        stack.callback(supervisor.dismiss, session.name)
        pool = stack.enter_context(_pool(plan, store, venue, session, backlog, progress))
        if pool.dashboard:
            page = None if venue.client else urljoin(pool.dashboard, "sweep")
            progress.update(dashboard=pool.dashboard, page=page)
            display.tell(f"Dashboard: {pool.dashboard}" + f" and {page}" * bool(page))
        committer = Committer(
            store, lock, progress, lambda: publish(store.path, progress.snapshot())
        )
        stack.callback(committer.close)
        memory = psutil.virtual_memory().available if venue.is_local else math.inf
        per_job = venue.profile.cores // plan.threads if venue.profile else 1
        dispatcher = Dispatcher(pool, session, backlog, committer, memory, per_job, display.tell)
        stack.callback(dispatcher.close)
        yield pool, dispatcher, committer


def _pool(
    plan: Plan, store: Store, venue: Venue, session: Session, backlog: Backlog, progress: Progress
) -> Pool:
    if venue.client is not None:
        return client_pool(venue.client)
    routes = pages(progress.snapshot)
    if venue.profile is not None:
        from ..cluster import job_pool

        place: dict[str, Any] = {"name": plan.sweep.name, "folder": store.path / PRIVATE}
        return job_pool(venue.profile, threads=plan.threads, pages=routes, **place)
    workers = min(venue.local_workers(plan.threads), backlog.waiting)
    supervisor.hire(session, workers)  # they start up while dask is imported
    from ..cluster import local_pool

    return local_pool(workers, pages=routes)


def work_of(plan: Plan, marks: int, checkpoints: Path | None = None) -> Work:
    checked = {(c.table.side, c.table.label): c for c in (*plan.problems, *plan.solvers)}
    return Work(
        tables={owner: c.table for owner, c in checked.items()},
        starts=plan.starts,
        record=tuple(plan.record),
        history_marks=marks,
        checkpoints=checkpoints,
        signatures={owner: digest([c.table.name, c.code, c.files]) for owner, c in checked.items()},
    )


def _session(plan: Plan, store: Store) -> Session:
    manifest = store.manifest
    files = frozenset(file for e in (*manifest.problems, *manifest.solvers) for file in e.files)
    setup = Setup(plan.sweep.folder, search_path(), plan.threads, plan.since, files)
    work = work_of(plan, manifest.history_marks or 0, checkpoint_folder(store.path))
    content = cloudpickle.dumps(work, pickle.HIGHEST_PROTOCOL)
    return Session(f"wolfepack-{uuid.uuid4().hex}", setup, content)


def _loop(
    pool: Pool,
    dispatcher: Dispatcher,
    committer: Committer,
    progress: Progress,
    display: Display,
    path: Path,
    until: float,
) -> Ending:
    next_tick = 0.0
    while not dispatcher.is_finished:
        if time.monotonic() >= next_tick:
            next_tick = time.monotonic() + _TICK
            if cancel_flag(path).exists():
                return "cancelled"
            if time.time() >= until:
                return "out of time"
            pool.tend(min(dispatcher.slots_wanted(), pool.capacity))
            progress.update(
                state="running" if pool.slots() else "queued",
                slots=pool.slots(),
                seconds_left=dispatcher.seconds_left(),
                jobs=[job_fields(job) for job in pool.jobs()],
            )
            display.show(progress.snapshot())
        dispatcher.step(_TICK / 2)
        committer.check()
        dispatcher.outset.check()
    return "finished"
