"""What local and job pools share: a dask scheduler inside this process, behind TLS."""

import logging
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import dask
from distributed import Client, Scheduler
from distributed.utils import LoopRunner

from ..errors import ClusterError
from ..machine import allow_open_files
from ..shape import Shape
from . import dashboard, keys
from .pool import Pages, Pool
from .worker import SETTINGS


class _QuietLogs(ExitStack):
    """Keeps dask's logs off the terminal while any pool is open."""

    _PACKAGES = ("distributed", "dask_jobqueue", "bokeh", "tornado")
    _lock = threading.Lock()
    _pools = 0

    def begin(self) -> None:
        with self._lock:
            self._pools += 1
            if self._pools > 1:
                return
            # Dask gives some child loggers a handler too. One is tornado.application, which reports
            # a harmless NameError when Ctrl-C comes early in a call.
            children = {
                name
                for name, logger in list(logging.root.manager.loggerDict.items())
                if name.partition(".")[0] in self._PACKAGES and getattr(logger, "handlers", None)
            }
            for logger in map(logging.getLogger, children.union(self._PACKAGES)):
                self.callback(setattr, logger, "handlers", logger.handlers)
                self.callback(setattr, logger, "propagate", logger.propagate)
                logger.handlers, logger.propagate = [logging.NullHandler()], False

    def end(self) -> None:
        with self._lock:
            self._pools -= 1
            if self._pools == 0:
                self.close()


_QUIET_LOGS = _QuietLogs()


@contextmanager
def _interrupt_put_off() -> Iterator[None]:
    """Delay a Ctrl-C, SIGTERM or hang-up until the block ends. A second one acts at once."""
    held: list[Callable[[], object]] = []

    def hold(handler: Callable[..., object], *arguments: object) -> None:
        held.append(partial(handler, *arguments))
        restore.close()

    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                if callable(handler := signal.getsignal(number)):
                    restore.callback(signal.signal, number, handler)
                    signal.signal(number, partial(hold, handler))
        yield
    for deliver in held:
        deliver()


class HostedPool(Pool):
    """A pool whose scheduler runs on a thread of this process."""

    def slots(self, shape: Shape | None = None) -> int:
        return self.scheduler.total_nthreads

    def start(self, most_workers: int, pages: Pages, listening: dict[str, Any]) -> None:
        """Start the scheduler, the workers and the client; undo everything on an error."""
        allow_open_files(most_workers)
        try:
            with _interrupt_put_off():  # dask cannot close what it has half started
                self._start(pages, listening)
        except BaseException:
            self.close()
            raise

    def _start(self, pages: Pages, listening: dict[str, Any]) -> None:
        _QUIET_LOGS.begin()
        self.callback(_QUIET_LOGS.end)
        self.key = keys.new_key()
        self.security = keys.security(self.key)
        self.scratch = self.enter_context(
            tempfile.TemporaryDirectory(prefix="wolfepack-", ignore_cleanup_errors=True)
        )
        # The pool needs its own event loop, because Jupyter's is busy running the caller.
        self.runner = LoopRunner()
        self.runner.start()
        self.callback(self.runner.stop)
        with dask.config.set(SETTINGS), warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"Port \d+ is already in use")
            try:
                self.runner.run_sync(self.start_servers, listening)
            finally:
                # Each dask server puts its scratch folder on the path, and few take it off.
                sys.path[:] = [entry for entry in sys.path if self.scratch not in str(entry)]
            waiting = dashboard.Waiting()
            self.dashboard = dashboard.serve(self.scheduler, pages, waiting)
            self.client = Client(
                self.scheduler.address,
                loop=self.runner.loop,
                security=self.security,
                set_as_default=False,
                direct_to_workers=True,
            )
        self.callback(self.client.close)
        self.callback(self.runner.run_sync, waiting.answer)

    async def start_servers(self, listening: dict[str, Any]) -> None:
        """Start the scheduler, on its own loop. A subclass adds what its workers need."""
        try:
            self.scheduler = Scheduler(
                protocol="tls",
                security=self.security,
                dashboard=False,  # dashboard.serve adds the plots
                dashboard_address="127.0.0.1:8787",
                local_directory=self.scratch,
                needs_workdir=False,
                **listening,
            )
            self.callback(self.runner.run_sync, self.scheduler.close)
            await self.scheduler
        except Exception as error:
            cause = error.__cause__ or error
            raise ClusterError(f"The dask scheduler did not start: {cause}") from error
