"""Running a program so that none of its processes outlives the run or the runner."""

import ctypes
import os
import selectors
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, BinaryIO

import psutil

from ....base import notices
from .. import guard, meter
from ..environment import environment
from ..launcher import Launcher, is_launcher
from .ranks import CONTROLLER_IS_DOWN, Ranks

KEPT_BYTES = 16 << 20
"""Only this many bytes are kept from the end of a program's standard output, and of its error."""
_POLL, _FIRST_PAUSE = 0.05, 0.00001
_PR_SET_CHILD_SUBREAPER = 36
_OUTAGE_PAUSE = 10.0  # While SLURM is down, srun is tried again after this many seconds.


@dataclass(frozen=True)
class Command:
    """All that is needed to start a program."""

    arguments: list[str]
    given: bytes
    """The standard input."""
    folder: Path
    environment: dict[str, str] = field(default_factory=dict)
    """The variables that the user sets. They override all others."""
    copies: tuple[BinaryIO | None, ...] = (None, None)
    """The files that get the whole of the standard output and of the standard error."""


@dataclass(frozen=True)
class Exit:
    """How a program ended, and what it printed."""

    code: int | None
    """The exit status, or minus the signal that killed it, or None if its time ran out."""
    out: bytes
    err: bytes
    seconds: float


class _Group:
    """The processes that a run waits for. Until it is told to stop, that is only the first.

    A signal kills a script at once, while the program that it has started may go on to save its
    state. So the last process to end then stands for the run.
    """

    def __init__(self, first: subprocess.Popen[bytes]) -> None:
        self._first = first
        self.code: int | None = None
        """The status with which the run has ended, as in `Exit`."""
        self._orphans_code: int | None = None

    def adopt_orphans(self) -> None:
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1)

    def _first_has_ended(self) -> bool:
        """This is `Popen.poll`, except that it learns the program's peak of memory too."""
        if self._first.returncode is None:
            pid, status, usage = os.wait4(self._first.pid, os.WNOHANG)
            if pid:
                self._first.returncode = os.waitstatus_to_exitcode(status)
                meter.note_child(usage)
        return self._first.returncode is not None

    def is_running(self) -> bool:
        if not self._first_has_ended():
            return True
        try:
            while (ended := os.waitpid(-self._first.pid, os.WNOHANG))[0]:
                self._orphans_code = os.waitstatus_to_exitcode(ended[1])
        except ChildProcessError:
            self.code = self._first.returncode if self._orphans_code is None else self._orphans_code
        return self.code is None

    def wait(self, seconds: float) -> None:
        if self._first.returncode is not None:
            time.sleep(seconds)
        deadline, pause = time.monotonic() + seconds, _FIRST_PAUSE
        while not self._first_has_ended() and (left := deadline - time.monotonic()) > 0:
            time.sleep(min(pause := 2 * pause, left))


def run(command: Command, launcher: Launcher, seconds: float, signals: SimpleQueue[int]) -> Exit:
    """Run a program for at most `seconds`.

    Each signal that another thread puts in `signals` is passed on to it. SIGKILL ends the run as
    its time limit would: with SIGTERM, and SIGKILL for whatever is left a few seconds later.
    """
    if is_launcher(command.arguments[0]):
        notices.announce(
            "A command starts its own MPI ranks, so no cores are set aside for them. Begin it with "
            "the program itself, and give the table resources = { ranks = N }."
        )
    if not launcher.ranks:
        return _run(command, None, seconds, signals)
    while True:
        with Ranks(launcher, command.arguments[0], guard.own_folder()) as ranks:
            words = ranks.command(command.arguments, command.folder, command.environment)
            launched = replace(command, arguments=words)
            ending = _run(launched, ranks, seconds, signals)
        if ending.code == 0:
            ranks.note_copies(ending.out or ending.err)
        if not (ending.code and CONTROLLER_IS_DOWN.search(ending.err)):
            return replace(ending, code=ranks.code(ending.code, ending.err))
        with suppress(Empty):
            return replace(ending, code=-signals.get(timeout=_OUTAGE_PAUSE))


def _run(command: Command, ranks: Ranks | None, seconds: float, signals: SimpleQueue[int]) -> Exit:
    variables = {"PWD": str(command.folder), **command.environment}
    # To set the variables in this process is quicker than to hand `Popen` the whole environment.
    with _standard_input(command.given) as stdin, environment({} if ranks else variables):
        began = time.monotonic()
        process = subprocess.Popen(
            command.arguments,
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            cwd=command.folder,
            env={**ranks.environment, **variables} if ranks else None,
            start_new_session=True,
        )
    guard.entrust(process.pid, ranks.step_signal(signal.SIGTERM) if ranks else "")
    out, err, deadline = bytearray(), bytearray(), began + seconds
    group = _Group(process)
    with process, selectors.DefaultSelector() as selector:
        for stream, kept, copy in zip(
            (process.stdout, process.stderr), (out, err), command.copies, strict=True
        ):
            assert stream is not None
            selector.register(stream, selectors.EVENT_READ, (kept, copy))
        try:
            while group.is_running() and (left := deadline - time.monotonic()) > 0:
                if not signals.empty():
                    if (number := signals.get()) == signal.SIGKILL:
                        break
                    group.adopt_orphans()
                    if not (ranks and ranks.send(number)):
                        _signal_group(process.pid, number)
                elif selector.get_map():
                    _read(selector, min(left, _POLL))
                else:
                    group.wait(min(left, _POLL))
        finally:
            took = time.monotonic() - began
            _end(process, ranks)
            guard.entrust("")
        deadline = time.monotonic() + 1  # A child that has left the group may print for ever.
        while _read(selector, 0) and time.monotonic() < deadline:
            pass
    return Exit(group.code, _end_of(out), _end_of(err), took)


@contextmanager
def _standard_input(content: bytes) -> Iterator[IO[bytes] | int]:
    if not content:
        yield subprocess.DEVNULL
        return
    with tempfile.TemporaryFile() as file:
        file.write(content)
        file.seek(0)
        yield file


def _end(process: subprocess.Popen[bytes], ranks: Ranks | None) -> None:
    """End whatever is left of a program. Only after SIGTERM does an srun end its step."""
    if process.returncode is None:
        if ranks and ranks.send(signal.SIGTERM):
            guard.wait_until(lambda: process.poll() is not None)
        if process.returncode is None:
            guard.end_all([psutil.Process(process.pid), *guard.descendants(process.pid)])
            process.wait()
    if _signal_group(process.pid, signal.SIGTERM):
        guard.wait_until(lambda: not _signal_group(process.pid, 0))
        _signal_group(process.pid, signal.SIGKILL)


def _signal_group(group: int, number: int) -> bool:
    """Signal a process group. Return False if it has no process left."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, number)
        return True
    return False


def _read(selector: selectors.BaseSelector, patience: float) -> bool:
    """Keep what the program has printed, waiting up to `patience` seconds. False if none."""
    for key, _ in (ready := selector.select(patience)):
        if not (piece := os.read(key.fd, 1 << 16)):
            selector.unregister(key.fd)
        kept, copy = key.data
        kept.extend(piece)
        del kept[: -KEPT_BYTES - 1]
        if copy:
            copy.write(piece)
    return bool(ready)


def _end_of(kept: bytearray) -> bytes:
    """Return what was kept of a stream, without a first line whose beginning was dropped."""
    return bytes(kept.partition(b"\n")[2] if len(kept) > KEPT_BYTES else kept)
