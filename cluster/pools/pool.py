"""A pool: a dask client and the workers behind it, wherever they run."""

from __future__ import annotations

import math
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Collection, Mapping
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

Page = Callable[[Mapping[str, str]], tuple[str, str]]
"""A function from a URL's query to a content type and a body. It runs in a thread of its own."""

Pages = Mapping[str, Page]
"""Routes for the dashboard, such as "/sweep". The first is linked from dask's navigation bar.

A request with ``at_end`` in its query is answered only as the pool closes.
"""

PROGRESS_ROUTE = "/progress.html"
"""If the pages have this route, its HTML takes the place of the bars on dask's status page."""

NO_PAGES: Pages = MappingProxyType({})

WORKER_IS_LEAVING = threading.Event()
"""This is set once a job's worker has begun to end its children, so that it starts no more."""


@dataclass(frozen=True)
class Job:
    """One job in a scheduler's queue."""

    id: str  # The id that the scheduler gave it.
    state: State  # "unknown" where the scheduler's queue cannot be read
    reason: str = ""  # Why the job waits, in the queue's own words.
    log: Path | None = None  # The file that takes the job's output once it starts.
    role: Role = "worker"


@dataclass(frozen=True)
class Node:
    """What an allocation has on one node, or what one job has."""

    name: str  # A job of several nodes has a list of them here, in the scheduler's notation.
    cores: int  # For a job, this counts its slots.
    memory: int  # in bytes
    kept: int  # The bytes that are kept for the worker, and for the driver if it is on this node.
    worker: str = ""  # The address of the node's worker, while that is connected.
    shape: str = ""  # The name of the job's shape.
    ends: float = math.inf  # The time at which the job's worker will leave.

    @property
    def room(self) -> int:
        """The bytes that are left for runs."""
        return max(self.memory - self.kept, 0)


class Pool(ExitStack, ABC):
    """Workers behind a dask client. A *slot* is one thread of one worker.

    Closing the pool, or leaving its ``with`` block, releases everything that it started.
    """

    # This is never dask's default client, so distributed.wait needs client.as_current().
    client: Client
    dashboard: str | None = None  # The address of dask's status page.

    @abstractmethod
    def slots(self, shape: Shape | None = None) -> int:
        """Count the connected slots, in all jobs or in those of one shape. The call is cheap."""

    def scale(self, *slots_wanted: int) -> None:
        """Ask for a number of slots for each shape, without waiting. A local pool ignores it.

        Raises
        ------
        ClusterError
            If the pool cannot get workers and has stopped trying.
        """

    def jobs(self) -> list[Job]:
        """List the pool's jobs, as the queue last showed them."""
        return []

    def nodes(self) -> list[Node]:
        """List the nodes that have a worker, and those of an allocation that may soon have one."""
        return []

    def shapes(self) -> list[Shape]:
        """List the shapes for which `scale` takes a number, in its order."""
        return []

    def add_shape(self, shape: Shape) -> None:
        """Add a shape to those for which `scale` takes a number."""

    def shun(self, nodes: Collection[str], workers: Collection[str]) -> None:
        """Keep new jobs off `nodes`, and give back the jobs of `workers` once they are idle."""

    def expects_other_nodes(self) -> bool:
        """Tell whether a worker may yet come from a node that has none now."""
        return False

    def dismiss(self, worker: str) -> None:
        """Replace the worker of one of the `nodes`, and so end its runs."""

    def is_spent(self) -> bool:
        """Tell whether the driver should hand over, as its job may be blocking those with work."""
        return False

    async def result(self, future: Any) -> Any:
        """Return the result of a dask future that has ended, or raise its error."""
        return await future

    def subscribe(self, topic: str, handler: Callable[[Any], None]) -> None:
        """Call `handler` with each event of `topic`. Dask keeps no history of these events."""
        self.client.subscribe_topic(topic, lambda event: handler(event[1]))


class _ClientPool(Pool):
    """A pool around a dask client that the user made."""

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
        # Our own schedulers get this from `worker.SETTINGS`.
        def keep_none(dask_scheduler: Any) -> None:
            dask_scheduler._broker._topics[topic].events = deque(maxlen=0)

        super().subscribe(topic, handler)
        # If dask's internals have changed, it merely keeps its usual thousand events.
        with suppress(Exception):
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
