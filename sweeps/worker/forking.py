"""Starting fork servers, and having them fork runners.

Libraries read their settings, such as the count of threads, only as they load. So each environment
has a server of its own. This module imports little, so that a server can start before the driver
has loaded.
"""

import os
import pickle
import select
import signal
import socket
import struct
import subprocess
import sys
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path

NUMBER = struct.Struct("i")
"""A server tells a runner's process id, or an errno below zero, and later its exit status."""

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "PJRT_NPROC",  # JAX
)


def blocking_sockets() -> tuple[socket.socket, socket.socket]:
    """Return a connected pair that waits for ever, even after `socket.setdefaulttimeout`."""
    for end in (pair := socket.socketpair()):
        end.setblocking(True)
    return pair


def signal_group(group: int, number: int) -> None:
    """Signal a process group, unless it has no process left."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, number)


class _Server:
    """A child process that runs `fork_server.serve`."""

    def __init__(self, environment: dict[str, str]) -> None:
        self.environment, self.modules, self.is_open = environment, set[str](), True
        self.runners = weakref.WeakSet[Forked]()
        """Those that have not been seen to end."""
        self._control, theirs = blocking_sockets()
        # The same wolfepack as ours, wherever it was found; -P keeps the user's files out.
        root, module = str(Path(__file__).parents[3]), f"{__package__}.fork_server"
        program = (
            "import gc, sys; gc.disable(); "
            f"{root!r} in sys.path or sys.path.insert(0, {root!r}); "
            f"from {module} import serve; serve({os.getpid()}, {theirs.fileno()})"
        )
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", program],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=environment,
                process_group=0,  # Only the driver should get Ctrl-C.
            )
        self._requests = Connection(os.dup(self._control.fileno()))

    def ask(self, descriptors: Sequence[int], most_files: int, modules: Sequence[str]) -> None:
        """Ask for a runner, and do not wait for it. A server that has gone is no longer open."""
        self.is_open = False
        with suppress(ConnectionError):
            socket.send_fds(self._control, [b"\0"], descriptors)
            self._requests.send_bytes(pickle.dumps((most_files, modules)))
            self.is_open = True
        self.modules.update(modules)

    def end(self) -> None:
        self._control.close()
        self._requests.close()
        self.process.kill()
        self.process.wait()


class _Servers:
    """This process's fork servers. One ends with its last runner, unless the servers are kept."""

    def __init__(self) -> None:
        self.lock, self.keepers, self.all = threading.RLock(), 0, list[_Server]()

    def suited(self, threads: int, modules: Sequence[str]) -> _Server:
        """Return a server for this many threads that has loaded no extra module but `modules`."""
        # Without SLURM_OVERLAP, an srun that a run calls would wait for those of the other slots.
        limits = dict.fromkeys(_THREAD_VARIABLES, str(threads))
        environment = {"SLURM_OVERLAP": "1", **os.environ, **limits}
        for server in self.all:
            if (
                server.is_open
                and server.environment == environment
                and server.modules <= {*modules}
            ):
                return server
        self.end_idle()
        self.all.append(server := _Server(environment))
        return server

    def end_idle(self) -> None:
        for server in [server for server in self.all if not server.runners]:
            self.all.remove(server)
            server.end()


_SERVERS = _Servers()
# A fork of this process must not use or end the servers of this one.
os.register_at_fork(after_in_child=lambda: _Servers.__init__(_SERVERS))


@contextmanager
def fork_servers_kept(threads: int | None = None) -> Iterator[None]:
    """Keep the fork servers for the block. Start one at once for runs of `threads`, if given."""
    with _SERVERS.lock:
        _SERVERS.keepers += 1
    try:
        # If this fails, the first runner will meet the same error, and report it.
        with _SERVERS.lock, suppress(OSError):
            if isinstance(threads, int) and threads > 0:
                _SERVERS.suited(threads, ())
        yield
    finally:
        with _SERVERS.lock:
            _SERVERS.keepers -= 1
            if not _SERVERS.keepers:
                _SERVERS.end_idle()


def server_ids() -> set[int]:
    """Return the process ids of this process's fork servers."""
    return {server.process.pid for server in list(_SERVERS.all)}


class Forked:
    """A process that a fork server starts, in a process group of its own. Threads may share it.

    The server kills what is left of that group when the process ends.
    """

    def __init__(
        self, threads: int, modules: Sequence[str], most_files: int, descriptors: Sequence[int]
    ) -> None:
        self.code: int | None = None
        """The exit status, once it is known. Below zero, it is the signal that ended it."""
        self.error: OSError | None = None
        """Why the process could not be forked, if it could not."""
        self._pid, self._lock = 0, threading.Lock()
        self.news, theirs = os.pipe()
        """This descriptor is hung up when the process has ended."""
        weakref.finalize(self, os.close, self.news)
        try:
            with _SERVERS.lock:
                for _ in range(2):  # The first server may have been killed since its last request.
                    server = _SERVERS.suited(threads, modules)
                    server.ask([theirs, *descriptors], most_files, modules)
                    if server.is_open:
                        break
                server.runners.add(self)
        finally:
            os.close(theirs)
        self._server = server

    @property
    def pid(self) -> int:
        """The process id, or 0 if there never was a process. This waits for the fork."""
        with self._lock:
            return self._read_pid()

    def _read_pid(self) -> int:
        if not self._pid and self.code is None:
            if (number := self._read()) is None:  # The server has ended, or is about to.
                with suppress(subprocess.TimeoutExpired):
                    self._server.process.wait(1)
                self._note_end(self._server.process.returncode or -signal.SIGTERM)
            elif number < 0:
                self.error = OSError(-number, os.strerror(-number))
                self._note_end(1)
            else:
                self._pid = number
        return self._pid

    def _read(self) -> int | None:
        content = os.read(self.news, NUMBER.size)
        return NUMBER.unpack(content)[0] if content else None

    def has_ended(self, patience: float | None = 0.0) -> bool:
        """Wait up to `patience` seconds for the process to end, and tell whether it has."""
        poll = select.poll()
        poll.register(self.news, select.POLLHUP)
        if self.code is None and poll.poll(None if patience is None else patience * 1000):
            with self._lock:
                if self._read_pid() and self.code is None:
                    if (code := self._read()) is None:  # It has been killed with its server.
                        signal_group(self._pid, signal.SIGKILL)
                    self._note_end(-signal.SIGKILL if code is None else code)
        return self.code is not None

    def signal(self, number: int) -> None:
        """Signal the process's group, unless the process has ended."""
        if self.pid and not self.has_ended():
            signal_group(self._pid, number)

    def _note_end(self, code: int) -> None:
        self.code = code
        with _SERVERS.lock:
            self._server.runners.discard(self)
            if not _SERVERS.keepers:
                _SERVERS.end_idle()
