"""The dask worker of every pool."""

from typing import Any

from distributed import Worker


class LightWorker(Worker):
    """A worker whose tasks only supervise child processes.

    Dask cannot see the children's memory, so it is not to pause, spill or kill. Nor does the
    worker open a web server, which anyone could read without the keys.
    """

    def __init__(self, scheduler: str, **options: Any) -> None:
        super().__init__(scheduler, memory_limit=0, needs_workdir=False, **options)

    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        pass
