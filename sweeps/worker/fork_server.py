"""The program of a fork server: a process that has loaded what runners need, and forks them.

A fork starts in milliseconds and shares the server's memory. The server never loads a user's code,
so each runner is as clean as a new interpreter. The one in multiprocessing cannot serve: there is
one for a whole process, with one environment, and its children skip their exit handlers.
"""

import gc
import os
import resource
import select
import signal
import socket
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from typing import NamedTuple

import numpy as np

from . import runner
from .forking import NUMBER, signal_group

_SIGNALS = (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


class _Request(NamedTuple):
    most_files: int
    news: int
    """The pipe that takes the runner's process id, and later its exit status."""
    descriptors: list[int]


def serve(parent: int, control: int) -> None:
    """Fork a runner for each request on the socket `control`, as long as `parent` lives."""
    runner.warm_up()
    own = os.getpid()
    request = _Server(parent, control).fork_runners()
    gc.enable()  # It was off while the server loaded, which saves time.
    runner.serve(own, request.most_files, *request.descriptors)


class _Server:
    def __init__(self, parent: int, control: int) -> None:
        self._parent, self._control = parent, socket.socket(fileno=control)
        self._requests = Connection(os.dup(control))
        self._news: dict[int, int] = {}
        """The pipe for the exit status of each runner, by its process id."""
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
        # Signals arrive through a pipe. Those that ask a sweep to stop are the driver's to act on.
        self._signals, self._wakeup = os.pipe()
        os.set_blocking(self._wakeup, False)
        signal.set_wakeup_fd(self._wakeup, warn_on_full_buffer=False)
        self._handlers = {number: signal.signal(number, lambda *_: None) for number in _SIGNALS}
        self._poll = select.poll()
        for descriptor in (self._signals, control):
            self._poll.register(descriptor, select.POLLIN)

    def fork_runners(self) -> _Request:
        """Serve until the parent or the runners have gone. This returns only in a new runner."""
        with suppress(EOFError, ConnectionError):
            while self._news or not self._requests.closed:
                ready = dict(self._poll.poll(1000))
                if os.getppid() != self._parent:
                    break
                if self._signals in ready:
                    if signal.SIGTERM in os.read(self._signals, 4096) and not self._requests.closed:
                        self._terminate()
                    self._reap()
                elif ready and self._fork(request := self._receive()):
                    return request
        for pid in self._news:
            signal_group(pid, signal.SIGKILL)
        os._exit(0)

    def _receive(self) -> _Request:
        descriptors = socket.recv_fds(self._control, 1, 8)[1]
        most_files, modules = self._requests.recv()
        for name in modules:
            with suppress(Exception):  # The runs will meet the same error, and report it.
                import_module(name)
        return _Request(most_files, descriptors[0], descriptors[1:])

    def _fork(self, request: _Request) -> bool:
        """Fork a runner in a process group of its own. Return True in the runner."""
        gc.freeze()  # A runner's collections would write to every object, and so copy its page.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
        try:
            pid = os.fork()
        except OSError as error:
            pid = -(error.errno or 1)
        if pid >= 0:
            with suppress(OSError):  # Both processes do this, since either may be the first to run.
                os.setpgid(pid, pid)
        if pid == 0:
            self._forget(request)
        else:
            _tell(request.news, pid)
            for descriptor in request.descriptors:
                os.close(descriptor)
            if pid > 0:
                self._news[pid] = request.news
            else:
                os.close(request.news)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        return pid == 0

    def _forget(self, request: _Request) -> None:
        """Leave a new runner nothing of the server's: no file, no handler and no random state."""
        signal.set_wakeup_fd(-1)
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        self._close()
        for descriptor in (self._signals, self._wakeup, request.news, *self._news.values()):
            os.close(descriptor)
        np.random.seed()  # Python's own generator does this by itself.

    def _terminate(self) -> None:
        """Take no more requests, and pass SIGTERM on to the runners, which may save their state."""
        self._poll.unregister(self._control)
        self._close()
        for pid in self._news:
            os.kill(pid, signal.SIGTERM)

    def _reap(self) -> None:
        while self._news and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if (news := self._news.pop(ended[0], None)) is not None:
                # This is done at once, while no other process can have been given its id.
                signal_group(ended[0], signal.SIGKILL)
                _tell(news, os.waitstatus_to_exitcode(ended[1]))
                os.close(news)

    def _close(self) -> None:
        self._control.close()
        self._requests.close()


def _tell(news: int, number: int) -> None:
    with suppress(OSError):
        os.write(news, NUMBER.pack(number))
