"""Keeping as many worker jobs in the queue as the work needs.

dask's ``adapt`` and ``scale`` never look at the queue, and reuse the names of jobs that are
still dying, so the count is decided here.
"""

import math
import os
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import UNREACHABLE, ClusterError
from ..pools.pool import Job
from ..schedulers import can_never_run, failed_to_launch
from ..schedulers.base import UNLISTED
from ..shape import Shape
from .connections import Connections
from .job_records import JobRecord, cancel_once, find_jobs, read_records
from .notices import leave_notice, never_runs, vanished
from .submission import Refusal


@dataclass(frozen=True)
class Policy:
    """How long the scaler waits, and when it gives up. Times are in seconds."""

    tick: float = 0.2  # The scaler wakes this often.
    first_poll: float = 1  # The queue is read this soon after a submission. The gap then grows.
    slowest_poll: float = 60  # The gap between two readings of the queue grows to this.
    surplus: float = 3  # Jobs are given back once they have not been needed for this long.
    connect: float = 900  # A started job that has not connected after this long is hanging.
    answer: float = 20  # A connected worker has this long to answer the driver's ping.
    worked: float = 300  # A worker that stays this long counts as working, even with no result.
    outage: float = 900  # A pool without workers tolerates the scheduler's errors for this long.
    longest_pause: float = 900  # Jobs that keep failing are replaced after at most this long.
    spent: float = 10  # A driver's job with no work left for its shape stays this long.
    rounds: int = 3  # The scaler gives up after this many failed jobs, each replacing the last.
    # Jobs that did connect get more rounds: one dask task may be killing them, and dask and the
    # caller need a few deaths to single it out.
    connected_rounds: int = 12


@dataclass
class _WorkerJob:
    """A worker job that the scaler follows."""

    record: JobRecord
    job: Job
    round: int = 0  # How many rounds of jobs of its shape had failed when it was submitted.
    started: float | None = None
    worked: bool = False
    # A released job is no longer counted, and is followed only until it leaves the queue.
    released: bool = False
    shuns: bool = False  # Whether the job was asked to keep off some nodes.


@dataclass
class _ShapeState:
    """How the jobs of one shape have fared, and when the next may be submitted."""

    submit_at: float = 0.0
    refusals: int = 0
    failed_rounds: int = 0
    surplus_since: float | None = None
    notice: str = ""
    hopeless: bool = False


