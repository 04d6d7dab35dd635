"""Starting a runner process, talking to it, and ending it."""

import mmap
import os
import select
import signal
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...base import notices
from ...base.arrays import Vector
from ...cluster import users_open_files
from ...source import source_differs
from ..errors import SweepError
from ..runs.outbox import CURSOR
from ..user import pickles
from ..wording import signal_name
from . import wire
from .forking import Forked, blocking_sockets
from .messages import Answer, Call, Notice, Setup

LEAVING = 2.0
"""A released runner has this many seconds to run a user's exit handlers and close its files."""

OTHER_SOURCE = (
    "wolfepack has been upgraded or changed since the driver started, or differs on the workers. "
    "Every stored result is safe. Run or submit the sweep again; in a notebook, restart Python "
    "first."
)


class RunnerDied(Exception):
    """A runner process has ended unasked. The message says how."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.killed = code in (-signal.SIGKILL, -signal.SIGTERM)
        """Whether the runner was ended from outside, which need not be the fault of its run."""


def shared_cursor(descriptor: int) -> Vector:
    return np.frombuffer(mmap.mmap(descriptor, CURSOR.itemsize), CURSOR)


class Runner:
    """A process that makes runs. It ends when it is closed, or when this process does."""

    def __init__(self, setup: Setup) -> None:
        ours, theirs = blocking_sockets()
        self._faults = tempfile.TemporaryFile()  # noqa: SIM115 - lives as long as the runner
        with theirs, tempfile.TemporaryFile() as shared:
            os.write(shared.fileno(), bytes(CURSOR.itemsize))  # A hole would be a SIGBUS if full.
            self.cursor = shared_cursor(shared.fileno())
            descriptors = (theirs.fileno(), shared.fileno(), self._faults.fileno())
            self._process = Forked(setup.threads, setup.modules, users_open_files(), descriptors)
        self._connection, self._poll = Connection(ours.detach()), select.poll()
        self._poll.register(self._connection, select.POLLIN)
        # The runner's own children may keep the socket open after its death.
        self._poll.register(self._process.news, select.POLLHUP)
        self._source, self.threads = setup.source, setup.threads
        self.send(setup)

    @property
    def pid(self) -> int:
        return self._process.pid

    def send(self, message: Any) -> None:
        """Send a message. Bytes count as a message that is already pickled."""
        content = message if isinstance(message, bytes) else pickles.dumps(message)
        with suppress(OSError):  # If it has died, `receive` will say how.
            self._connection.send_bytes(content)

    def receive(self, timeout: float) -> Any:
        """Return the next message, or None if none comes in time."""
        with suppress(EOFError, OSError):
            if not (ready := dict(self._poll.poll(timeout * 1000))):
                return None
            if self._connection.fileno() in ready:
                return wire.receive(self._connection)
        raise self._death()

    def _death(self) -> RunnerDied | SweepError | OSError:
        self.end(grace=5)
        if self._process.error:
            return self._process.error
        code = self._process.code or 0
        if code >= 0:
            how = f"The process exited with status {code}."
        else:
            how = f"The process was killed by {signal_name(-code)}."
        if code == -signal.SIGKILL:
            how += " It may have run out of memory."
        stack = ""
        with suppress(OSError, ValueError):
            stack = os.pread(self._faults.fileno(), 1 << 16, 0).decode(errors="replace")
        # After an upgrade it may have died before it could look for itself.
        if OTHER_SOURCE in stack or source_differs(self._source):
            return SweepError(OTHER_SOURCE)
        package = str(Path(__file__).parents[2])
        frames = [
            line
            for line in stack.splitlines()
            if line.startswith("  File ") and package not in line and "<" not in line[:9]
        ]
        return RunnerDied("\n".join([how, *reversed(frames)]), code)

    def ask(self, function: Callable[..., Any], *arguments: Any, patience: float = np.inf) -> Any:
        """Make a `Call` in the runner, and return what it returns or raise what it raises."""
        self.send(Call(function, arguments))
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline:
            message = self.receive(0.5)
            if isinstance(message, Notice):
                notices.announce(message.text)
            elif isinstance(message, Answer):
                if message.error:
                    raise message.error
                return message.value
        raise TimeoutError(f"it did not finish in {patience:g} seconds.")

    def signal(self, number: int) -> None:
        """Signal the runner and any processes that a user's code has started in it."""
        self._process.signal(number)

    def is_alive(self) -> bool:
        return not self._process.has_ended()

    def end(self, grace: float = 0.0) -> None:
        """Kill the runner and all that it started, after `grace` seconds in which it may leave."""
        if not self._process.has_ended(grace):
            self.signal(signal.SIGKILL)
            self._process.has_ended(None)

    def release(self) -> None:
        """Let the runner know that there is no more to do, so that it leaves."""
        self._connection.close()

    def close(self, grace: float = 0.0) -> None:
        self.release()
        self.end(grace)
        self._faults.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *details: object) -> None:
        self.close(0 if kind else LEAVING)
