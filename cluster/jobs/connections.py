"""What the dask scheduler knows of each job's worker."""

import asyncio
import time
from dataclasses import dataclass
from typing import Any

from distributed import Scheduler, SchedulerPlugin
from distributed.utils import sync


@dataclass
class Connection:
    """When one worker was connected, in ``time.monotonic`` seconds."""

    address: str
    joined: float
    left: float | None = None
    finished_a_task: bool = False

    @property
    def seconds(self) -> float:
        return (self.left or time.monotonic()) - self.joined


class Connections(SchedulerPlugin):
    """Notes workers as they come and go. A worker's name is the tag of its job."""

    def __init__(self, scheduler: Scheduler) -> None:
        self.by_tag: dict[str, Connection] = {}
        self._present: dict[str, Connection] = {}
        self._scheduler = scheduler
        scheduler.add_plugin(self)

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        connection = self._present[worker] = Connection(worker, time.monotonic())
        self.by_tag[str(scheduler.workers[worker].name)] = connection

    def remove_worker(self, scheduler: Scheduler, worker: str, **details: Any) -> None:
        if connection := self._present.pop(worker, None):
            connection.left = time.monotonic()

    def transition(self, key: Any, start: Any, finish: Any, *more: Any, **details: Any) -> None:
        if finish == "memory" and (connection := self._present.get(details.get("worker", ""))):
            connection.finished_a_task = True

    def present(self, tag: str) -> bool:
        """Tell whether a job's worker is connected."""
        return tag in self.by_tag and self.by_tag[tag].left is None

    def anyone_present(self) -> bool:
        return bool(self._present)

    def retire_idle(self, tags: list[str], count: int) -> list[str]:
        """Retire up to `count` workers that have no task and no result of their own."""
        return sync(self._scheduler.loop, self._retire_idle, tags, count)

    async def _retire_idle(self, tags: list[str], count: int) -> list[str]:
        # On the scheduler's loop, no task can arrive between the look and the removal.
        retired: list[str] = []
        for tag in tags:
            worker = self._scheduler.workers.get(self.by_tag[tag].address)
            if len(retired) == count or worker is None or worker.processing:
                continue
            if all(len(task.who_has or ()) > 1 for task in worker.has_what):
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