class Scaler(threading.Thread):
    """Submits, watches and cancels worker jobs, so that nobody else waits for the scheduler."""

    def __init__(
        self,
        folder: Path,
        submit_worker: Callable[[Shape, Collection[str]], JobRecord],
        connections: Connections,
        policy: Policy,
        max_jobs: int,
        own_shape: Shape | None,
    ) -> None:
        """`own_shape` is the shape of the driver's job, if that job runs a worker too.

        Such a job counts towards `max_jobs`. `submit_worker` takes the nodes to keep off.
        """
        super().__init__(name="wolfepack-scaler", daemon=True)
        # Any thread may set how many jobs of each shape to keep.
        self.wanted: dict[Shape, int] | None = None
        self.shunned: Collection[str] = ()  # These two are as in `Pool.shun`.
        self.unwanted: Collection[str] = ()
        self.can_shun = max_jobs > bool(own_shape)  # This turns false if the scheduler refuses.
        self.jobs: list[Job] = []  # The active jobs, as the queue last showed them.
        self.is_spent = False  # See `Pool.is_spent`.
        self.error: Exception | None = None  # The error that stopped the scaler, if one did.
        self._folder, self._submit_worker = folder, submit_worker
        self._connections, self._policy = connections, policy
        self._own_shape, self._most = own_shape, max_jobs - bool(own_shape)
        self._workers = {  # The scaler begins with the jobs that the previous driver left.
            record.tag: _WorkerJob(record, record.describe(Job(record.id, "queued")))
            for record in self._records()
            if record.id
        }
        self._states: defaultdict[Shape | None, _ShapeState] = defaultdict(_ShapeState)
        self._stopping = threading.Event()
        self._poll_at = 0.0 if self._records() else math.inf
        self._ever_worked = False
        self._bad_nodes: set[str] = set()
        self._poll_gap = policy.first_poll
        self._trouble_since: dict[str, float] = {}

    def stop(self) -> None:
        """Stop the thread, and wait for it, so that no job is submitted after this returns."""
        self._stopping.set()
        self.join()
        self.jobs = []
        self._withdraw_notices()

    @property
    def is_waiting(self) -> bool:
        """Whether some job has yet to connect."""
        workers = list(self._workers.items())
        return any(not (w.released or tag in self._connections.by_tag) for tag, w in workers)

    def is_hopeless(self, shape: Shape) -> bool:
        return self._states[shape].hopeless

    def _withdraw_notices(self) -> None:
        leave_notice(self._folder, "workers", "")
        leave_notice(self._folder, "nodes", "")

    def run(self) -> None:
        try:
            submitted, told, needed_at = False, "", time.monotonic()
            self._withdraw_notices()
            while not self._stopping.wait(0 if submitted else self._policy.tick):
                if self.wanted is None:
                    continue
                self._notice_workers()
                if time.monotonic() >= self._poll_at:
                    self._poll()
                self._release_unwanted()
                targets = self._targets(wanted := self.wanted)
                for shape in {worker.record.shape for worker in self._active()}:
                    self._shrink(shape, targets[shape])
                submitted = self._grow(targets)
                self.jobs = [
                    replace(worker.job, state="running", reason="")
                    if self._connections.present(worker.record.tag)
                    else worker.job
                    for worker in self._active()
                ]
                notices = dict.fromkeys(self._states[shape].notice for shape in wanted)
                if (notice := "\n".join(filter(None, notices))) != told:
                    leave_notice(self._folder, "workers", told := notice)
                needed_at = time.monotonic() if self._is_needed(wanted) else needed_at
                self.is_spent = time.monotonic() - needed_at > self._policy.spent
        except Exception as error:
            self.error = error

    def _records(self) -> list[JobRecord]:
        own = os.environ.get("WOLFEPACK_JOB_NAME")
        return [record for record in read_records(self._folder, ["worker"]) if record.tag != own]

    def _active(self) -> list[_WorkerJob]:
        return [worker for worker in self._workers.values() if not worker.released]

    def _has_workers(self) -> bool:
        slots = self._connections.slots
        return any(shape == self._own_shape or slots[shape.name] for shape in self.wanted or ())

    def _is_needed(self, wanted: dict[Shape, int]) -> bool:
        """Tell whether the driver should keep its job, rather than hand over to another shape.

        If the user may run only one job, a driver's job with no work would block those that have.
        """
        if not (self._own_shape and wanted) or self._has_workers():
            return True
        is_clearing = any(worker.record.shape not in wanted for worker in self._workers.values())
        return is_clearing or any(self._states[shape].hopeless for shape in wanted)

    def _give_up(self, shape: Shape | None, error: ClusterError) -> None:
        """Mark `shape` as hopeless, and raise `error` unless other jobs are working or may yet."""
        self._states[shape].hopeless = True
        others = (other for other in self.wanted or () if not self._states[other].hopeless)
        if not (self._has_workers() or any(others)):
            raise error

    def _targets(self, wanted: dict[Shape, int]) -> Counter[Shape | None]:
        """Decide how many jobs of each shape to keep, within `max_jobs`.

        Jobs that exist and are still wanted keep their places. The other places are shared evenly.
        """
        limits = {shape: count - (shape == self._own_shape) for shape, count in wanted.items()}
        having = Counter(worker.record.shape for worker in self._active())
        targets = Counter[Shape | None]({s: min(having[s], most) for s, most in limits.items()})
        while targets.total() > self._most:
            targets[targets.most_common(1)[0][0]] -= 1
        for _ in range(self._most - targets.total()):
            if not (short := [shape for shape in limits if targets[shape] < limits[shape]]):
                break
            targets[min(short, key=lambda s: (self._states[s].hopeless, targets[s]))] += 1
        return targets

    def _poll_soon(self) -> None:
        # The gap grows with the pool, or a large pool's constant changes would flood the scheduler.
        gap = self._policy.first_poll * (1 + len(self._workers) / 20)
        self._poll_gap = min(gap, self._policy.slowest_poll)
        self._poll_at = min(self._poll_at, time.monotonic() + self._poll_gap)

    def _notice_workers(self) -> None:
        """Note which connected workers have done some work, and which have left."""
        for worker in self._active():
            if connection := self._connections.by_tag.get(worker.record.tag):
                worked = connection.gave_a_result or connection.seconds >= self._policy.worked
                if worked and connection.reached and not worker.worked:
                    worker.worked = self._ever_worked = True
                    self._reset_failures(worker.record.shape)
                if connection.left is not None:
                    if connection.reached is False:
                        self._note_bad_node(connection.node.name)
                    self._note_loss(worker)
                    self._poll_soon()

    def _note_bad_node(self, node: str) -> None:
        self._bad_nodes.add(node)
        notice = (
            f"The driver could not reach its workers on {', '.join(sorted(self._bad_nodes))}, so "
            "their runs went elsewhere. If that goes on, exclude such nodes in directives."
        )
        leave_notice(self._folder, "nodes", notice)

    def _reset_failures(self, shape: Shape | None) -> None:
        self._states[shape] = _ShapeState(surplus_since=self._states[shape].surplus_since)
        self._trouble_since.pop("connect", None)
        for worker in self._workers.values():
            if worker.record.shape == shape:
                worker.round = 0

    def _note_loss(self, worker: _WorkerJob) -> None:
        """Note a job that ended without being asked to."""
        worker.released = True
        state = self._states[shape := worker.record.shape]
        if worker.worked:
            self._reset_failures(shape)
            return
        # Rounds are counted rather than jobs, so that one `scancel -u` is one failure.
        rounds = state.failed_rounds = max(state.failed_rounds, worker.round + 1)
        connected = worker.record.tag in self._connections.by_tag
        pause = self._policy.first_poll * (1 if connected else rounds)
        allowed = self._policy.connected_rounds if connected else self._policy.rounds
        if rounds >= allowed:
            error = ClusterError(self._failure_message(worker))
            # One bad node need not end what the others are doing, and a broken network may heal.
            if self._ever_worked and UNREACHABLE in str(error):
                self._tolerate("connect", error)
            else:
                self._give_up(shape, error)
            state.notice = str(error)
            pause = self._policy.slowest_poll * (rounds - allowed + 1)
            pause = min(pause, self._policy.longest_pause)
        state.submit_at = max(state.submit_at, time.monotonic() + pause)

    def _failure_message(self, worker: _WorkerJob) -> str:
        opening = f"Jobs keep ending before they do any work. The last was job {worker.job.id}"
        connection = self._connections.by_tag.get(worker.record.tag)
        if connection and connection.reached is False:
            return (
                f"{opening}, on {connection.node.name}, which the driver could not reach. A "
                "firewall may stand between them: set interface in the profile to another network."
            )
        if tail := worker.record.log_tail():
            return f"{opening}, whose log {worker.record.log} ends:\n{tail}"
        if worker.job.reason == UNLISTED:
            return vanished(worker.job)
        if failed_to_launch(worker.job):
            opening += f" ({worker.job.reason})"
        return (
            f"{opening}, which wrote no log. Either it was cancelled, or the nodes cannot write "
            f"in {self._folder}. `wolfepack cluster check` tells more."
        )

    def _poll(self) -> None:
        # The records also hold submissions that got no answer, and that may have got through.
        records = self._records()
        try:
            found = find_jobs(records)
        except ClusterError as error:
            self._tolerate("poll", error)
        else:
            self._trouble_since.pop("poll", None)
            self._update(records, found)
            self._cancel_released(found)
        self._poll_gap = min(1.5 * self._poll_gap, self._policy.slowest_poll)
        self._poll_at = time.monotonic() + self._poll_gap

    def _cancel_released(self, found: dict[str, Job]) -> None:
        released = [tag for tag, worker in self._workers.items() if worker.released]
        # A job that has connected since its release may have a dask task by now.
        if connected := [tag for tag in released if self._connections.present(tag)]:
            self._connections.retire_idle(connected, len(connected))
        absent = [tag for tag in released if not self._connections.present(tag)]
        # The next poll tries again, and closing the pool reports what is left.
        with suppress(ClusterError):
            cancel_once((self._workers[tag].record for tag in absent), found)

    def _update(self, records: list[JobRecord], found: dict[str, Job]) -> None:
        """Bring the followed jobs and their records into line with those `found` in the queue."""
        for record in records:
            if record.tag in found:
                self._workers.setdefault(record.tag, _WorkerJob(record, found[record.tag]))
            elif record.tag not in self._workers and not record.awaits_answer:
                record.remove()
        for tag, worker in list(self._workers.items()):
            job = found.get(tag)
            # _notice_workers deals with a job whose worker has connected.
            if not worker.released and tag not in self._connections.by_tag:
                self._check_unconnected(worker, job)
            if job is None and worker.released:
                worker.record.remove()
                del self._workers[tag]
                self._connections.by_tag.pop(tag, None)

    def _check_unconnected(self, worker: _WorkerJob, job: Job | None) -> None:
        """Act on the queue's word about a job whose worker has not connected."""
        if job is None or job.state == "ending":
            self._note_loss(worker)
            return
        before, worker.job = worker.job, job
        # Two polls in a row must agree, since SLURM may give such a reason for a moment.
        if can_never_run(job) and can_never_run(before):
            if worker.shuns:
                worker.released, self.can_shun = True, False
                return
            self._give_up(worker.record.shape, ClusterError(never_runs(job)))
        now = time.monotonic()
        if job.state == "running" or (job.state == "unknown" and worker.record.log.exists()):
            worker.started = worker.started or now
        if failed_to_launch(job) or now - (worker.started or now) > self._policy.connect:
            self._note_loss(worker)

    def _tolerate(self, activity: str, error: ClusterError) -> None:
        """Raise `error` only if `activity` has been failing for too long and no worker is left."""
        lasted = time.monotonic() - self._trouble_since.setdefault(activity, time.monotonic())
        if lasted >= self._policy.outage and not self._has_workers():
            raise error

    def _grow(self, targets: Counter[Shape | None]) -> bool:
        """Submit one job if one is due, and tell whether the scheduler accepted it."""
        having = Counter(worker.record.shape for worker in self._active())
        now = time.monotonic()
        due = [s for s in targets - having if s and now >= self._states[s].submit_at]
        if not due or having.total() >= self._most:
            return False
        state = self._states[shape := min(due, key=having.__getitem__)]
        shunned = self.shunned if self.can_shun else ()
        try:
            record = self._submit_worker(shape, shunned)
        except Refusal as refusal:
            if shunned and not refusal.temporary:  # The queue may have no other node.
                self.can_shun = False
                return False
            taken = {self._own_shape, *(w.record.shape for w in self._workers.values())} - {None}
            # If jobs of this shape were accepted before, the request is sound and this is a limit.
            if not (refusal.temporary or shape in taken):
                self._give_up(shape, refusal)
            elif taken:
                self._trouble_since.pop("submit", None)
            else:
                self._tolerate("submit", refusal)
            state.notice = f"No more worker jobs can be had now. {refusal}"
            state.refusals = min(state.refusals + 1, 8)
            self._poll_soon()
            state.submit_at = self._poll_at + self._policy.first_poll * 2**state.refusals
            return False
        self._trouble_since.pop("submit", None)
        if state.failed_rounds < self._policy.rounds:
            state.notice, state.hopeless = "", False
        job = record.describe(Job(record.id, "queued"))
        self._workers[record.tag] = _WorkerJob(
            record, job, state.failed_rounds, shuns=bool(shunned)
        )
        self._poll_soon()
        return True

    def _shrink(self, shape: Shape | None, target: int) -> None:
        """Release idle jobs of `shape` once there have been more than `target` for a while."""
        active = [worker for worker in self._active() if worker.record.shape == shape]
        surplus, state = len(active) - target, self._states[shape]
        if surplus <= 0:
            state.surplus_since = None
            return
        state.surplus_since = state.surplus_since or time.monotonic()
        if time.monotonic() - state.surplus_since < self._policy.surplus:
            return
        # Waiting jobs go first, the newest before those that are nearer the head of the queue.
        tags = [worker.record.tag for worker in reversed(active)]
        leaving = [tag for tag in tags if tag not in self._connections.by_tag][:surplus]
        if surplus > len(leaving):
            connected = [tag for tag in reversed(tags) if self._connections.present(tag)]
            leaving += self._connections.retire_idle(connected, surplus - len(leaving))
        self._release(leaving)

    def _release_unwanted(self) -> None:
        connections = self._connections
        tags = [w.record.tag for w in self._active() if connections.present(w.record.tag)]
        if tags := [tag for tag in tags if connections.by_tag[tag].address in self.unwanted]:
            self._release(connections.retire_idle(tags, len(tags)))

    def _release(self, tags: list[str]) -> None:
        for tag in tags:
            self._workers[tag].released = True
        if tags:
            self._poll_soon()
