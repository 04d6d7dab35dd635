"""Keeping as many worker jobs in the queue as the work needs.

dask's ``adapt`` and ``scale`` never look at the queue, and reuse the names of jobs that are
still dying, so the count is decided here.
"""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from ..errors import ClusterError
from ..pools.pool import Job
from ..profile import Profile
from ..schedulers.queues import can_never_run, failed_to_launch
from .connections import Roster
from .job_records import Entry, cancel_once, read_entries, survey
from .scripts import Request
from .submission import Refusal, submit


@dataclass(frozen=True)
class Pace:
    """How patient the foreman is. Times are in seconds."""

    tick: float = 0.2
    first_poll: float = 1  # after a submission; the gap then grows
    slowest_poll: float = 60
    surplus: float = 3  # demand must stay low this long before jobs are given back
    connect: float = 900  # a started job that has not connected by now is hanging
    proven: float = 300  # a worker that stays this long has worked, though on one long task
    outage: float = 900  # how long a pool without workers bears with a scheduler's errors
    rounds: int = 3  # of jobs dying, each the replacement of the last, before we stop
    # More for jobs that did connect: one task may be killing them, and dask and the caller
    # need a few deaths to single it out.
    connected_rounds: int = 12


@dataclass
class _Post:
    """One job that we follow."""

    entry: Entry
    job: Job
    round: int = 0
    started: float | None = None
    proven: bool = False
    released: bool = False  # by us, or after its worker left: it only remains to see it gone


