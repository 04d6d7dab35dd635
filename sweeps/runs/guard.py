"""Leaving nothing behind: no process or folder of a run outlives the run or its runner."""

import os
import secrets
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import IO, NamedTuple

import psutil

_GRACE = 2.0  # A process that is being ended has this many seconds between SIGTERM and SIGKILL.

# The guard is a shell that waits on a pipe, which closes when the runner ends, even by SIGKILL. Its
# standard output is a note, with the process group of the present program and a command that sends
# SIGTERM to its SLURM step. It then ends the step and the group, and removes the folders. Open
# MPI's mpirun needs two seconds.
_GUARD = """trap '' HUP INT TERM
await() { for _ in $(seq "$1"); do kill -s 0 -- "-$group" && sleep 0.1 || break; done; }
read -r _
read -r group step <&1
exec >/dev/null
if [ -n "$group" ]; then
    eval "${step:-false}" && await 20
    kill -s TERM -- "-$group" && await 30
    kill -s KILL -- "-$group"
fi
rm -rf -- "$0"
"""


class _Guard(NamedTuple):
    process: subprocess.Popen[bytes]
    folder: str
    """The guard will remove this."""
    note: IO[bytes]


@cache
def _guard() -> _Guard:
    folder = os.path.realpath(tempfile.mkdtemp(prefix="wolfepack-"))
    note = tempfile.TemporaryFile()  # noqa: SIM115 - It stays open for the runner's life.
    process = subprocess.Popen(
        ["/bin/sh", "-c", _GUARD, folder],
        stdin=subprocess.PIPE,
        stdout=note,
        stderr=subprocess.DEVNULL,
        cwd="/",
        process_group=0,
    )
    return _Guard(process, folder, note)


def own_folder() -> str:
    """Return the runner's temporary folder, which is removed when the runner ends."""
    return _guard().folder


def entrust(group: int | str, step: str = "") -> None:
    """Name the process group to end if the runner dies, and the command that ends its step."""
    with suppress(OSError):
        os.pwrite(_guard().note.fileno(), f"{group} {step}\n".encode(), 0)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a new folder for one run, and remove it afterwards.

    No folder is used twice, since a process that a run has left behind may still write in it.
    """
    # The system may have purged the runner's folder during a long sweep.
    Path(own_folder()).mkdir(mode=0o700, exist_ok=True)
    (folder := Path(own_folder(), secrets.token_hex(6))).mkdir(mode=0o700)
    try:
        yield folder
    finally:
        _remove(folder)


def _remove(folder: Path) -> None:
    try:
        folder.rmdir()  # This is far quicker, if the folder is empty.
    except OSError:
        shutil.rmtree(folder, ignore_errors=True)
    if os.path.isdir(folder):  # noqa: PTH112 - The run has made a part of it read-only.
        subprocess.run(["chmod", "-R", "u+rwx", folder], capture_output=True)
        shutil.rmtree(folder, ignore_errors=True)


def wait_until(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _GRACE
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)


def end_descendants(pid: int) -> None:
    """End every process that `pid` has started, in any process group, except the guard."""
    end_all(descendants(pid))


def descendants(pid: int) -> list[psutil.Process]:
    spared: Collection[int] = [_guard().process.pid] if _guard.cache_info().currsize else []
    with suppress(psutil.Error):
        return [p for p in psutil.Process(pid).children(recursive=True) if p.pid not in spared]
    return []


def end_all(processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.terminate()
    wait_until(lambda: all(map(_has_ended, processes)))
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


def _has_ended(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return bool(process.status() == psutil.STATUS_ZOMBIE)
    return True
