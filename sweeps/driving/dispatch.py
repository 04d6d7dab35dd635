"""Keeps a pool's workers supplied with batches, and takes in what they send back."""

import asyncio
import math
import pickle
import queue
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...base.arrays import Vector
from ...cluster import Pool, Shape
from ..errors import SweepError
from ..spec.resources import Resources
from ..store.combination import Combination
from ..store.writable import Finished
from ..worker import supervisor
from ..worker.long_runs import LongRun
from ..worker.messages import Batch, Notice, Report
from ..worker.supervisor import Session
from .backlog import Backlog, Share
from .committer import Committer
from .early_failures import EarlyFailures
from .segments import Segment

BATCH_SECONDS = 1.0
DRIVER_SECONDS = 0.02
"""Each slot lengthens the batches by this much, so that the driver has this long for a batch."""
_WORTH_A_SLOT = 30.0  # seconds of waiting work that justify asking for one more slot
_INLINE_BYTES = 64 << 10
_BATCH_FAILURES = 10  # in a row, for reasons other than a lost worker


@dataclass
class _Lane:
    """The segments that go to jobs of one shape, or to a pool that has no jobs."""

    shape: Shape | None
    weights: dict[Segment, float]
    """The slots that a run of each takes up: more than one if it needs more than a slot has."""
    busy: float = 0.0
    memory: int = 0
    """What its batches take up, of slots and of bytes."""


