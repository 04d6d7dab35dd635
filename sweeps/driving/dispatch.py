"""Keeping a pool's workers supplied with batches, and taking in what they send back."""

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
from ...cluster import Pool, Shape, own_memory
from ..errors import SweepError
from ..spec.resources import Resources
from ..store.combination import Combination
from ..store.writable import Finished
from ..worker import supervisor
from ..worker.long_runs import LongRun
from ..worker.messages import Batch, Notice, Report, Stretches
from ..worker.supervisor import Session
from .backend import Backend
from .backlog import Backlog
from .committer import Committer
from .early_failures import EarlyFailures
from .fetching import Fetcher
from .seating import Seating
from .segments import Segment

BATCH_SECONDS = 1.0
DRIVER_SECONDS = 0.02
"""Each slot lengthens the batches by this much, so that the driver has this long for a batch."""
_WORTH_A_SLOT = 30.0  # This many seconds of waiting work justify one more slot.
_INLINE_BYTES = 64 << 10
_BATCH_FAILURES = 10  # So many failed batches in a row, plus one a slot, stop the sweep.


@dataclass
class _ShapeGroup:
    """The segments that go to jobs of one shape, or to a pool that has no jobs."""

    shape: Shape | None
    weights: dict[Segment, float]
    """For each segment, the slots that one run takes up: more than 1 if it is too large for one."""
    busy: float = 0.0
    """The slots that the group's batches take up now."""
    memory: int = 0
    """The bytes that the group's batches take up now."""


@dataclass
class _SentBatch:
    """A batch that a worker has been given, and that has not ended."""

    largest: Segment
    """Of the segments that it has runs from, the one that needs the most memory."""
    runs: Stretches
    future: Any
    group: _ShapeGroup
    late_since: float | None = None
    """When the run began that holds the batch up, if the worker has reported one."""
    long_run: tuple[LongRun, float] | None = None
    """The latest news of a long run in the batch, and when that news came."""

    @cached_property
    def outstanding(self) -> Vector:
        """A mask of the batch's runs that have been neither delivered nor given back."""
        return np.ones(len(self.runs), bool)


@dataclass(frozen=True)
class _Ended:
    """The news that a batch's dask task has ended."""

    report: Report
    error: BaseException | None = None


