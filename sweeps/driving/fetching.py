"""Fetching batches' reports from the workers, no faster than the store can take them."""

import asyncio
from collections.abc import Callable
from typing import Any

from ..worker.messages import LargeReport, Report

_LOOK_SECONDS = 0.02
_TURN_SECONDS = 10.0  # A report that was lost with its worker holds up the others for this long.


class Fetcher:
    """Leaves large reports on their workers, and fetches them one by one while there is room."""

    def __init__(self, is_full: Callable[[], bool]) -> None:
        self._is_full, self._turn = is_full, asyncio.Lock()

    async def fetch(self, future: Any) -> Report:
        """Return the report of a dask future, or raise its error. This runs on dask's loop."""
        await future.exception()  # This waits for the batch's end, and fetches nothing.
        if future.type is LargeReport:
            async with self._turn:
                await asyncio.sleep(_LOOK_SECONDS)  # The last report has yet to be counted.
                while self._is_full():
                    await asyncio.sleep(_LOOK_SECONDS)
                future = asyncio.ensure_future(future)
                await asyncio.wait([future], timeout=_TURN_SECONDS)
        report: Report = await future
        return report
