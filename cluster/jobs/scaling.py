"""Keeping as many worker jobs in the queue as the work needs.

dask's ``adapt`` and ``scale`` never look at the queue, and reuse the names of jobs that are
still dying, so the count is decided here.
"""

import math
import os
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import UNREACHABLE, ClusterError
from ..pools.pool import Job
from ..schedulers import can_never_run, failed_to_launch
from ..shape import Shape
from .connections import Connections
from .job_records import JobRecord, cancel_once, find_jobs, read_records
from .notices import leave_notice, never_runs
from .submission import Refusal


@dataclass(frozen=True)
class Policy:
    """How long the scaler waits, and when it gives up. Times are in seconds."""

    tick: float = 0.2
    first_poll: float = 1  # after a submission; the gap then grows
    slowest_poll: float = 60
    surplus: float = 3  # demand must stay low this long before jobs are given back
    connect: float = 900  # a started job that has not connected by now is hanging
    answer: float = 20  # for a connected worker to answer the driver
    worked: float = 300  # a worker that stays this long has worked, though on one long task
    outage: float = 900  # how long a pool without workers tolerates a scheduler's errors
    longest_pause: float = 900  # before more jobs, when they keep dying but others work
    spent: float = 10  # a driver's job with no work left for its shape stays this long
    rounds: int = 3  # of jobs dying, each the replacement of the last, before we stop
    # More for jobs that did connect: one task may be killing them, and dask and the caller
    # need a few deaths to single it out.
    connected_rounds: int = 12


@dataclass
class _WorkerJob:
    """One job that we follow."""

    record: JobRecord
    job: Job
    round: int = 0
    started: float | None = None
    worked: bool = False
    released: bool = False  # by us, or after its worker left: it only remains to see it gone


