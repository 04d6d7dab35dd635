"""Keeping a pool's workers supplied with batches, and taking in what they send back."""

import asyncio
import math
import pickle
import queue
import re
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Vector
from ...cluster import Pool, Shape, own_memory
from ..errors import SweepError
from ..planning.plan import Plan
from ..store.combination import Combination
from ..store.writable import Finished, WritableStore
from ..worker import supervisor
from ..worker.long_runs import LongRun
from ..worker.messages import Batch, News, Notice, Report, Strain, Stretches
from ..worker.supervisor import RunnerFailed, Session
from . import rests
from .backend import Backend
from .backlog import Backlog
from .batches import SentBatch, ShapeGroup
from .committer import Committer
from .early_failures import EarlyFailures
from .fetching import Fetcher
from .places import Places
from .segments import Segment

BATCH_SECONDS = 1.0
DRIVER_SECONDS = 0.02
"""Each slot lengthens the batches by this much, so that the driver has this long for a batch."""
_SPARE = 0.5  # On one machine, so many batches for each slot are kept ready.
_NEWS = 2  # The driver is told of a long run once in this many batches' time.
_INLINE_BYTES = 64 << 10
_BATCH_FAILURES = 10  # So many failed batches in a row, plus one a slot, stop the sweep.


@dataclass(frozen=True)
class _Ended:
    """The news that a batch's dask task has ended."""

    report: Report
    error: BaseException | None = None


class _Stored(NamedTuple):
    """The news that runs have been committed."""

    combination: Combination
    runs: Vector


