"""A pool: a dask client and the workers behind it, wherever they run."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal

from ..errors import ClusterError
from ..shape import Shape

if TYPE_CHECKING:
    from distributed import Client

Role = Literal["worker", "driver"]
State = Literal["queued", "held", "running", "suspended", "ending", "unknown"]

Page = Callable[[], tuple[str, str]]
"""Gives a page's content type and body. It is called in a thread of its own."""

Pages = Mapping[str, Page]
"""Routes for the dashboard, such as "/sweep". The first is linked from dask's navigation bar."""

NO_PAGES: Pages = MappingProxyType({})


@dataclass(frozen=True)
class Job:
    """One job in a scheduler's queue."""

    id: str  # the scheduler's name for it
    state: State  # "unknown" where the scheduler's queue cannot be read
    reason: str = ""  # why it waits, in the queue's own words
    log: Path | None = None  # the file that takes its output once it starts
    role: Role = "worker"


class Pool(ExitStack, ABC):
    """Workers behind a dask client. A *slot* is one thread of one worker.

    Closing it, or leaving its ``with`` block, gives back all that it took.
    """

    client: Client  # never made dask's default: distributed.wait needs client.as_current()
    dashboard: str | None = None  # the address of dask's status page

    @abstractmethod
    def slots(self, shape: Shape | None = None) -> int:
        """Count the slots connected now, in all or in jobs of one shape. It is cheap."""

    def scale(self, *slots_wanted: int) -> None:
        """Grow or shrink towards a count for each shape, without blocking. Only jobs can.

        Raises
        ------
        ClusterError
            If the pool cannot get workers and has stopped trying.
        """

    def jobs(self) -> list[Job]:
        """List the pool's jobs, as the queue last showed them."""
        return []

    def is_spent(self) -> bool:
        """Tell whether this driver's job only stands in the way of those that have work."""
        return False

    def subscribe(self, topic: str, handler: Callable[[Any], None]) -> None:
        """Have `handler` called with each event of `topic`, none of which dask is to keep."""
        self.client.subscribe_topic(topic, lambda event: handler(event[1]))


class _ClientPool(Pool):
    _RECOUNT_SECONDS = 1.0

    def __init__(self, client: Client) -> None:
        super().__init__()
        self.client = client
        self._count()
        if "dashboard" in client.scheduler_info().get("services", {}):
            self.dashboard = client.dashboard_link

    def _count(self) -> None:
        # scheduler_info() would list only the first five workers.
        threads: dict[str, int] = self.client.nthreads()
        self._slots = sum(threads.values())
        self._counted_at = time.monotonic()

    def subscribe(self, topic: str, handler: Callable[[Any], None]) -> None:
        def keep_none(dask_scheduler: Any) -> None:  # ours are started that way
            dask_scheduler._broker._topics[topic].events = deque(maxlen=0)

        super().subscribe(topic, handler)
        with suppress(Exception):  # another version of dask then keeps its usual thousand
            self.client.run_on_scheduler(keep_none)

    def slots(self, shape: Shape | None = None) -> int:
        if time.monotonic() - self._counted_at > self._RECOUNT_SECONDS:
            self._count()
        return self._slots


def client_pool(client: Client) -> Pool:
    """Wrap someone else's client. Closing the pool leaves the client open."""
    if client.asynchronous:
        raise ClusterError(
            "The dask client is asynchronous. Pass one made without asynchronous=True."
        )
    if client.status != "running":
        raise ClusterError(f"The dask client is {client.status}. Pass one that is connected.")
    return _ClientPool(client)
