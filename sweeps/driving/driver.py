"""Running a plan into its store, from the first batch to the last commit."""

import math
import time
import uuid
from contextlib import ExitStack
from pathlib import Path
from typing import Literal
from urllib.parse import urljoin

from ...base import uncached
from ...cluster import (
    Pool,
    Shape,
    allocation_pool,
    allow_open_files,
    client_pool,
    job_pool,
    leave_notice,
    local_pool,
    own_term,
    send_mail,
)
from ..errors import SweepError
from ..monitoring.following import cancel_flag
from ..monitoring.pages import DriverPages
from ..monitoring.progress import (
    IDLE,
    Progress,
    Snapshot,
    job_fields,
    long_runs,
    publish,
    published,
)
from ..monitoring.terminal import Terminal
from ..planning.notes import tell_notes
from ..planning.plan import Plan
from ..planning.prepare import OnChange, prepared
from ..planning.steering import EVERY_RUN, Steering, conclude
from ..refining.rounds import is_open, next_round
from ..runs.kind import CheckpointFolder
from ..store.lock import Lock
from ..store.schema import PRIVATE
from ..store.writable import WritableStore
from ..user import pickles
from ..wording import progress_line
from ..worker import supervisor
from ..worker.forking import fork_servers_kept
from ..worker.messages import Setup
from ..worker.supervisor import Session
from .accounting import Books, commit_of
from .backend import Backend
from .backlog import Backlog
from .committer import CHECKPOINTS, Committer
from .dispatch import Dispatcher

Ending = Literal["finished", "cancelled", "handed over", "out of time"]
_REASONS = {
    "finished": "",
    "cancelled": "cancelled",
    "handed over": "no job took over from its driver; `wolfepack logs` may show why",
    "out of time": "its job's walltime was nearly over",
}
_SHARED = f"{PRIVATE}/running"
_TICK = 0.25  # The driver checks on everything but results this often, in seconds.
_TICK_A_SLOT = 0.001  # It checks less often with many slots, since it goes over every batch.


def drive(
    plan: Plan,
    path: Path,
    backend: Backend,
    terminal: Terminal,
    on_change: OnChange = "refuse",
    retry: bool = False,
    until: float = math.inf,
    steering: Steering = EVERY_RUN,
) -> tuple[Ending, Snapshot]:
    """Make every run of `plan` that is due, or as many as can be before the time `until`."""
    tell_notes(plan, path, terminal.tell, terminal.warn)
    for note in backend.notes(plan):
        terminal.tell(note)
    if backend.allocation:
        until = backend.allocation.until
    try:
        options = on_change, retry, backend.profile is not None, steering
        with prepared(plan, path, terminal.tell, terminal.warn, *options) as (store, lock):
            return _Driver(plan, store, lock, backend, terminal).run(until)
    except OSError as error:
        if error.errno is None:
            raise
        raise SweepError(
            f"{error.filename or path}: cannot be written ({error.strerror}). Every committed "
            "result is safe. Make room, and run the same command to go on."
        ) from error