@dataclass
class _Fortunes:
    """How the jobs of one shape have fared."""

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
        submit_worker: Callable[[Shape], JobRecord],
        connections: Connections,
        policy: Policy,
        max_jobs: int,
        own_shape: Shape | None,
    ) -> None:
        """`own_shape` is that of the driver's job, if that has a worker and so counts."""
        super().__init__(name="wolfepack-scaler", daemon=True)
        self.wanted: dict[Shape, int] | None = None  # the jobs to keep; set it from any thread
        self.jobs: list[Job] = []  # as last seen
        self.is_spent = False  # as in `Pool`
        self.error: Exception | None = None  # why the scaler stopped, if it did
        self._folder, self._submit_worker = folder, submit_worker
        self._connections, self._policy = connections, policy
        self._own_shape, self._most = own_shape, max_jobs - bool(own_shape)
        self._workers = {  # those of the driver before
            record.tag: _WorkerJob(record, record.describe(Job(record.id, "queued")))
            for record in self._records()
            if record.id
        }
        self._fortunes: defaultdict[Shape | None, _Fortunes] = defaultdict(_Fortunes)
        self._stopping = threading.Event()
        self._poll_at = 0.0 if self._records() else math.inf
        self._ever_worked = False
        self._bad_nodes: set[str] = set()
        self._poll_gap = policy.first_poll
        self._trouble_since: dict[str, float] = {}

    def stop(self) -> None:
        """Return once no further job can be submitted."""
        self._stopping.set()
        self.join()
        self.jobs = []
        self._withdraw_notices()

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
                notices = dict.fromkeys(self._fortunes[shape].notice for shape in wanted)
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
        """Tell whether the driver should keep its job, which may be all that the user may run."""
        if not (self._own_shape and wanted) or self._has_workers():
            return True
        is_clearing = any(worker.record.shape not in wanted for worker in self._workers.values())
        return is_clearing or any(self._fortunes[shape].hopeless for shape in wanted)

    def _give_up(self, shape: Shape | None, error: ClusterError) -> None:
        """Raise `error`, unless other jobs are working or may yet."""
        self._fortunes[shape].hopeless = True
        others = (other for other in self.wanted or () if not self._fortunes[other].hopeless)
        if not (self._has_workers() or any(others)):
            raise error

    def _targets(self, wanted: dict[Shape, int]) -> Counter[Shape | None]:
        """Share the allowed jobs evenly among the shapes. A job that is of use keeps its place."""
        limits = {shape: count - (shape == self._own_shape) for shape, count in wanted.items()}
        having = Counter(worker.record.shape for worker in self._active())
        targets = Counter[Shape | None]({s: min(having[s], most) for s, most in limits.items()})
        while targets.total() > self._most:
            targets[targets.most_common(1)[0][0]] -= 1
        for _ in range(self._most - targets.total()):
            if not (short := [shape for shape in limits if targets[shape] < limits[shape]]):
                break
            targets[min(short, key=lambda s: (self._fortunes[s].hopeless, targets[s]))] += 1
        return targets

    def _poll_soon(self) -> None:
        # A large pool always has some news, and must not keep the scheduler busy with it.
        gap = self._policy.first_poll * (1 + len(self._workers) / 20)
        self._poll_gap = min(gap, self._policy.slowest_poll)
        self._poll_at = min(self._poll_at, time.monotonic() + self._poll_gap)

    def _notice_workers(self) -> None:
        for worker in self._active():
            if connection := self._connections.by_tag.get(worker.record.tag):
                worked = connection.finished_a_task or connection.seconds >= self._policy.worked
                if worked and connection.reached and not worker.worked:
                    worker.worked = self._ever_worked = True
                    self._reset_failures(worker.record.shape)
                if connection.left is not None:
                    if connection.reached is False:
                        self._note_bad_node(connection.node)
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
        self._fortunes[shape] = _Fortunes(surplus_since=self._fortunes[shape].surplus_since)
        self._trouble_since.pop("connect", None)
        for worker in self._workers.values():
            if worker.record.shape == shape:
                worker.round = 0

    def _note_loss(self, worker: _WorkerJob) -> None:
        """Note a job that ended without being asked to."""
        worker.released = True
        fortunes = self._fortunes[shape := worker.record.shape]
        if worker.worked:
            self._reset_failures(shape)
            return
        # Rounds are counted rather than jobs, so that one `scancel -u` is one failure.
        rounds = fortunes.failed_rounds = max(fortunes.failed_rounds, worker.round + 1)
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
            fortunes.notice = str(error)
            pause = self._policy.slowest_poll * (rounds - allowed + 1)
            pause = min(pause, self._policy.longest_pause)
        fortunes.submit_at = max(fortunes.submit_at, time.monotonic() + pause)

    def _failure_message(self, worker: _WorkerJob) -> str:
        opening = f"Jobs keep ending before they do any work. The last was job {worker.job.id}"
        connection = self._connections.by_tag.get(worker.record.tag)
        if connection and connection.reached is False:
            return (
                f"{opening}, on {connection.node}, which the driver could not reach. A firewall "
                "may stand between them: set interface in the profile to another network."
            )
        if tail := worker.record.log_tail():
            return f"{opening}, whose log {worker.record.log} ends:\n{tail}"
        if failed_to_launch(worker.job):
            opening += f" ({worker.job.reason})"
        return (
            f"{opening}, which wrote no log. Either it was cancelled, or the nodes cannot write "
            f"in {self._folder}. `wolfepack cluster check` tells more."
        )

    def _poll(self) -> None:
        # From the records, which also have submissions that got no answer and may have got through.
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
        # One that has connected since its release may have a task by now.
        if connected := [tag for tag in released if self._connections.present(tag)]:
            self._connections.retire_idle(connected, len(connected))
        absent = [tag for tag in released if not self._connections.present(tag)]
        # The next poll tries again, and closing the pool reports what is left.
        with suppress(ClusterError):
            cancel_once((self._workers[tag].record for tag in absent), found)

    def _update(self, records: list[JobRecord], found: dict[str, Job]) -> None:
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
        # Twice running, since SLURM may give such a reason for a moment.
        if can_never_run(job) and can_never_run(before):
            self._give_up(worker.record.shape, ClusterError(never_runs(job)))
        now = time.monotonic()
        if job.state == "running" or (job.state == "unknown" and worker.record.log.exists()):
            worker.started = worker.started or now
        if failed_to_launch(job) or now - (worker.started or now) > self._policy.connect:
            self._note_loss(worker)

    def _tolerate(self, activity: str, error: ClusterError) -> None:
        lasted = time.monotonic() - self._trouble_since.setdefault(activity, time.monotonic())
        if lasted >= self._policy.outage and not self._has_workers():
            raise error

    def _grow(self, targets: Counter[Shape | None]) -> bool:
        """Submit one job if one is due, and tell whether it was taken."""
        having = Counter(worker.record.shape for worker in self._active())
        now = time.monotonic()
        due = [s for s in targets - having if s and now >= self._fortunes[s].submit_at]
        if not due or having.total() >= self._most:
            return False
        fortunes = self._fortunes[shape := min(due, key=having.__getitem__)]
        try:
            record = self._submit_worker(shape)
        except Refusal as refusal:
            taken = {self._own_shape, *(w.record.shape for w in self._workers.values())} - {None}
            # While other jobs of its shape are there the request is sound, so this must be a limit.
            if not (refusal.temporary or shape in taken):
                self._give_up(shape, refusal)
            elif taken:
                self._trouble_since.pop("submit", None)
            else:
                self._tolerate("submit", refusal)
            fortunes.notice = f"No more worker jobs can be had now. {refusal}"
            fortunes.refusals = min(fortunes.refusals + 1, 8)
            self._poll_soon()
            fortunes.submit_at = self._poll_at + self._policy.first_poll * 2**fortunes.refusals
            return False
        self._trouble_since.pop("submit", None)
        if fortunes.failed_rounds < self._policy.rounds:
            fortunes.notice, fortunes.hopeless = "", False
        job = record.describe(Job(record.id, "queued"))
        self._workers[record.tag] = _WorkerJob(record, job, fortunes.failed_rounds)
        self._poll_soon()
        return True

    def _shrink(self, shape: Shape | None, target: int) -> None:
        active = [worker for worker in self._active() if worker.record.shape == shape]
        surplus, fortunes = len(active) - target, self._fortunes[shape]
        if surplus <= 0:
            fortunes.surplus_since = None
            return
        fortunes.surplus_since = fortunes.surplus_since or time.monotonic()
        if time.monotonic() - fortunes.surplus_since < self._policy.surplus:
            return
        # Waiting jobs go first, the newest before those that are nearer the head of the queue.
        tags = [worker.record.tag for worker in reversed(active)]
        leaving = [tag for tag in tags if tag not in self._connections.by_tag][:surplus]
        if surplus > len(leaving):
            connected = [tag for tag in reversed(tags) if self._connections.present(tag)]
            leaving += self._connections.retire_idle(connected, surplus - len(leaving))
        for tag in leaving:
            self._workers[tag].released = True
        if leaving:
            self._poll_soon()