class Dispatcher:
    """Sends out a batch for each slot, and on one machine a few spare ones.

    The spare ones wait in the worker for whichever slot is free first, so none waits behind a long
    run. Jobs get no spare ones, which could wait there while another job is idle.
    """

    def __init__(
        self,
        pool: Pool,
        session: Session,
        plan: Plan,
        store: WritableStore,
        backlog: Backlog,
        committer: Committer,
        backend: Backend,
        tell: Callable[[str], None],
        until: float,
    ) -> None:
        self._pool, self._backlog, self._committer, self._tell = pool, backlog, committer, tell
        self._backend, self._threads = backend, session.setup.threads
        self._memory = own_memory()[1] if backend.is_local else math.inf
        """The most bytes for all batches together."""
        self._name, self.early_failures = session.name, EarlyFailures(backlog)
        self.shapes = shapes = backend.shapes(plan)
        for shape in shapes.values():
            pool.add_shape(shape)
        grouped: list[Shape | None] = [*pool.shapes()] or [None]
        self._groups = {each: ShapeGroup(each) for each in grouped}
        self._grouped = 0
        """How many of the backlog's segments are in a group. A setback adds a segment."""
        self._rests = rests.Rests(rests.CLUSTER_PATIENCE if shapes else rests.LOCAL_PATIENCE, tell)
        self._places = None
        if backend.profile or backend.allocation:
            self._places = Places(
                pool, plan, store, backlog, shapes, self._rests, self._accept, tell, until
            )
        self._sent: dict[int, SentBatch] = {}
        self._inbox: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        self._fetcher = Fetcher(pool, self._is_full)
        self._number, self._failures, self._notices = 0, 0, set[str]()
        self.busy = 0.0
        """How many slots had work when batches were last handed out."""
        if backlog.gate.links.of:
            committer.on_stored = lambda *runs: self._inbox.put((0, _Stored(*runs)))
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
        return not (self._is_busy or self._backlog.left)

    @property
    def _is_busy(self) -> bool:
        return bool(self._sent or (self._places and self._places.bad_nodes))

    def is_out_of_time(self) -> bool:
        """Tell whether no run is under way, and none could end before the driver hands over."""
        return self._places is not None and self._places.is_out_of_time(self._is_busy)

    def step(self, patience: float) -> None:
        """Hand out what the workers have room for, then wait up to `patience` seconds for news."""
        self._group_new_segments()
        if self._places:
            for number in self._places.follow():
                self._sent[number].future.cancel()
            for doubt, seats in self._places.trials():
                group = self._groups[self.shapes.get(doubt.segment.resources)]
                runs = Stretches(doubt.finished.runs)
                self._submit(
                    SentBatch(doubt.segment, runs, group, seats, doubt), self._batch_seconds
                )
        for group in self._groups.values():
            self._hand_out(group)
        self.busy = sum(group.busy for group in self._groups.values())
        while failed := self._backlog.gate.failed:
            self._committer.put(self._backlog.gate.stamped(failed.pop()), [])
        if not self._backlog.waiting and self._backlog.left:
            self._committer.hurry()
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
        self._group_new_segments()
        for sent in self._sent.values():
            if sent.late_since is not None:
                running = np.asarray(sent.runs)[sent.outstanding]
                self._backlog.still_running(sent.largest.combination, running, sent.seconds_late)
        return self._places.steer(list(self._groups.values())) if self._places else []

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

    def _group_new_segments(self) -> None:
        for segment in self._backlog.segments[self._grouped :]:
            if shape := self.shapes.get(segment.resources):
                self._pool.add_shape(shape)
            group = self._groups.setdefault(shape, ShapeGroup(shape))
            group.weights[segment] = self._weight(shape, segment)
            self._grouped += 1

    def _weight(self, shape: Shape | None, segment: Segment) -> float:
        """Return how many slots one run of `segment` takes up in a job of `shape`, or here."""
        if shape:
            return shape.slots / shape.holds(segment.memory)
        return self._backend.weight(segment.resources, self._threads)

    @property
    def _batch_seconds(self) -> float:
        return max(BATCH_SECONDS, self._pool.slots() * DRIVER_SECONDS)

    def _hand_out(self, group: ShapeGroup) -> None:
        slots = self._pool.slots(group.shape)
        # Dask begins a batch as soon as a thread is free, which is too soon if runs need several.
        has_spares = self._backend.is_local and max(group.weights.values(), default=1) == 1
        most_busy = slots + (math.ceil(slots * _SPARE) if has_spares else 0)
        while (free := most_busy + 1e-6 - group.busy) >= 1 and not self._committer.is_behind:
            ready, seats = group.waiting(), {}
            if self._places:
                ready = list(seats := self._places.seatable(ready))
            elif self._rests.is_resting(""):
                return
            elif self._sent:
                room = self._memory - group.memory
                ready = [s for s in ready if s.memory <= room and group.weights[s] <= free]
            if not ready:
                return
            most = self.early_failures.most_runs
            seconds = self._backlog.batch_seconds(ready, self._batch_seconds, slots)
            largest, runs = self._backlog.next_batch(ready, seconds, slots, most)
            sent = SentBatch(largest, Stretches(runs), group, seats.get(largest, []))
            self._submit(sent, seconds if len(runs) > 1 else self._batch_seconds)

    def _submit(self, sent: SentBatch, seconds: float) -> None:
        self._number = number = self._number + 1
        labels, need = sent.largest.combination.labels, sent.largest.resources
        owners = tuple(zip(self._backlog.sides, labels, strict=True))
        # The dashboard groups dask tasks by the words before the first hyphen.
        title = "/".join(re.sub(r"[^\w.:]+", "_", label)[:60] for label in labels)
        launcher = self._backend.launcher(need, sent.group.shape, sent.seats)
        share = self._places.take(number, sent) if self._places else None
        pause = _NEWS * self._batch_seconds
        batch = Batch(owners, sent.runs, seconds, need.threads, launcher, share, pause=pause)
        if (combination := sent.largest.combination) in (links := self._backlog.gate.links).of:
            with self._committer.pause:
                batch = replace(batch, handed=links.handed(combination, np.asarray(sent.runs)))
        sent.future = self._pool.client.submit(
            supervisor.run_batch,
            self._session,
            batch,
            number,
            key=f"{title}-{number}-{self._name[-8:]}",
            workers=sent.seats[0].node.worker if sent.seats else None,
            priority=-number,
        )
        self._sent[number] = sent
        sent.group.add(sent)
        sent.future.client.loop.add_callback(self._await, number, sent.future)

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

    def _receive(self, number: int, news: News | _Ended | _Stored) -> None:
        if isinstance(news, _Stored):
            with self._committer.pause:
                self._backlog.admit(self._backlog.gate.stored(*news))
        elif isinstance(news, Notice):
            if news.text not in self._notices:
                self._notices.add(news.text)
                self._tell(news.text)
        elif not (sent := self._sent.get(number)):
            return
        elif isinstance(news, _Ended):
            self._end(number, news.report, news.error)
        elif isinstance(news, LongRun):
            sent.long_run = news, time.monotonic()
        elif isinstance(news, Report):
            sent.late_since = time.monotonic() - news.seconds
            self._take_in(sent, news)
            self._give_back(sent, news.held)
        elif self._places:
            self._places.warn(sent, news)

    def _end(self, number: int, report: Report, error: BaseException | None) -> None:
        sent = self._sent.pop(number)
        sent.group.remove(sent)
        self._take_in(sent, report)
        if error or isinstance(report.setback, Strain):
            self._count_attempt(sent)
        if isinstance(error, SweepError):  # The supervisor knows that trying again cannot help.
            raise SweepError(str(error))
        if self._places and isinstance(error, RunnerFailed):  # It may start on another node.
            report, error = replace(report, setback=str(error)), None
        if isinstance(report.setback, str):
            self._rests.note_failure(sent.place, report.setback, is_busy=bool(self._sent))
        # The pool deals with jobs that keep dying.
        if not self._places or self._places.end(number, sent, report):
            self._count_failure(error)
        self._give_back(sent, 0)

    def _count_attempt(self, sent: SentBatch) -> None:
        """Of a batch that is broken off, the first run without a result counts as begun."""
        begun = np.asarray(sent.runs)[sent.outstanding][:1]
        self._committer.count_attempt(sent.largest.combination, begun)

    def _count_failure(self, error: BaseException | None) -> None:
        """Stop the sweep if many batches fail in a row. The runs of a lost one are made again."""
        from distributed import KilledWorker

        if not isinstance(error, KilledWorker):
            self._failures = self._failures + 1 if error else 0
        if self._failures >= _BATCH_FAILURES + self._pool.slots():
            raise SweepError(f"The workers cannot run batches: {error!r}") from error

    def _take_in(self, sent: SentBatch, report: Report) -> None:
        """Pass on the results of a report that have not come before."""
        runs = np.asarray(sent.runs)
        for delivery in report.deliveries:
            self._committer.note_files(delivery.files)
            positions = slice(delivery.first, delivery.last)
            if (wanted := sent.outstanding[positions].copy()).any():
                sent.outstanding[positions] = False
                delivered = Finished(sent.largest.combination, runs[positions], delivery.results)
                finished = self._committer.entered(delivered.selected(wanted), report.place)
                self._rests.note_results(sent.place)
                if self._places:
                    self._places.take_in(sent, finished, delivery.checkpoints, report.seconds)
                else:
                    self._accept(finished, delivery.checkpoints)

    def _accept(self, finished: Finished, checkpoints: list[str]) -> None:
        self._backlog.note(finished)
        self._committer.put(self._backlog.gate.stamped(finished), checkpoints)
        self.early_failures.observe(finished.results)

    def _give_back(self, sent: SentBatch, first: int) -> None:
        """Make the batch's outstanding runs wait again, from the position `first` on."""
        released = first + np.flatnonzero(sent.outstanding[first:])
        sent.outstanding[released] = False
        self._backlog.give_back(sent.largest.combination, np.asarray(sent.runs)[released])

    def break_off(self) -> None:
        """Note that the driver's time is up for the runs under way."""
        if self._places:
            for sent in self._sent.values():
                self._places.break_off(sent)

    def close(self) -> None:
        """Take in what has already arrived, and end all work on the workers."""
        client = self._pool.client
        with suppress(Exception):
            while True:
                self._receive(*self._inbox.get_nowait())
        for number, sent in self._sent.items():  # On one machine, some may still be spare.
            if not self._backend.is_local or supervisor.has_begun(self._name, number):
                self._count_attempt(sent)
        with suppress(Exception):  # The cluster may be what failed.
            client.unsubscribe_topic(self._name)
            if self._sent:
                client.cancel([sent.future for sent in self._sent.values()])
            client.run(_stop_runners, self._name, on_error="ignore", callback_timeout=30)
        self._sent.clear()


async def _stop_runners(name: str) -> None:
    await asyncio.to_thread(supervisor.stop_runners, name)