class _Driver:
    def __init__(
        self, plan: Plan, store: WritableStore, lock: Lock, backend: Backend, terminal: Terminal
    ) -> None:
        self._plan, self._store, self._lock, self._path = plan, store, lock, store.path
        self._backend, self._terminal = backend, terminal
        store.writer.remove(cancel_flag(store.path))
        if not own_term(store.path / PRIVATE):  # Later drivers of one submission add to it.
            leave_notice(store.path / PRIVATE, "avoided", "")
        self._backlog = Backlog(plan, store)
        self._progress = Progress(store.grid, self._backlog.counts, published(store.path))
        self._pages = DriverPages(store.path, self._progress)

    def run(self, until: float) -> tuple[Ending, Snapshot]:
        self._progress.update(state="queued" if self._backend.profile else "running")
        self._publish()
        try:
            ending = self._work(until) if self._has_runs() else "finished"
        except BaseException as error:
            if self._lock.is_held:
                self._close(str(error) or "interrupted", mail=isinstance(error, Exception))
            raise
        finished = ending == "finished"
        self._close(_REASONS[ending], mail=finished)
        if finished:
            conclude(self._store)
            if not self._store.manifest.only:  # Otherwise the runs that wait may need theirs.
                self._store.writer.remove(CHECKPOINTS)
            self._store.writer.empty(_SHARED)
        return ending, self._progress.snapshot()

    def _has_runs(self) -> bool:
        """Tell whether any run is due, after adding the next round if the sweep has [refine]."""
        while not self._backlog.left and is_open(self._plan, self._store):
            self._plan = next_round(self._plan, self._store)
            self._backlog = Backlog(self._plan, self._store)
            self._progress.take_up(self._store.grid, self._backlog.counts)
            self._publish()
        return bool(self._backlog.left)

    def _publish(self) -> None:
        publish(self._store.writer, self._progress.snapshot())

    def _close(self, reason: str, mail: bool) -> None:
        """Publish the sweep's last state. That is finished, unless there is a `reason` why not."""
        state, progress = "stopped" if reason else "finished", self._progress
        progress.update(state=state, reason=reason, **IDLE)
        self._publish()
        self._terminal.show(progress.snapshot())
        if mail and (profile := self._backend.profile):
            subject = f"wolfepack: {self._plan.sweep.name} {state}"
            body = f"{self._path}: {progress_line(progress.snapshot())}. {reason}"
            send_mail(profile, subject, body, folder=self._path / PRIVATE)

    def _work(self, until: float) -> Ending:
        """Start the workers, keep them busy until the sweep ends, and then free them."""
        backend, session = self._backend, self._session(until)
        with ExitStack() as stack:
            stack.enter_context(fork_servers_kept())
            stack.callback(supervisor.stop_runners, session.name)
            shapes = backend.shapes(self._plan)
            pool = stack.enter_context(self._pool(session, list(dict.fromkeys(shapes.values()))))
            stack.push(self._pages.note_error)
            if pool.dashboard:
                page = None if backend.client else urljoin(pool.dashboard, "sweep")
                self._progress.update(dashboard=pool.dashboard, page=page)
                self._terminal.tell(
                    f"Dashboard: {' and '.join(filter(None, [pool.dashboard, page]))}"
                )
            commit = commit_of(self._plan.sweep.folder, session.setup.known_files)
            books = Books(commit, self._plan.threads)
            while (ending := self._round(pool, session, books, until)) == "finished":
                if not self._has_runs():
                    break
                session = self._session(until)
            self._pages.ending = ending
            return ending

    def _round(self, pool: Pool, session: Session, books: Books, until: float) -> Ending:
        """Make the runs that are due. However that ends, stop them, and commit what has arrived."""
        with ExitStack() as stack:
            committer = Committer(self._store, self._lock, self._progress, self._publish, books)
            stack.callback(committer.close)
            work = self._plan, self._store, self._backlog, committer
            dispatcher = Dispatcher(pool, session, *work, self._backend, self._terminal.tell, until)
            stack.callback(books.count_cores, pool, dispatcher.shapes)
            stack.callback(dispatcher.close)
            return self._loop(pool, dispatcher, committer, until)

    def _session(self, until: float) -> Session:
        """Return what the workers must know of the sweep."""
        plan, manifest = self._plan, self._store.manifest
        files = frozenset(file for e in manifest.entries() for file in e.provenance.files)
        writer = self._store.writer
        writer.put_folder(CHECKPOINTS, {})
        writer.empty(_SHARED)
        writer.put_folder(_SHARED, {})
        places = self._path / CHECKPOINTS, writer.folder, self._path / _SHARED
        checkpoints = CheckpointFolder(*places, until)
        work = plan.work(manifest.history_marks, checkpoints)
        modules = {name for kind in set(work.kinds.values()) for name in kind.modules(work)}
        setup = Setup(plan.sweep.folder, plan.threads, files, modules=tuple(sorted(modules)))
        is_ours = bool(self._backend.profile or self._backend.allocation)
        return Session(f"wolfepack-{uuid.uuid4().hex}", setup, pickles.dumps(work), is_ours)

    def _pool(self, session: Session, shapes: list[Shape]) -> Pool:
        backend, threads = self._backend, self._plan.threads
        pages = self._pages.routes
        if backend.client is not None:
            return client_pool(backend.client)
        if backend.profile is not None:
            name, folder = self._plan.sweep.name, self._path / PRIVATE
            return job_pool(backend.profile, name=name, folder=folder, shapes=shapes, pages=pages)
        if backend.allocation is not None:
            folder = self._path / PRIVATE
            return allocation_pool(backend.allocation, folder, pages, self._terminal.tell)
        counts = ((s.waiting + s.held, s.resources) for s in self._backlog.segments)
        slots = sum(count * backend.weight(need, threads) for count, need in counts)
        workers = backend.slots(threads)
        if not is_open(self._plan, self._store):
            workers = min(workers, max(math.ceil(slots), 1))
        allow_open_files(workers)
        # The runners start up while dask is imported.
        supervisor.start_runners(session, min(workers, self._backlog.waiting))
        return local_pool(workers, pages=pages)

    def _loop(
        self, pool: Pool, dispatcher: Dispatcher, committer: Committer, until: float
    ) -> Ending:
        next_tick = 0.0
        while not dispatcher.is_finished:
            if time.monotonic() >= next_tick:
                next_tick = time.monotonic() + _TICK + pool.slots() * _TICK_A_SLOT
                if uncached.is_listed(cancel_flag(self._path)):
                    return "cancelled"
                if time.time() >= until or pool.is_spent() or dispatcher.is_out_of_time():
                    dispatcher.break_off()
                    return "out of time" if self._backend.allocation else "handed over"
                committer.books.count_cores(pool, dispatcher.shapes)
                wanted = dispatcher.slots_wanted()
                if is_open(self._plan, self._store):  # The next round will need the same jobs.
                    wanted = list(map(max, wanted, map(pool.slots, pool.shapes())))
                pool.scale(*wanted)
                self._progress.update(
                    state="running" if pool.slots() else "queued",
                    slots=pool.slots(),
                    busy=min(dispatcher.busy, pool.slots()),
                    under_way=long_runs(self._store.grid, dispatcher.under_way()),
                    seconds_left=dispatcher.seconds_left(),
                    jobs=[job_fields(job) for job in pool.jobs()],
                )
                self._terminal.show(self._progress.snapshot())
            dispatcher.step(_TICK / 2)
            committer.check()
            dispatcher.early_failures.check()
        return "finished"
