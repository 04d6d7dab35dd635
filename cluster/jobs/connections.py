"""What the dask scheduler knows of each job's worker."""

import asyncio
import math
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from distributed import Scheduler, SchedulerPlugin
from distributed.core import rpc
from distributed.utils import sync

from ..pools.pool import Node

_TRIES = 2  # A worker is removed after this many pings in a row get no answer.


@dataclass
class Connection:
    """One worker's connection to the dask scheduler. Times are from ``time.monotonic``."""

    node: Node
    joined: float
    left: float | None = None
    gave_a_result: bool = False
    reached: bool | None = None  # Whether the worker answered the driver's latest pings.

    @property
    def address(self) -> str:
        return self.node.worker

    @property
    def seconds(self) -> float:
        return (self.left or time.monotonic()) - self.joined


class Connections(SchedulerPlugin):
    """Records workers as they come and go. A worker's name is the tag of its job.

    A worker that twice fails to answer the driver within `patience` seconds is removed, so that its
    dask tasks go elsewhere. Otherwise dask would go on giving it work whose results can never be
    fetched.
    """

    def __init__(self, scheduler: Scheduler, patience: float) -> None:
        self._patience = patience
        self.by_tag: dict[str, Connection] = {}
        self.slots = Counter[str]()  # The connected slots, by the name of their job's shape.
        self._present: dict[str, Connection] = {}
        self._scheduler = scheduler
        scheduler.add_plugin(self)

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        state = scheduler.workers[worker]
        node = Node(
            name=state.extra.get("node", state.host),
            cores=state.nthreads,
            memory=state.extra.get("room", 0),
            kept=0,
            worker=worker,
            shape=state.extra.get("shape", ""),
            ends=time.time() + state.extra.get("seconds_left", math.inf),
        )
        connection = Connection(node, joined=time.monotonic())
        self.slots[node.shape] += node.cores
        self.by_tag[str(state.name)] = self._present[worker] = connection
        scheduler._ongoing_background_tasks.call_soon(self._keep_in_reach, connection)

    async def _keep_in_reach(self, connection: Connection) -> None:
        """Ping a worker for as long as it is connected, and remove it if it stops answering."""
        failures = 0
        while connection.left is None and failures < _TRIES:
            if await self._answers(connection.address):
                connection.reached, failures = True, 0
                await asyncio.sleep(max(self._patience, len(self._present) / 10))
            else:
                failures += 1
        if connection.left is None:
            connection.reached = False
            await self._scheduler.remove_worker(connection.address, stimulus_id="out-of-reach")

    async def _answers(self, address: str) -> bool:
        # The ping opens a new connection, because fetching a result may need one too.
        with suppress(OSError):
            async with rpc(address, connection_args=self._scheduler.connection_args) as worker:
                return bool(await asyncio.wait_for(worker.ping(), self._patience))
        return False

    def remove_worker(self, scheduler: Scheduler, worker: str, **details: Any) -> None:
        if connection := self._present.pop(worker, None):
            connection.left = time.monotonic()
            self.slots[connection.node.shape] -= connection.node.cores

    def transition(self, key: Any, start: Any, finish: Any, *more: Any, **details: Any) -> None:
        if finish == "memory" and (connection := self._present.get(details.get("worker", ""))):
            connection.gave_a_result = True

    def nodes(self) -> list[Node]:
        return [connection.node for connection in list(self._present.values())]

    def present(self, tag: str) -> bool:
        """Tell whether a job's worker is connected."""
        return tag in self.by_tag and self.by_tag[tag].left is None

    def retire_idle(self, tags: list[str], count: int) -> list[str]:
        """Retire up to `count` of the workers named by `tags`, and return the tags of those.

        A worker stays if it has a dask task, or holds the only copy of a result.
        """
        return sync(self._scheduler.loop, self._retire_idle, tags, count)

    async def _retire_idle(self, tags: list[str], count: int) -> list[str]:
        # This runs on the scheduler's loop, so no dask task can arrive between check and removal.
        retired: list[str] = []
        for tag in tags:
            worker = self._scheduler.workers.get(self.by_tag[tag].address)
            if len(retired) == count or worker is None or worker.processing:
                continue
            if all(len(result.who_has or ()) > 1 for result in worker.has_what):
                await self._scheduler.remove_worker(
                    worker.address, stimulus_id=f"retire-{tag}", expected=True
                )
                retired.append(tag)
        return retired

    async def retire_all(self) -> None:
        """Let the workers leave before the scheduler does, or each log ends in a traceback."""
        for address in list(self._present):
            self._scheduler.close_worker(address)
        deadline = time.monotonic() + 2
        while self._present and time.monotonic() < deadline:
            await asyncio.sleep(0.01)
