"""The dask task: has a runner make a batch, and deals with its crashes and hangs."""

import pickle
import signal
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from time import monotonic

import numpy as np

from ...base.status import Status
from ...cluster import WORKER_IS_LEAVING
from ..errors import FolderError
from ..runs.outbox import Delivery
from ..store.results import Results
from ..store.schema import ATTEMPTS
from .forking import fork_servers_kept
from .long_runs import LongRunTimer
from .memory import MemoryWatch
from .messages import Answer, Batch, News, Notice, Order, Report, Setup, Strain, last_report
from .process import LEAVING, Runner, RunnerDied

_LATE = 0.1, 0.5  # A batch is late after half its time again, within these bounds in seconds.
_LOOKS = 0.1, 2.0  # A silent runner is looked at less and less often, within these bounds.
_CRASHES = 2  # A run is blamed after this many crashes, or one more if it was killed from outside.
_SAVING = 20.0  # A runner that is told to stop has this many seconds to save its checkpoint.


@dataclass(frozen=True)
class Session:
    """What a worker needs to start runners for one sweep."""

    name: str
    setup: Setup
    work: bytes
    """A pickled `Work`, which only runners unpack."""
    owns_worker: bool = False
    """True if the worker's process ends with the sweep. Its fork server then serves every round."""


@dataclass
class _Runners:
    """This process's runners for one session. They outlive a batch, as they load users' code."""

    idle: list[Runner] = field(default_factory=list)
    busy: set[Runner] = field(default_factory=set)
    stopped: bool = False
    draws: bool = False
    """Whether the user's code has drawn random numbers while a runner left it unseeded."""
    latest: int = 0
    """The highest number of a batch that has begun. Batches begin in the order of their numbers."""
    servers: ExitStack | None = None
    """This keeps the fork servers, so that a runner that dies is replaced at once."""


_RUNNERS: dict[str, _Runners] = {}
_LOCK = threading.Lock()
_MEMORY = MemoryWatch()
_UNTIL_EXIT = ExitStack()


class Stopped(Exception):
    """The sweep has stopped."""


class RunnerFailed(RuntimeError):
    """Runners die as they start."""


def _runners_of(name: str) -> _Runners:
    return _RUNNERS.setdefault(name, _Runners())


def _start(session: Session, threads: int) -> Runner:
    with _LOCK:
        if not ((runners := _runners_of(session.name)).servers or runners.stopped):
            runners.servers = ExitStack()
            keeper = _UNTIL_EXIT if session.owns_worker else runners.servers
            keeper.enter_context(fork_servers_kept())
    runner = Runner(replace(session.setup, threads=threads))
    runner.send(session.work)
    return runner


def start_runners(session: Session, count: int) -> None:
    """Start runners ahead of their batches."""
    runners = (_start(session, session.setup.threads) for _ in range(count))
    _runners_of(session.name).idle.extend(runners)


def stop_runners(name: str) -> None:
    """End this process's runners for a session, letting long runs save themselves first."""
    with _LOCK:
        runners = _runners_of(name)
        runners.stopped, idle, busy, runners.idle = True, runners.idle, set(runners.busy), []
    for runner in busy:
        runner.signal(signal.SIGTERM)
    for runner in idle:
        runner.release()
    began = monotonic()
    for runner in idle:
        runner.close(max(began + LEAVING - monotonic(), 0))
    for runner in busy:
        runner.end(max(began + _SAVING - monotonic(), 0))
    if runners.servers:
        runners.servers.close()


def run_batch(session: Session, batch: Batch, number: int) -> Report:
    """This is the dask task. What cannot wait for its end goes to the driver as a dask event."""
    from distributed import get_worker

    def tell(news: News) -> None:
        get_worker().log_event(session.name, pickle.dumps((number, news)))

    with _LOCK:
        runners = _runners_of(session.name)
        runners.latest = max(runners.latest, number)
    return Supervisor(session, batch, tell).supervise()


def has_begun(name: str, number: int) -> bool:
    """Tell whether a worker in this process has begun the batch `number` of a session."""
    return number <= _runners_of(name).latest


