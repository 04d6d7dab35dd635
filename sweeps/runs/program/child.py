"""Running a program so that none of its processes outlives the run or the runner."""

import os
import selectors
import signal
import subprocess
import tempfile
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from queue import SimpleQueue
from typing import BinaryIO

import psutil

from ..launcher import Launcher

KEPT_BYTES = 16 << 20
"""Only this many bytes are kept from the end of a program's standard output, and of its error."""
_POLL = 0.05

# The guard is a shell that reads the process group of each program from a pipe. The pipe closes
# when the runner ends, even by SIGKILL. The guard then kills the group and removes the folders.
_GUARD = """trap '' HUP INT TERM
while read -r line; do group=$line; done
[ -z "$group" ] || kill -s KILL -- "-$group"
rm -rf -- "$0"
"""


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


@cache
def _guard() -> tuple[subprocess.Popen[bytes], str]:
    """Start the guard, once. Return its process and the folder that it will remove."""
    folder = tempfile.mkdtemp(prefix="wolfepack-")
    process = subprocess.Popen(
        ["/bin/sh", "-c", _GUARD, folder],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd="/",
        process_group=0,
    )
    return process, folder


def _tell_guard(group: int | str) -> None:
    with suppress(OSError):
        if pipe := _guard()[0].stdin:
            pipe.write(f"{group}\n".encode())


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield an empty folder for one run, and remove it afterwards."""
    root = Path(_guard()[1])
    root.mkdir(mode=0o700, exist_ok=True)  # The system may have purged it during a long sweep.
    with tempfile.TemporaryDirectory(dir=root, ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def run(command: Command, launcher: Launcher, seconds: float, signals: SimpleQueue[int]) -> Exit:
    """Run a program for at most `seconds`.

    Each signal that another thread puts in `signals` is passed on to it. SIGKILL ends the run as
    its time limit would.
    """
    with tempfile.TemporaryFile() as stdin:
        stdin.write(command.given)
        stdin.seek(0)
        began = time.monotonic()
        process = subprocess.Popen(
            command.arguments,
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            cwd=command.folder,
            env=os.environ | {"PWD": str(command.folder)} | command.environment,
            start_new_session=True,
        )
    _tell_guard(process.pid)
    out, err, deadline = bytearray(), bytearray(), began + seconds
    with process, selectors.DefaultSelector() as selector:
        for stream, kept, copy in zip(
            (process.stdout, process.stderr), (out, err), command.copies, strict=True
        ):
            assert stream is not None
            selector.register(stream, selectors.EVENT_READ, (kept, copy))
        try:
            while process.poll() is None and (left := deadline - time.monotonic()) > 0:
                if not signals.empty():
                    if (number := signals.get()) == signal.SIGKILL:
                        break
                    os.killpg(process.pid, number)
                elif selector.get_map():
                    _read(selector, min(left, _POLL))
                else:
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(min(left, _POLL))
        finally:
            took = time.monotonic() - began
            if (code := process.returncode) is None:
                end_descendants(process.pid)
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            _tell_guard("")
        deadline = time.monotonic() + 1  # A child that has left the group may print for ever.
        while _read(selector, 0) and time.monotonic() < deadline:
            pass
    return Exit(code, _end_of(out), _end_of(err), took)


def _read(selector: selectors.BaseSelector, patience: float) -> bool:
    """Keep what the program has printed, waiting up to `patience` seconds. False if none."""
    for key, _ in (ready := selector.select(patience)):
        if not (piece := os.read(key.fd, 1 << 20)):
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


def end_descendants(pid: int) -> None:
    """Kill every process that `pid` has started, in any process group, except the guard."""
    spared: Collection[int] = [_guard()[0].pid] if _guard.cache_info().currsize else []
    with suppress(psutil.Error):
        for process in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                if process.pid not in spared:
                    process.kill()
