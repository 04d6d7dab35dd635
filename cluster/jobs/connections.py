"""What the dask scheduler knows of each job's worker."""

import asyncio
import time
from dataclasses import dataclass
from typing import Any

from distributed import Scheduler, SchedulerPlugin


@dataclass
class Shift:
    """One worker's stay, in ``time.monotonic`` seconds."""

    address: str
    joined: float
    left: float | None = None
    finished_a_task: bool = False

    @property
    def seconds(self) -> float:
        return (self.left or time.monotonic()) - self.joined


class Roster(SchedulerPlugin):
    """Notes workers as they come and go. A worker's name is the tag of its job."""

    def __init__(self, scheduler: Scheduler) -> None:
        self.shifts: dict[str, Shift] = {}
        self._present: dict[str, Shift] = {}
        self._scheduler = scheduler
        scheduler.add_plugin(self)

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        shift = self._present[worker] = Shift(worker, time.monotonic())
        self.shifts[str(scheduler.workers[worker].name)] = shift

    def remove_worker(self, scheduler: Scheduler, worker: str, **details: Any) -> None:
        if shift := self._present.pop(worker, None):
            shift.left = time.monotonic()

    def transition(self, key: Any, start: Any, finish: Any, *more: Any, **details: Any) -> None:
        if finish == "memory" and (shift := self._present.get(details.get("worker", ""))):
            shift.finished_a_task = True

    def present(self, tag: str) -> bool:
        """Tell whether a job's worker is connected."""
        return tag in self.shifts and self.shifts[tag].left is None

    def anyone_present(self) -> bool:
        return bool(self._present)

    async def dismiss_idle(self, tags: list[str], count: int) -> list[str]:
        """Send away up to `count` workers that have no task and no result of their own.

        This runs on the scheduler's loop, so no task can arrive between the look and the removal.
        """
        dismissed: list[str] = []
        for tag in tags:
            worker = self._scheduler.workers.get(self.shifts[tag].address)
            if len(dismissed) == count or worker is None or worker.processing:
                continue
            if all(len(task.who_has or ()) > 1 for task in worker.has_what):
                await self._scheduler.remove_worker(
                    worker.address, stimulus_id=f"dismiss-{tag}", expected=True
                )
                dismissed.append(tag)
        return dismissed

    async def dismiss_all(self) -> None:
        """Let the workers leave before the scheduler does, or each log ends in a traceback."""
        for address in list(self._present):
            self._scheduler.close_worker(address)
        deadline = time.monotonic() + 2
        while self._present and time.monotonic() < deadline:
            await asyncio.sleep(0.01)