class Foreman(threading.Thread):
    """Submits, watches and cancels worker jobs, so that nobody else waits for the scheduler.

    Attributes
    ----------
    wanted
        The number of jobs to keep. Set it from any thread.
    jobs
        The jobs as last seen.
    error
        Why the foreman stopped, if it did.
    """

    def __init__(
        self,
        profile: Profile,
        request: Request,
        new_entry: Callable[[], Entry],
        roster: Roster,
        dismiss_idle: Callable[[list[str], int], list[str]],
        pace: Pace,
    ) -> None:
        super().__init__(name="wolfepack-foreman", daemon=True)
        self.wanted = 0
        self.jobs: list[Job] = []
        self.error: Exception | None = None
        self._profile, self._request, self._new_entry = profile, request, new_entry
        self._roster, self._dismiss_idle, self._pace = roster, dismiss_idle, pace
        self._folder = new_entry().folder
        self._posts: dict[str, _Post] = {}
        self._stopping = threading.Event()
        self._poll_at = math.inf
        self._poll_gap = pace.first_poll
        self._submit_at = 0.0
        self._refusals = 0
        self._failed_rounds = 0
        self._surplus_since: float | None = None
        self._trouble_since: dict[str, float] = {}

    def stop(self) -> None:
        """Return once no further job can be submitted."""
        self._stopping.set()
        self.join()

    def run(self) -> None:
        try:
            submitted = False
            while not self._stopping.wait(0 if submitted else self._pace.tick):
                self._notice_workers()
                if time.monotonic() >= self._poll_at:
                    self._poll()
                self._shrink()
                submitted = self._grow()
                self.jobs = [
                    post.entry.job("running", job_id=post.job.id)
                    if self._roster.present(post.entry.tag)
                    else post.job
                    for post in self._active()
                ]
        except Exception as error:
            self.error = error

    def _active(self) -> list[_Post]:
        return [post for post in self._posts.values() if not post.released]

    def _poll_soon(self) -> None:
        # A large pool always has some news, and must not keep the scheduler busy with it.
        gap = self._pace.first_poll * (1 + len(self._posts) / 20)
        self._poll_gap = min(gap, self._pace.slowest_poll)
        self._poll_at = min(self._poll_at, time.monotonic() + self._poll_gap)

    def _notice_workers(self) -> None:
        enough = min(self._pace.proven, self._profile.walltime_seconds / 2)
        for post in self._active():
            if shift := self._roster.shifts.get(post.entry.tag):
                if not post.proven and (shift.finished_a_task or shift.seconds >= enough):
                    post.proven = True
                    self._forgive()
                if shift.left is not None:
                    self._lose(post)
                    self._poll_soon()

    def _forgive(self) -> None:
        self._failed_rounds = self._refusals = 0
        self._submit_at = 0.0
        for post in self._posts.values():
            post.round = 0

    def _lose(self, post: _Post) -> None:
        """Note a job that ended without being asked to."""
        post.released = True
        if post.proven:
            self._forgive()
            return
        # Rounds are counted rather than jobs, so that one `scancel -u` is one failure.
        self._failed_rounds = max(self._failed_rounds, post.round + 1)
        connected = post.entry.tag in self._roster.shifts
        pause = self._pace.first_poll * (1 if connected else self._failed_rounds)
        if self._failed_rounds >= (self._pace.connected_rounds if connected else self._pace.rounds):
            if not self._roster.anyone_present():
                raise ClusterError(self._obituary(post))
            pause = self._pace.outage  # one bad node need not end what the others are doing
        self._submit_at = max(self._submit_at, time.monotonic() + pause)

    def _obituary(self, post: _Post) -> str:
        opening = f"Jobs keep ending before they do any work. The last was job {post.job.id}"
        if tail := post.entry.log_tail():
            return f"{opening}, whose log {post.entry.log} ends:\n{tail}"
        if failed_to_launch(post.job):
            opening += f" ({post.job.reason})"
        return (
            f"{opening}, which wrote no log. Either it was cancelled, or the nodes cannot write "
            f"in {self._folder}. `wolfepack cluster check` tells more."
        )

    def _poll(self) -> None:
        # From the ledger, which also has submissions that got no answer and may have got through.
        entries = read_entries(self._folder, ["worker"])
        try:
            found = survey(entries)
        except ClusterError as error:
            self._bear_with("poll", error)
        else:
            self._trouble_since.pop("poll", None)
            self._take_in(entries, found)
            self._cancel_released(found)
        self._poll_gap = min(1.5 * self._poll_gap, self._pace.slowest_poll)
        self._poll_at = time.monotonic() + self._poll_gap

    def _cancel_released(self, found: dict[str, Job]) -> None:
        released = [tag for tag, post in self._posts.items() if post.released]
        # One that has connected since its release may have a task by now.
        if latecomers := [tag for tag in released if self._roster.present(tag)]:
            self._dismiss_idle(latecomers, len(latecomers))
        entries = [self._posts[tag].entry for tag in released if not self._roster.present(tag)]
        # The next poll tries again, and closing the pool reports what is left.
        with suppress(ClusterError):
            cancel_once(entries, found)

    def _take_in(self, entries: list[Entry], found: dict[str, Job]) -> None:
        for entry in entries:
            if entry.tag in found:
                self._posts.setdefault(entry.tag, _Post(entry, found[entry.tag]))
            elif entry.tag not in self._posts and not entry.in_flight:
                entry.strike()
        for tag, post in list(self._posts.items()):
            job = found.get(tag)
            # _notice_workers deals with a job whose worker has connected.
            if not post.released and tag not in self._roster.shifts:
                self._judge(post, job)
            if job is None and post.released:
                post.entry.strike()
                del self._posts[tag]
                self._roster.shifts.pop(tag, None)

    def _judge(self, post: _Post, job: Job | None) -> None:
        """Act on the queue's word about a job whose worker has not connected."""
        if job is None or job.state == "ending":
            self._lose(post)
            return
        before, post.job = post.job, job
        # Twice running, since SLURM may give such a reason for a moment.
        if can_never_run(job) and can_never_run(before) and not self._roster.anyone_present():
            raise ClusterError(
                f"Job {job.id} can never run. The queue says: {job.reason}\n"
                "Check queue, account, cores, memory, walltime and directives."
            )
        now = time.monotonic()
        if job.state == "running" or (job.state == "unknown" and post.entry.log.exists()):
            post.started = post.started or now
        if failed_to_launch(job) or now - (post.started or now) > self._pace.connect:
            self._lose(post)

    def _bear_with(self, activity: str, error: ClusterError) -> None:
        since = self._trouble_since.setdefault(activity, time.monotonic())
        if time.monotonic() - since >= self._pace.outage and not self._roster.anyone_present():
            raise error

    def _grow(self) -> bool:
        """Submit one job if one is due, and tell whether it was taken."""
        if len(self._active()) >= self.wanted or time.monotonic() < self._submit_at:
            return False
        entry = self._new_entry()
        try:
            submit(self._profile, entry, self._request)
        except Refusal as refusal:
            # While other jobs of ours are there the request is sound, so this must be a limit.
            if self._posts:
                self._trouble_since.pop("submit", None)
            elif refusal.temporary:
                self._bear_with("submit", refusal)
            else:
                raise
            self._refusals = min(self._refusals + 1, 8)
            self._poll_soon()
            self._submit_at = self._poll_at + self._pace.first_poll * 2**self._refusals
            return False
        self._trouble_since.pop("submit", None)
        self._posts[entry.tag] = _Post(entry, entry.job("queued"), self._failed_rounds)
        self._poll_soon()
        return True

    def _shrink(self) -> None:
        active = self._active()
        surplus = len(active) - self.wanted
        if surplus <= 0:
            self._surplus_since = None
            return
        self._surplus_since = self._surplus_since or time.monotonic()
        if time.monotonic() - self._surplus_since < self._pace.surplus:
            return
        # Waiting jobs go first, the newest before those that are nearer the head of the queue.
        tags = [post.entry.tag for post in reversed(active)]
        leaving = [tag for tag in tags if tag not in self._roster.shifts][:surplus]
        if surplus > len(leaving):
            connected = [tag for tag in reversed(tags) if self._roster.present(tag)]
            leaving += self._dismiss_idle(connected, surplus - len(leaving))
        for tag in leaving:
            self._posts[tag].released = True
        if leaving:
            self._poll_soon()