class Supervisor:
    def __init__(self, session: Session, batch: Batch, tell: Callable[[News], None]) -> None:
        self._session, self._batch, self._tell = session, batch, tell
        self._runners, self._began = _runners_of(session.name), monotonic()
        self._deliveries: list[Delivery] = []
        self._told: tuple[int, int] | None = None
        self._deaths: Counter[int] = Counter()
        self._strain = Strain(0, 0)
        self._setback: Strain | str | None = None

    def supervise(self) -> Report:
        try:
            self._make_runs()
        except FolderError as error:
            self._setback = str(error)
        except OSError as error:
            self._setback = f"A process to make the runs cannot be started: {error}."
        return last_report(joined(self._deliveries), monotonic() - self._began, self._setback)

    def _make_runs(self) -> None:
        batch, deadline = self._batch, self._began + self._batch.seconds
        order: Order | None = Order(batch, 0, len(batch.runs), deadline, seeded=self._runners.draws)
        while order is not None:
            runner = self._take_runner()
            try:
                self._follow(runner, order)
                break
            except RunnerDied as death:
                order = self._investigate(runner, order, death)
            except BaseException:
                runner.end()
                raise
            finally:
                _MEMORY.forget(runner.pid)
                self._return_runner(runner)

    def _take_runner(self) -> Runner:
        threads = self._batch.threads or self._session.setup.threads
        with _LOCK:
            if self._runners.stopped or WORKER_IS_LEAVING.is_set():
                raise Stopped
            idle = self._runners.idle
            idle.sort(key=lambda runner: runner.threads == threads)
            while idle and not idle[-1].is_alive():
                idle.pop().close()
            runner = idle.pop() if idle else None
        # Libraries read the count of threads only as they start.
        if runner and runner.threads != threads:
            runner.close(LEAVING)
            runner = None
        runner = runner or _start(self._session, threads)
        self._runners.busy.add(runner)
        return runner

    def _return_runner(self, runner: Runner) -> None:
        with _LOCK:
            self._runners.busy.discard(runner)
            if runner.is_alive() and not self._runners.stopped:
                self._runners.idle.append(runner)
                return
        runner.close()

    def _follow(self, runner: Runner, order: Order) -> None:
        """Gather results until the runner has finished with `order`, or hangs."""
        runner.cursor[0] = (-1, order.first + 1, np.inf, np.nan)
        timer, pause = LongRunTimer(self._batch.pause), _LOOKS[0]
        late = self._began + self._batch.seconds + _within(self._batch.seconds / 2, _LATE)
        runner.send(order)
        while not isinstance(message := runner.receive(pause), Answer):
            pause = _LOOKS[0]
            if isinstance(message, Delivery):
                self._deliveries.append(self._counted(message))
            elif isinstance(message, Notice):
                self._tell(message)
            else:
                first, last, overdue, _ = runner.cursor[0].item()
                if self._runners.stopped and first < 0:
                    raise Stopped
                if monotonic() > overdue:
                    runner.end()
                    lost = Delivery(first, Results.of_lost_run(Status.time_limit))
                    self._deliveries.append(self._counted(lost))
                    return
                if first >= 0 and last == first + 1 and self._is_out_of_memory(runner, first):
                    runner.end()
                    self._setback = self._strain
                    return
                if is_late := monotonic() > late:
                    self._report_late(order.last if order.careful else last)
                if long_run := timer.look(runner.cursor, is_late):
                    self._tell(long_run)
                if not self._batch.share:  # Where memory is watched, the pause stays short.
                    due = min(overdue, timer.due if is_late else late)
                    pause = _within(min(timer.seconds, due - monotonic()), _LOOKS)
        if message.error:
            raise message.error
        if not message.value:  # The driver will hand out again the runs that were not sent.
            self._runners.draws = True
            runner.close(LEAVING)

    def _counted(self, delivery: Delivery, is_crash: bool = False) -> Delivery:
        """Add to the attempts of some runs those that killed a runner. A crash is one of them."""
        if self._deaths:
            deaths = np.array([self._deaths[at] for at in range(delivery.first, delivery.last)])
            own = 0 if is_crash else delivery.results.column(ATTEMPTS, 1)
            delivery.results.scalars[ATTEMPTS] = own + deaths
        return delivery

    def _is_out_of_memory(self, runner: Runner, position: int) -> bool:
        """Warn the driver if the run may cost it this job, and tell whether to end the run now."""
        if not (share := self._batch.share):
            return False
        used, is_over = _MEMORY.strain(runner.pid, share.given, share.room)
        strain, told = Strain(position, used), self._strain
        must_end = is_over and share.is_enforced
        has_moved = used and position != told.position
        if must_end or has_moved or not 0.9 * told.used <= used <= 1.1 * told.used:
            self._strain = strain
            self._tell(strain)
        return must_end

    def _report_late(self, held: int) -> None:
        """Send the finished results and give back the waiting runs, which a long run holds up."""
        told = self._told[0] if self._told else 0
        if self._told != (len(self._deliveries), held):
            self._tell(Report(joined(self._deliveries[told:]), held, monotonic() - self._began))
            self._told = len(self._deliveries), held

    def _investigate(self, runner: Runner, order: Order, death: RunnerDied) -> Order | None:
        """Return an order to repeat a dead runner's runs one by one, or None if one is to blame."""
        first, last, *_ = runner.cursor[0].item()
        first = (
            max(first, self._deliveries[-1].last if self._deliveries else 0)
            if first >= 0
            else first
        )
        if first < 0 or last == first + 1:
            self._deaths[first] += 1
        if self._deaths[first] >= _CRASHES + death.killed:
            if first < 0:
                raise RunnerFailed(f"A process to make the runs cannot be started. {death}")
            lost = Delivery(first, Results.of_lost_run(Status.crashed, str(death)))
            self._deliveries.append(self._counted(lost, is_crash=True))
            return None
        if first < 0:
            return order
        last = order.last if order.careful else last
        return Order(self._batch, first, last, np.inf, careful=True) if first < last else None


def _within(value: float, bounds: tuple[float, float]) -> float:
    return min(max(value, bounds[0]), bounds[1])


def joined(deliveries: Sequence[Delivery]) -> list[Delivery]:
    """Join consecutive deliveries and make them small, since one driver takes in every slot's.

    News of a file begins a new delivery, so that the driver hears of every version that was read.
    """
    groups: list[list[Delivery]] = []
    for delivery in deliveries:
        if not groups or delivery.files or delivery.first != groups[-1][-1].last:
            groups.append([])
        groups[-1].append(delivery)
    return [
        replace(
            group[0],
            results=Results.joined([delivery.results for delivery in group]).narrowed(),
            checkpoints=[name for delivery in group for name in delivery.checkpoints],
        )
        for group in groups
    ]
