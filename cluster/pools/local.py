"""A pool on this machine, inside this process."""

from typing import Any

import dask

from ..errors import ClusterError
from .hosted import HostedPool
from .pool import Pages
from .worker import LightWorker

# Left to itself, dask finds its address by aiming a socket at a public one.
_LOOPBACK = "127.0.0.1"


class LocalPool(HostedPool):
    """One dask worker in this process, with a thread for each slot, on loopback and behind TLS.

    It shares this process's GIL, so a dask task should compute in a child process.
    """

    def __init__(self, workers: int, pages: Pages) -> None:
        if workers < 1:
            raise ClusterError(f"A pool needs at least one worker, not {workers}.")
        super().__init__()
        self._workers = workers
        # A laptop that wakes from sleep must not find its worker declared dead.
        with dask.config.set({"distributed.scheduler.worker-ttl": None}):
            self.start(workers, pages, {"host": _LOOPBACK, "port": 0})

    async def start_servers(self, listening: dict[str, Any]) -> None:
        await super().start_servers(listening)
        self._worker = worker = LightWorker(
            self.scheduler.address,
            name="local",
            nthreads=self._workers,
            host=_LOOPBACK,
            security=self.security,
            local_directory=self.scratch,
        )
        self.callback(self.runner.run_sync, worker.close, executor_wait=False)
        await worker

    async def result(self, future: Any) -> Any:
        """Take a result from the worker's memory, which spares it a trip through TLS."""
        if future.key in self._worker.data:
            return self._worker.data[future.key]
        return await super().result(future)
