"""A pool on this machine, inside this process."""

import asyncio

import dask
from distributed import Scheduler

from ..errors import ClusterError
from .hosted import HostedPool
from .pool import NO_PAGES, Pages, Pool
from .worker import LightWorker

# Left to itself, dask finds its address by aiming a socket at a public one.
_LOOPBACK = "127.0.0.1"


class _LocalPool(HostedPool):
    def __init__(self, workers: int, pages: Pages) -> None:
        super().__init__()
        self.capacity = workers
        self._workers: list[LightWorker] = []
        # A laptop that wakes from sleep must not find its workers declared dead.
        patient = {"distributed.scheduler.worker-ttl": None}
        with self._starting(workers, pages), dask.config.set(patient):
            self._runner.run_sync(self._start)

    async def _start(self) -> None:
        self._scheduler = Scheduler(host=_LOOPBACK, port=0, **self._scheduler_options())
        self._cleanup.callback(self._runner.run_sync, self._stop)
        await self._scheduler
        self._workers = [
            LightWorker(
                self._scheduler.address,
                name=f"local-{number}",
                nthreads=1,
                host=_LOOPBACK,
                security=self._security,
                local_directory=self._scratch,
            )
            for number in range(self.capacity)
        ]
        await asyncio.gather(*self._workers)

    async def _stop(self) -> None:
        await asyncio.gather(*(worker.close(executor_wait=False) for worker in self._workers))
        await self._scheduler.close()


def local_pool(workers: int, *, pages: Pages = NO_PAGES) -> Pool:
    """Start single-threaded dask workers in this process, on loopback and behind TLS.

    Parameters
    ----------
    workers
        How many. They share this process's GIL, so a task should compute in a child process.
    pages
        Routes such as "/sweep" for the dashboard to serve, each with a function that gives its
        content type and body. The first is linked from dask's navigation bar.
    """
    if workers < 1:
        raise ClusterError(f"A pool needs at least one worker, not {workers}.")
    return _LocalPool(workers, pages)
