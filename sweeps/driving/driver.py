"""Running a plan into its store, from the first batch to the last commit."""

import math
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol
from urllib.parse import urljoin

import psutil

from ...cluster import Pool, Profile, client_pool, job_pool, local_pool, send_mail
from ..errors import SweepError
from ..monitoring.following import cancel_flag
from ..monitoring.page import pages
from ..monitoring.progress import Progress, Snapshot, job_fields, publish
from ..planning.plan import Plan, search_path
from ..planning.prepare import OnChange, prepared
from ..spec.values import digest
from ..store.lock import Lock, LockLost
from ..store.manifest import PRIVATE
from ..store.store import Store
from ..user import pickles
from ..wording import progress_line
from ..worker import supervisor
from ..worker.messages import Setup, Work
from ..worker.supervisor import Session
from .backend import Backend
from .backlog import Backlog
from .committer import Committer, checkpoint_folder
from .dispatch import Dispatcher

if TYPE_CHECKING:
    pass

Ending = Literal["finished", "cancelled", "out of time"]
_TICK = 0.25  # seconds between looks at anything but results


class Display(Protocol):
    def tell(self, text: str) -> None:
        """Show a line."""

    def show(self, snapshot: Snapshot) -> None:
        """Show how far the sweep has come."""


def drive(
    plan: Plan,
    path: Path,
    backend: Backend,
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
            progress.update(state="queued" if backend.profile else "running")
            publish(path, progress.snapshot())
            ending: Ending = "finished"
            try:
                if backlog.waiting:
                    with _working(
                        plan, store, lock, backend, backlog, progress, display
                    ) as working:
                        ending = _loop(*working, progress, display, path, until)
            except BaseException as error:
                if not isinstance(error, LockLost):
                    news = isinstance(error, Exception)
                    _close(
                        path,
                        progress,
                        str(error) or "interrupted",
                        backend.profile if news else None,
                    )
                raise
            finished = ending == "finished"
            _close(
                path, progress, "" if finished else ending, backend.profile if finished else None
            )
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
    backend: Backend,
    backlog: Backlog,
    progress: Progress,
    display: Display,
) -> Iterator[tuple[Pool, Dispatcher, Committer]]:
    """Leaving stops the runs, commits what has arrived, and gives back the workers."""
    session = _session(plan, store)
    with ExitStack() as stack:
        stack.callback(supervisor.stop_runners, session.name)
        pool = stack.enter_context(_pool(plan, store, backend, session, backlog, progress))
        if pool.dashboard:
            page = None if backend.client else urljoin(pool.dashboard, "sweep")
            progress.update(dashboard=pool.dashboard, page=page)
            display.tell(f"Dashboard: {pool.dashboard}" + f" and {page}" * bool(page))
        committer = Committer(
            store, lock, progress, lambda: publish(store.path, progress.snapshot())
        )
        stack.callback(committer.close)
        memory = psutil.virtual_memory().available if backend.is_local else math.inf
        per_job = backend.profile.cores // plan.threads if backend.profile else 1
        dispatcher = Dispatcher(pool, session, backlog, committer, memory, per_job, display.tell)
        stack.callback(dispatcher.close)
        yield pool, dispatcher, committer


def _pool(
    plan: Plan,
    store: Store,
    backend: Backend,
    session: Session,
    backlog: Backlog,
    progress: Progress,
) -> Pool:
    if backend.client is not None:
        return client_pool(backend.client)
    routes = pages(progress.snapshot)
    if backend.profile is not None:
        place: dict[str, Any] = {"name": plan.sweep.name, "folder": store.path / PRIVATE}
        return job_pool(backend.profile, threads=plan.threads, pages=routes, **place)
    workers = min(backend.local_workers(plan.threads), backlog.waiting)
    supervisor.start_runners(session, workers)  # they start up while dask is imported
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
    content = pickles.dumps(work)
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
            pool.scale(min(dispatcher.slots_wanted(), pool.capacity))
            progress.update(
                state="running" if pool.slots() else "queued",
                slots=pool.slots(),
                seconds_left=dispatcher.seconds_left(),
                jobs=[job_fields(job) for job in pool.jobs()],
            )
            display.show(progress.snapshot())
        dispatcher.step(_TICK / 2)
        committer.check()
        dispatcher.early_failures.check()
    return "finished"
