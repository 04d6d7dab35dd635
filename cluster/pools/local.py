"""A pool on this machine, inside this process."""

import asyncio
from typing import Any

import dask

from ..errors import ClusterError
from .hosted import HostedPool
from .pool import Pages
from .worker import LightWorker

# Left to itself, dask finds its address by aiming a socket at a public one.
_LOOPBACK = "127.0.0.1"


class LocalPool(HostedPool):
    """Single-threaded dask workers in this process, on loopback and behind TLS.

    They share this process's GIL, so a dask task should compute in a child process.
    """

    def __init__(self, workers: int, pages: Pages) -> None:
        if workers < 1:
            raise ClusterError(f"A pool needs at least one worker, not {workers}.")
        super().__init__()
        self._workers = workers
        # A laptop that wakes from sleep must not find its workers declared dead.
        with dask.config.set({"distributed.scheduler.worker-ttl": None}):
            self.start(workers, pages, {"host": _LOOPBACK, "port": 0})

    async def start_servers(self, listening: dict[str, Any]) -> None:
        await super().start_servers(listening)
        workers = [
            LightWorker(
                self.scheduler.address,
                name=f"local-{number}",
                nthreads=1,
                host=_LOOPBACK,
                security=self.security,
                local_directory=self.scratch,
            )
            for number in range(self._workers)
        ]

        async def stop() -> None:
            await asyncio.gather(*(worker.close(executor_wait=False) for worker in workers))

        self.callback(self.runner.run_sync, stop)
        await asyncio.gather(*workers)
