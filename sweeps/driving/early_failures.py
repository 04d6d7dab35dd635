"""Stopping a sweep whose early runs all fail in the same way."""

import sys

from ...base.status import Status
from ..errors import SweepError
from ..store import failures
from ..store.results import Results
from ..store.schema import FAILURE
from .backlog import Backlog

EARLY_RUNS = 16


class EarlyFailures:
    """Watches the results until one run succeeds, or two fail differently.

    The sweep is stopped only once every segment has had a run, so one bad corner of the grid stops
    nothing. A store with finished runs is not watched, so that running the same command again goes
    on regardless.
    """

    def __init__(self, backlog: Backlog) -> None:
        self._backlog, self._failed, self._example = backlog, 0, ""
        finished = sum(counts[Status.skipped + 1 :].sum() for counts in backlog.counts.values())
        self._watching = not finished

    @property
    def most_runs(self) -> int:
        """The most runs for a batch.

        It is small at first, or quick failures would fill the store.
        """
        return EARLY_RUNS // 2 if self._watching else sys.maxsize

    def observe(self, results: Results) -> None:
        if not self._watching:
            return
        numbers = results.column(FAILURE)[results.column("status") != Status.skipped]
        texts = [results.tracebacks.get(number, "") for number in set(numbers.tolist())]
        self._example = self._example or next(iter(texts), "")
        cause = failures.kind(self._example)
        self._watching = all(text and failures.kind(text) == cause for text in texts)
        self._failed += len(numbers)

    def check(self) -> None:
        """Raise `SweepError` if the rest of the sweep looks sure to fail too."""
        if not self._watching or self._failed < EARLY_RUNS:
            return
        segments = self._backlog.segments
        if self._backlog.waiting and all(
            segment.timed_runs or segment.held for segment in segments
        ):
            raise SweepError(
                f"Stopped, because the first {self._failed} runs, from all over the grid, failed "
                f"in the same way:\n\n{self._example}\n\nMend it and run the sweep again; with "
                "--retry if the cause was outside its code and files. Run it again unchanged to go "
                "on regardless."
            )
