"""Fetching batches' reports from the workers, no faster than the store can take them."""

import asyncio
from collections.abc import Callable
from typing import Any, cast

from ...cluster import Pool
from ..worker.messages import LargeReport, Report

_LOOK_SECONDS = 0.005
_TURN_SECONDS = 10.0  # A report that was lost with its worker holds up the others for this long.


class Fetcher:
    """Leaves large reports on their workers, and fetches them one by one while there is room."""

    def __init__(self, pool: Pool, is_full: Callable[[], bool]) -> None:
        self._pool, self._is_full, self._turn = pool, is_full, asyncio.Lock()

    async def fetch(self, future: Any) -> Report:
        """Return the report of a dask future, or raise its error. This runs on dask's loop."""
        await future.exception()  # This waits for the batch's end, and fetches nothing.
        if future.type is not LargeReport:
            return cast(Report, await self._pool.result(future))
        async with self._turn:
            await asyncio.sleep(_LOOK_SECONDS)  # The last report has yet to be counted.
            while self._is_full():
                await asyncio.sleep(_LOOK_SECONDS)
            fetched = asyncio.ensure_future(self._pool.result(future))
            await asyncio.wait([fetched], timeout=_TURN_SECONDS)
        return cast(Report, await fetched)
