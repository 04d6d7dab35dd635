"""The dask worker of every pool, and the dask settings that it starts under."""

from typing import Any

from distributed import Worker

SETTINGS = {
    # The profiler and the 20 ms tick would spend CPU on watching threads that only wait.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",  # This feeds the dashboard's plots of load.
    # A spare dask task must wait in the worker, where it begins without a word from the scheduler.
    "distributed.scheduler.worker-saturation": "inf",
    # The scheduler would keep the last 1000 events of each topic, and ours carry whole results.
    "distributed.admin.low-level-log-length": 0,
    # A user's settings for other work must not end a scheduler or a worker under us.
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.worker.lifetime.duration": None,
    "distributed.worker.http.routes": [],
}


class LightWorker(Worker):
    """A worker whose dask tasks only supervise child processes.

    Dask cannot see the children's memory, so it must not pause, spill or kill on account of memory.
    The worker also opens no web server, since anyone could read that without the keys.
    """

    def __init__(self, scheduler: str, **options: Any) -> None:
        super().__init__(scheduler, memory_limit=0, needs_workdir=False, **options)

    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        pass
