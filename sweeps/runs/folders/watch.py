"""Watching a run that can restart: saving its files now and then, and telling it when to stop."""

import math
import os
import select
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, Self

from ....base import notices
from .restarts import Restarts
from .writing import LOOK, State, Writing

_FIRST, _LONGEST = 1.0, 120.0
"""The seconds between saves double from the first number up to the second."""
_COST = 0.05  # Saves may take at most this share of a run's time.
_GRACE = 15.0  # After the runner's own SIGTERM, a program has this many seconds to stop.


class Interrupted(BaseException):
    """This is raised in a function that must stop, and has no handler of its own for the signal."""


def stopping_time(hand_over: float) -> float:
    """Return when to signal a run: a twentieth of the walltime before it would be broken off."""
    end = float(os.environ.get("WOLFEPACK_JOB_END") or "inf")
    walltime = float(os.environ.get("WOLFEPACK_JOB_SECONDS") or "inf")
    return min(end, hand_over) - min(max(walltime / 20, 5), 600)


def hold(is_terminated: bool = False) -> NoReturn:
    """End the runner without a result, so that the run is handed out again.

    Unless it has been told to end, it first waits for that. Otherwise this job, which has no time
    left, would be given the same run.
    """
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if is_terminated:
        signal.raise_signal(signal.SIGTERM)
    while True:
        signal.pause()


class Watch:
    """A thread that watches the run for as long as its ``with`` block lasts.

    If the run was told to stop, the block ends in `hold`, since its result may be only half done.
    """

    def __init__(
        self, restarts: Restarts, number: int, send: Callable[[int], None] | None, stop_at: float
    ) -> None:
        """The run gets the signal `number` through `send`. Without that, it is in this process."""
        self._restarts, self._number, self._send, self._stop_at = restarts, number, send, stop_at
        self._writing, self._interval = Writing(restarts.state()), _FIRST
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._began = time.monotonic()
        self._save_at = self._began + _FIRST
        self._is_over = self._is_interrupted = self._expects_own_signal = False
        self._terminated_at = math.inf
        self._closed_state: State | None = None
        """The state when the signal was sent, if no restart file was then open."""
        self.code: int | None = None
        """The run's exit status, which the block sets. None means that it was killed."""

    def __enter__(self) -> Self:
        # The pipe tells of every signal, even if a function has set a handler of its own.
        self._pipe = os.pipe()
        os.set_blocking(self._pipe[1], False)
        signal.set_wakeup_fd(self._pipe[1], warn_on_full_buffer=False)
        self._handlers = {n: signal.getsignal(n) for n in (signal.SIGTERM, self._number)}
        for number, handler in self._handlers.items():
            if handler in (signal.SIG_DFL, signal.default_int_handler):
                signal.signal(number, self._handle)
        self._thread.start()
        return self

    def _handle(self, number: int, _: Any) -> None:
        if number == self._number and not (self._send or self._is_over):
            raise Interrupted

    def __exit__(self, *_: object) -> None:
        self._is_over = True
        os.write(self._pipe[1], b"\0")
        self._thread.join()
        self._hear(0)
        is_stopped = self._is_interrupted or self._terminated_at < math.inf
        if is_stopped and self._is_trusted(state := self._restarts.state()):
            self._save(state)
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        signal.set_wakeup_fd(-1)
        self._hear(0)
        for descriptor in self._pipe:
            os.close(descriptor)
        if (is_terminated := self._terminated_at < math.inf) or self._is_interrupted:
            hold(is_terminated)

    def _is_trusted(self, state: State) -> bool:
        """Whether the restart files that an interrupted run has left are whole.

        They are if they were before, if it ended well, or if it wrote them after the signal.
        """
        if self.code == 0 or (self._writing.is_whole and state == self._writing.state):
            return True
        return self.code is not None and self._closed_state not in (None, state)

    def _watch(self) -> None:
        while not self._is_over:
            self._hear(min(max((time.monotonic() - self._began) / 600, LOOK), 2))
            with suppress(OSError):  # A file may go while it is looked at.
                if not self._is_over:
                    self._step()

    def _hear(self, patience: float) -> None:
        """Wait for a signal, and note the time of a SIGTERM that this thread did not send."""
        if select.select([self._pipe[0]], [], [], patience)[0]:
            for _ in range(os.read(self._pipe[0], 4096).count(signal.SIGTERM)):
                if not self._expects_own_signal:
                    self._terminated_at = min(self._terminated_at, time.monotonic())
                self._expects_own_signal = False

    def _step(self) -> None:
        writing, is_terminated = self._writing, self._terminated_at < math.inf
        writing.follow(self._restarts.state())
        if not self._is_interrupted and (is_terminated or time.time() >= self._stop_at):
            self._is_interrupted = True
            self._closed_state = None if writing.is_any_open() else writing.state
            if self._send:
                self._send(self._number)
            elif not (is_terminated and self._number == signal.SIGTERM):
                self._expects_own_signal = self._number == signal.SIGTERM
                os.kill(os.getpid(), self._number)
        elif self._send and time.monotonic() > self._terminated_at + _GRACE:
            self._send(signal.SIGKILL)
        elif writing.is_whole and (self._is_interrupted or time.monotonic() >= self._save_at):
            self._save(writing.state)

    def _save(self, state: State) -> None:
        began = time.monotonic()
        try:
            if not self._restarts.save(state):
                return
        except FileNotFoundError:  # The run has just removed a file, or the driver is replaced.
            pass
        except OSError as error:  # On a full disk the run goes on, with its last save or none.
            notices.announce(f"A run's restart files cannot be saved ({error.strerror}).")
        self._interval, now = min(2 * self._interval, _LONGEST), time.monotonic()
        self._save_at = now + max(self._interval, (now - began) / _COST)