@dataclass
class _SentBatch:
    share: Share
    future: Any
    lane: _Lane
    weight: float
    late_since: float | None = None
    long_run: tuple[LongRun, float] | None = None
    """The latest, and when it came."""

    @cached_property
    def outstanding(self) -> Vector:
        return np.ones(len(self.share.runs), bool)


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
        shapes: Mapping[Resources, Shape],
        tell: Callable[[str], None],
    ) -> None:
        """`memory` bounds all batches together, for a pool whose workers share one machine."""
        self._pool, self._backlog, self._committer, self._tell = pool, backlog, committer, tell
        self._memory, self._threads = memory, session.setup.threads
        self._lanes = {shape: _Lane(shape, {}) for shape in shapes.values() or [None]}
        for segment in backlog.segments:
            lane = self._lanes[shapes.get(segment.resources)]
            lane.weights[segment] = self._weight(lane, segment.memory, segment.resources.threads)
        self._name, self.early_failures = session.name, EarlyFailures(backlog)
        self._sent: dict[int, _SentBatch] = {}
        self._inbox: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        self._number, self._failures, self._notices = 0, 0, set[str]()
        self.busy = 0.0
        """The slots that had work when it was last handed out."""
        client = pool.client
        pool.subscribe(session.name, lambda news: self._inbox.put(pickle.loads(news)))
        # A large session travels to each worker once, as a dask task that is redone if lost.
        self._session: Any = session
        if len(session.work) > _INLINE_BYTES:
            self._session = client.submit(
                pickle.loads, pickle.dumps(session), key=f"sweep-{session.name}"
            )

    @property
    def is_finished(self) -> bool:
        return not self._sent and not self._backlog.waiting

    def step(self, patience: float) -> None:
        """Hand out what the workers have room for, then wait a little for news."""
        for lane in self._lanes.values():
            self._hand_out(lane)
        self.busy = sum(lane.busy for lane in self._lanes.values())
        with suppress(queue.Empty):
            self._receive(*self._inbox.get(timeout=patience))
            while True:
                self._receive(*self._inbox.get_nowait())

    def under_way(self) -> Iterator[tuple[Combination, Vector, LongRun, float]]:
        for sent in self._sent.values():
            if sent.long_run and sent.outstanding[sent.long_run[0].position]:
                yield sent.share.combination, np.asarray(sent.share.runs), *sent.long_run

    def slots_wanted(self) -> list[int]:
        """For each shape, as many as its work can keep busy for long enough to be worth a job."""
        now = time.monotonic()
        for sent in self._sent.values():
            if sent.late_since is not None:
                running = np.asarray(sent.share.runs)[sent.outstanding]
                self._backlog.still_running(sent.share.combination, running, now - sent.late_since)
        return list(map(self._wanted, self._lanes.values()))

    def _wanted(self, lane: _Lane) -> int:
        wanted, batches = 0.0, [sent for sent in self._sent.values() if sent.lane is lane]
        for segment, weight in lane.weights.items():
            busy = min(segment.seconds / _WORTH_A_SLOT, 1) if segment.timed_runs else 1
            wanted += segment.waiting * busy * weight
        # Short batches are out only because the slots are there, and hold none for long.
        wanted += sum(sent.weight for sent in batches if sent.late_since is not None)
        return max(math.ceil(wanted), bool(batches))

    def seconds_left(self) -> float | None:
        """Unknown while any runs wait for a job of their shape, or an untimed one outlasts it."""
        seconds = 0.0
        for lane in self._lanes.values():
            if work := self._backlog.seconds(list(lane.weights), lane.weights.__getitem__):
                slots = self._pool.slots(lane.shape)
                seconds = max(seconds, work / slots if slots else math.inf)
        segments = self._backlog.segments
        timed = any(segment.timed_runs for segment in segments)
        is_outlasted = any(not s.timed_runs and s.at_least > seconds for s in segments)
        if not self._pool.slots() or not timed or is_outlasted or math.isinf(seconds):
            return None
        return seconds + BATCH_SECONDS * bool(self._sent)

    def _weight(self, lane: _Lane, memory: int, threads: int) -> float:
        if lane.shape:
            return lane.shape.slots / lane.shape.holds(memory)
        return max(threads / self._threads, 1)

    def _hand_out(self, lane: _Lane) -> None:
        slots = self._pool.slots(lane.shape)
        seconds = max(BATCH_SECONDS, self._pool.slots() * DRIVER_SECONDS)
        while (free := slots + 1e-6 - lane.busy) >= 1 and not self._committer.is_behind:
            ready = [segment for segment in lane.weights if segment.waiting]
            if self._sent and not lane.shape:  # in jobs, dask holds back what does not fit
                room = self._memory - lane.memory
                ready = [s for s in ready if s.memory <= room and lane.weights[s] <= free]
            if not ready:
                return
            share = self._backlog.next_share(ready, seconds, slots, self.early_failures.most_runs)
            self._submit(lane, share, seconds)

    def _submit(self, lane: _Lane, share: Share, seconds: float) -> None:
        self._number = number = self._number + 1
        # The dashboard groups dask tasks by the words before the first hyphen.
        title = "/".join(re.sub(r"[^\w.:]+", "_", label)[:60] for label in share.combination.labels)
        future = self._pool.client.submit(
            supervisor.run_batch,
            self._session,
            Batch(self._backlog.owners(share.combination), share.runs, seconds, share.threads),
            number,
            key=f"{title}-{number}-{self._name[-8:]}",
            resources=lane.shape and {"memory": share.memory, lane.shape.name: 1},
            priority=-number,
        )
        weight = self._weight(lane, share.memory, share.threads)
        self._sent[number] = _SentBatch(share, future, lane, weight)
        lane.busy, lane.memory = lane.busy + weight, lane.memory + share.memory
        future.client.loop.add_callback(self._await, number, future)

    async def _await(self, number: int, future: Any) -> None:
        """On dask's own loop, so that the driver never waits for a result that has been lost."""
        try:
            self._inbox.put((number, _Ended(await future)))
        except (Exception, asyncio.CancelledError) as error:
            self._inbox.put((number, _Ended(Report([], 0, 0.0), error)))

    def _receive(self, number: int, news: Report | Notice | LongRun | _Ended) -> None:
        if isinstance(news, Notice):
            if news.text not in self._notices:
                self._notices.add(news.text)
                self._tell(news.text)
        elif isinstance(news, _Ended):
            ended = self._sent.pop(number)
            ended.lane.busy = max(ended.lane.busy - ended.weight, 0)
            ended.lane.memory -= ended.share.memory
            self._take_in(ended, news.report)
            self._count_failure(news.error)
        elif isinstance(news, LongRun):
            if sent := self._sent.get(number):
                sent.long_run = news, time.monotonic()
        elif sent := self._sent.get(number):
            sent.late_since = time.monotonic() - news.seconds
            self._take_in(sent, news)

    def _count_failure(self, error: BaseException | None) -> None:
        """A batch that was lost has been given back. Only many in a row are fatal."""
        from distributed import KilledWorker

        if isinstance(error, SweepError):  # the supervisor knows that trying again cannot help
            raise SweepError(str(error))
        if not isinstance(error, KilledWorker):  # the pool deals with jobs that keep dying
            self._failures = self._failures + 1 if error else 0
        if self._failures >= _BATCH_FAILURES + self._pool.slots():
            raise SweepError(f"The workers cannot run batches: {error!r}") from error

    def _take_in(self, sent: _SentBatch, report: Report) -> None:
        combination, runs, outstanding = (
            sent.share.combination,
            np.asarray(sent.share.runs),
            sent.outstanding,
        )
        for delivery in report.deliveries:
            self._committer.note_files(delivery.files)
            positions = slice(delivery.first, delivery.last)
            if (wanted := outstanding[positions].copy()).any():
                outstanding[positions] = False
                made, results = runs[positions][wanted], delivery.results.selected(wanted)
                self._backlog.time(combination, made, results.column("seconds"))
                self._committer.put(Finished(combination, made, results), delivery.checkpoints)
                self.early_failures.observe(results)
        released = report.held + np.flatnonzero(outstanding[report.held :])
        outstanding[released] = False
        self._backlog.give_back(combination, runs[released])

    def close(self) -> None:
        """Take in what has already arrived, and end all work on the workers."""
        client = self._pool.client
        with suppress(Exception):
            while True:
                self._receive(*self._inbox.get_nowait())
        with suppress(Exception):  # the cluster may be what failed
            client.unsubscribe_topic(self._name)
            if self._sent:
                client.cancel([sent.future for sent in self._sent.values()])
            client.run(_stop_runners, self._name, on_error="ignore", callback_timeout=30)
        self._sent.clear()


async def _stop_runners(name: str) -> None:
    await asyncio.to_thread(supervisor.stop_runners, name)