class Dispatcher:
    """Sends out batches. At most one is out for each slot, so none waits behind a long run."""

    def __init__(
        self,
        pool: Pool,
        session: Session,
        backlog: Backlog,
        committer: Committer,
        backend: Backend,
        shapes: Mapping[Resources, Shape],
        tell: Callable[[str], None],
    ) -> None:
        self._pool, self._backlog, self._committer, self._tell = pool, backlog, committer, tell
        self._backend, self._threads = backend, session.setup.threads
        self._memory = own_memory()[1] if backend.is_local else math.inf
        """The most bytes for all batches together."""
        self._seating = Seating(pool.nodes()) if backend.allocation else None
        self._groups = {shape: _ShapeGroup(shape, {}) for shape in shapes.values() or [None]}
        for segment in backlog.segments:
            group = self._groups[shapes.get(segment.resources)]
            group.weights[segment] = self._weight(group.shape, segment)
        self._name, self.early_failures = session.name, EarlyFailures(backlog)
        self._sent: dict[int, _SentBatch] = {}
        self._inbox: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        self._fetcher = Fetcher(self._is_full)
        self._number, self._failures, self._notices = 0, 0, set[str]()
        self.busy = 0.0
        """How many slots had work when batches were last handed out."""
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
        """Hand out what the workers have room for, then wait up to `patience` seconds for news."""
        for number in self._seating.follow(self._pool) if self._seating else ():
            self._sent[number].future.cancel()
        for group in self._groups.values():
            self._hand_out(group)
        self.busy = sum(group.busy for group in self._groups.values())
        with suppress(queue.Empty):
            self._receive(*self._inbox.get(timeout=patience))
            while True:
                self._receive(*self._inbox.get_nowait())

    def under_way(self) -> Iterator[tuple[Combination, Vector, LongRun, float]]:
        """Yield the news of each long run, with its combination, its batch's runs and its time."""
        for sent in self._sent.values():
            if sent.long_run and sent.outstanding[sent.long_run[0].position]:
                yield sent.largest.combination, np.asarray(sent.runs), *sent.long_run

    def slots_wanted(self) -> list[int]:
        """Return for each shape how many slots would be busy long enough to be worth a job."""
        now = time.monotonic()
        for sent in self._sent.values():
            if sent.late_since is not None:
                running = np.asarray(sent.runs)[sent.outstanding]
                self._backlog.still_running(
                    sent.largest.combination, running, now - sent.late_since
                )
        return list(map(self._wanted, self._groups.values()))

    def _wanted(self, group: _ShapeGroup) -> int:
        wanted, batches = 0.0, [sent for sent in self._sent.values() if sent.group is group]
        for segment, weight in group.weights.items():
            busy = min(segment.seconds / _WORTH_A_SLOT, 1) if segment.timed_runs else 1
            wanted += segment.waiting * busy * weight
        # Short batches are out only because the slots are there, and hold none for long.
        wanted += sum(
            group.weights[sent.largest] for sent in batches if sent.late_since is not None
        )
        return max(math.ceil(wanted), 1 if batches else 0)

    def seconds_left(self) -> float | None:
        """Estimate the time until the sweep ends, or return None if that cannot be told.

        It cannot while some runs have no job of their shape yet, or while a run of a segment that
        has no timing has already taken longer than the estimate.
        """
        seconds = 0.0
        for group in self._groups.values():
            if work := self._backlog.seconds(group.weights):
                slots = self._pool.slots(group.shape)
                seconds = max(seconds, work / slots if slots else math.inf)
        segments = self._backlog.segments
        timed = any(segment.timed_runs for segment in segments)
        is_outlasted = any(not s.timed_runs and s.at_least > seconds for s in segments)
        if not self._pool.slots() or not timed or is_outlasted or math.isinf(seconds):
            return None
        return seconds + BATCH_SECONDS if self._sent else seconds

    def _weight(self, shape: Shape | None, segment: Segment) -> float:
        """Return how many slots one run of `segment` takes up in a job of `shape`, or here."""
        if shape:
            return shape.slots / shape.holds(segment.memory)
        return self._backend.weight(segment.resources, self._threads)

    def _hand_out(self, group: _ShapeGroup) -> None:
        slots = self._pool.slots(group.shape)
        seconds = max(BATCH_SECONDS, self._pool.slots() * DRIVER_SECONDS)
        while (free := slots + 1e-6 - group.busy) >= 1 and not self._committer.is_behind:
            ready = [segment for segment in group.weights if segment.waiting]
            if self._sent and not group.shape:  # In jobs, dask holds back what does not fit.
                room = self._memory - group.memory
                ready = [s for s in ready if s.memory <= room and group.weights[s] <= free]
            if self._seating:
                ready = self._seating.seatable(ready)
            if not ready:
                return
            most = self.early_failures.most_runs
            largest, runs = self._backlog.next_batch(ready, seconds, slots, most)
            self._submit(group, largest, Stretches(runs), seconds)

    def _submit(
        self, group: _ShapeGroup, largest: Segment, runs: Stretches, seconds: float
    ) -> None:
        self._number = number = self._number + 1
        labels = largest.combination.labels
        owners = tuple(zip(self._backlog.sides, labels, strict=True))
        # The dashboard groups dask tasks by the words before the first hyphen.
        title = "/".join(re.sub(r"[^\w.:]+", "_", label)[:60] for label in labels)
        seats = (
            self._seating.take(number, largest.resources, largest.memory) if self._seating else []
        )
        launcher = self._backend.launcher(largest.resources, group.shape, seats)
        future = self._pool.client.submit(
            supervisor.run_batch,
            self._session,
            Batch(owners, runs, seconds, largest.resources.threads, launcher),
            number,
            key=f"{title}-{number}-{self._name[-8:]}",
            resources=group.shape and {"memory": largest.memory, group.shape.name: 1},
            workers=seats[0].node.worker if seats else None,
            priority=-number,
        )
        self._sent[number] = _SentBatch(largest, runs, future, group)
        group.busy += group.weights[largest]
        group.memory += largest.memory
        future.client.loop.add_callback(self._await, number, future)

    def _is_full(self) -> bool:
        return bool(self._sent) and (self._committer.is_behind or not self._inbox.empty())

    async def _await(self, number: int, future: Any) -> None:
        """Put the batch's end in the inbox.

        This runs on dask's own loop, so that the driver never waits for a result that has been
        lost.
        """
        try:
            self._inbox.put((number, _Ended(await self._fetcher.fetch(future))))
        except (Exception, asyncio.CancelledError) as error:
            self._inbox.put((number, _Ended(Report([], 0, 0.0), error)))

    def _receive(self, number: int, news: Report | Notice | LongRun | _Ended) -> None:
        if isinstance(news, Notice):
            if news.text not in self._notices:
                self._notices.add(news.text)
                self._tell(news.text)
        elif isinstance(news, _Ended):
            ended = self._sent.pop(number)
            ended.group.busy = max(ended.group.busy - ended.group.weights[ended.largest], 0)
            ended.group.memory -= ended.largest.memory
            if news.error:
                self._count_attempt(ended)
            self._take_in(ended, news.report)
            if not self._seating or self._seating.release(number):
                self._count_failure(news.error)
        elif isinstance(news, LongRun):
            if sent := self._sent.get(number):
                sent.long_run = news, time.monotonic()
        elif sent := self._sent.get(number):
            sent.late_since = time.monotonic() - news.seconds
            self._take_in(sent, news)

    def _count_attempt(self, sent: _SentBatch) -> None:
        """Of a batch that is broken off, the first run without a result counts as begun."""
        begun = np.asarray(sent.runs)[sent.outstanding][:1]
        self._committer.count_attempt(sent.largest.combination, begun)

    def _count_failure(self, error: BaseException | None) -> None:
        """Stop the sweep if many batches fail in a row. The runs of a lost one are made again."""
        from distributed import KilledWorker

        if isinstance(error, SweepError):  # The supervisor knows that trying again cannot help.
            raise SweepError(str(error))
        if not isinstance(error, KilledWorker):  # The pool deals with jobs that keep dying.
            self._failures = self._failures + 1 if error else 0
        if self._failures >= _BATCH_FAILURES + self._pool.slots():
            raise SweepError(f"The workers cannot run batches: {error!r}") from error

    def _take_in(self, sent: _SentBatch, report: Report) -> None:
        """Pass a report's results to the committer, and give back the runs that it gave up."""
        combination, outstanding = sent.largest.combination, sent.outstanding
        runs = np.asarray(sent.runs)
        for delivery in report.deliveries:
            self._committer.note_files(delivery.files)
            positions = slice(delivery.first, delivery.last)
            if (wanted := outstanding[positions].copy()).any():
                outstanding[positions] = False
                made, results = runs[positions][wanted], delivery.results.selected(wanted)
                results = self._committer.books.entered(results, report.place)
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
        for sent in self._sent.values():
            self._count_attempt(sent)
        with suppress(Exception):  # The cluster may be what failed.
            client.unsubscribe_topic(self._name)
            if self._sent:
                client.cancel([sent.future for sent in self._sent.values()])
            client.run(_stop_runners, self._name, on_error="ignore", callback_timeout=30)
        self._sent.clear()


async def _stop_runners(name: str) -> None:
    await asyncio.to_thread(supervisor.stop_runners, name)
