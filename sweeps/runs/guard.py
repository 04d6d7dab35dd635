"""Leaving nothing behind: no process or folder of a run outlives the run or its runner."""

import subprocess
import tempfile
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil

_GRACE = 2.0  # A process that is being ended has this many seconds between SIGTERM and SIGKILL.

# The guard is a shell that reads from a pipe the process group of each program, and a command that
# sends SIGTERM to its SLURM step. The pipe closes when the runner ends, even by SIGKILL. The guard
# then ends the step and the group, and removes the folders. Open MPI's mpirun needs two seconds.
_GUARD = """trap '' HUP INT TERM
await() { for _ in $(seq "$1"); do kill -s 0 -- "-$group" && sleep 0.1 || break; done; }
while read -r first rest; do group=$first step=$rest; done
if [ -n "$group" ]; then
    eval "${step:-false}" && await 20
    kill -s TERM -- "-$group" && await 30
    kill -s KILL -- "-$group"
fi
rm -rf -- "$0"
"""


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


def own_folder() -> str:
    """Return the runner's temporary folder, which is removed when the runner ends."""
    return _guard()[1]


def entrust(group: int | str, step: str = "") -> None:
    """Name the process group to end if the runner dies, and the command that ends its step."""
    with suppress(OSError):
        if pipe := _guard()[0].stdin:
            pipe.write(f"{group} {step}\n".encode())


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield an empty folder for one run, and remove it afterwards."""
    root = Path(own_folder())
    root.mkdir(mode=0o700, exist_ok=True)  # The system may have purged it during a long sweep.
    with tempfile.TemporaryDirectory(dir=root, ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def wait_until(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _GRACE
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)


def end_descendants(pid: int) -> None:
    """End every process that `pid` has started, in any process group, except the guard."""
    end_all(descendants(pid))


def descendants(pid: int) -> list[psutil.Process]:
    spared: Collection[int] = [_guard()[0].pid] if _guard.cache_info().currsize else []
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
