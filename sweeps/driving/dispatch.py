"""Keeps a pool's workers supplied with batches, and takes in what they send back."""

import asyncio
import math
import pickle
import queue
import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...cluster import Pool
from ...kernels.arithmetic import Vector
from ..errors import SweepError
from ..worker import supervisor
from ..worker.messages import Batch, Notice, Report
from ..worker.supervisor import Session
from .backlog import Backlog, Share
from .committer import Committer, as_results
from .early_failures import EarlyFailures

BATCH_SECONDS = 1.0
DRIVER_SECONDS = 0.02
"""Each slot lengthens the batches by this much, so that the driver has this long for a batch."""
_WORTH_A_SLOT = 30.0  # seconds of waiting work that justify asking for one more slot
_INLINE_BYTES = 64 << 10
_TASK_FAILURES = 10  # in a row, for reasons other than a lost worker


@dataclass
class _Task:
    share: Share
    future: Any
    weight: float
    """The slots that it takes up: more than one if it needs more than a slot's memory."""
    outstanding: Vector
    late_since: float | None = None


@dataclass(frozen=True)
class _Ended:
    report: Report
    error: BaseException | None = None


class Dispatcher:
    """At most one batch is out for each slot, so none ever waits behind a long run."""

    def __init__(
        self,
        pool: Pool,
        session: Session,
        backlog: Backlog,
        committer: Committer,
        memory: float,
        slots_per_job: int,
        tell: Callable[[str], None],
    ) -> None:
        """`memory` bounds all batches together, for a pool whose workers share one machine."""
        self._pool, self._backlog, self._committer, self._tell = pool, backlog, committer, tell
        self._memory, self._slots_per_job = memory, slots_per_job
        self._name, self.early_failures = session.name, EarlyFailures(backlog)
        self._tasks: dict[int, _Task] = {}
        self._inbox: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        self._number, self._failures, self._notices = 0, 0, set[str]()
        client = pool.client
        client.subscribe_topic(session.name, lambda event: self._inbox.put(pickle.loads(event[1])))
        # A large session travels to each worker once, as a task that dask can redo if it is lost.
        self._session: Any = session
        if len(session.work) > _INLINE_BYTES:
            self._session = client.submit(
                pickle.loads, pickle.dumps(session), key=f"sweep-{session.name}"
            )

    @property
    def is_finished(self) -> bool:
        return not self._tasks and not self._backlog.waiting

    def step(self, patience: float) -> None:
        """Hand out what the workers have room for, then wait a little for news."""
        self._hand_out()
        with suppress(queue.Empty):
            self._receive(*self._inbox.get(timeout=patience))
            while True:
                self._receive(*self._inbox.get_nowait())

    def slots_wanted(self) -> int:
        """As many as the remaining work can keep busy for long enough to be worth a job."""
        wanted = sum(task.weight for task in self._tasks.values())
        now = time.monotonic()
        for task in self._tasks.values():
            if task.late_since is not None:
                running = task.share.runs[task.outstanding]
                self._backlog.still_running(task.share.pair, running, now - task.late_since)
        waiting = 0.0
        for segment in (segment for segment in self._backlog.segments if segment.waiting):
            busy = min(segment.seconds / _WORTH_A_SLOT, 1) if segment.timed_runs else 1
            waiting += segment.waiting * busy * self._weight(segment.memory)
        # Short batches are out only because the slots are there, and hold none for long.
        held = sum(f.weight for f in self._tasks.values() if f.late_since is not None)
        return math.ceil(max(waiting + held, min(wanted, 1)))

    def seconds_left(self) -> float | None:
        seconds, slots = self._backlog.seconds(), self._pool.slots()
        timed = any(segment.timed_runs for segment in self._backlog.segments)
        if not slots or not timed or math.isinf(seconds):
            return None
        return seconds / slots + BATCH_SECONDS * bool(self._tasks)

    def _weight(self, memory: int) -> float:
        if self._pool.memory is None:
            return 1
        together = max(min(self._pool.memory // memory, self._slots_per_job), 1)
        return self._slots_per_job / together

    def _hand_out(self) -> None:
        slots = self._pool.slots()
        seconds = max(BATCH_SECONDS, slots * DRIVER_SECONDS)
        taken = sum(task.weight for task in self._tasks.values())
        used = sum(task.share.memory for task in self._tasks.values())
        while taken + 1 <= slots + 1e-6 and not self._committer.is_behind:
            room = self._memory - used if self._tasks else math.inf
            share = self._backlog.next_share(seconds, slots, self.early_failures.most_runs, room)
            if share is None:
                return
            taken, used = taken + self._submit(share, seconds).weight, used + share.memory

    def _submit(self, share: Share, seconds: float) -> _Task:
        self._number = number = self._number + 1
        # The dashboard groups tasks by the words before the first hyphen.
        title = "/".join(
            re.sub(r"[^\w.:]+", "_", label)[:60] for label in share.pair.labels if label
        )
        future = self._pool.client.submit(
            supervisor.run_batch,
            self._session,
            Batch(*share.pair.labels, share.runs, seconds),
            number,
            key=f"{title}-{number}-{self._name[-8:]}",
            resources=None if self._pool.memory is None else {"memory": share.memory},
            priority=-number,
        )
        outstanding = np.ones(len(share.runs), bool)
        self._tasks[number] = _Task(share, future, self._weight(share.memory), outstanding)
        future.client.loop.add_callback(self._await, number, future)
        return self._tasks[number]

    async def _await(self, number: int, future: Any) -> None:
        """On dask's own loop, so that the driver never waits for a result that has been lost."""
        try:
            self._inbox.put((number, _Ended(await future)))
        except (Exception, asyncio.CancelledError) as error:
            self._inbox.put((number, _Ended(Report([], 0, 0.0), error)))

    def _receive(self, number: int, news: Report | Notice | _Ended) -> None:
        if isinstance(news, Notice):
            if news.text not in self._notices:
                self._notices.add(news.text)
                self._tell(news.text)
        elif isinstance(news, _Ended):
            self._take_in(self._tasks.pop(number), news.report)
            self._count_failure(news.error)
        elif task := self._tasks.get(number):
            task.late_since = time.monotonic() - news.seconds
            self._take_in(task, news)

    def _count_failure(self, error: BaseException | None) -> None:
        """A batch that was lost has been given back. Only many in a row are fatal."""
        from distributed import KilledWorker

        if isinstance(error, SweepError):  # the supervisor knows that trying again cannot help
            raise SweepError(str(error))
        if not isinstance(error, KilledWorker):  # the pool deals with jobs that keep dying
            self._failures = self._failures + 1 if error else 0
        if self._failures >= _TASK_FAILURES + self._pool.slots():
            raise SweepError(f"The workers cannot run batches: {error!r}") from error

    def _take_in(self, task: _Task, report: Report) -> None:
        pair, runs, outstanding = task.share.pair, task.share.runs, task.outstanding
        for rows in report.rows:
            self._committer.note_files(rows.files)
            positions = slice(rows.first, rows.last)
            if (wanted := outstanding[positions].copy()).any():
                outstanding[positions] = False
                results = as_results(pair, runs[positions], rows, wanted)
                self._backlog.time(pair, results.runs, results.scalars["seconds"])
                self._committer.put(results, rows.checkpoints)
                self.early_failures.observe(results)
        released = report.held + np.flatnonzero(outstanding[report.held :])
        outstanding[released] = False
        self._backlog.give_back(pair, runs[released])

    def close(self) -> None:
        """Take in what has already arrived, and end all work on the workers."""
        client = self._pool.client
        with suppress(Exception):
            while True:
                self._receive(*self._inbox.get_nowait())
        with suppress(Exception):  # the cluster may be what failed
            client.unsubscribe_topic(self._name)
            if self._tasks:
                client.cancel([task.future for task in self._tasks.values()])
            client.run(_stop_runners, self._name, on_error="ignore", callback_timeout=30)
        self._tasks.clear()


async def _stop_runners(name: str) -> None:
    await asyncio.to_thread(supervisor.stop_runners, name)
