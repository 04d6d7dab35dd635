"""What a function and a program have in common as tasks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from ....base.arrays import Vector
from ....base.options import Extended, Options, option
from ....base.status import Status
from ....solvers.starts import Starts
from ...spec.table import Table
from ..builder import Builder
from ..tracebacks import users_traceback


class Limit(Options):
    """What a task takes of [stop]."""

    max_seconds: Extended = option(math.inf, "End it after this much time.", gt=0)


@dataclass
class TaskResult:
    status: Status
    records: dict[str, Vector] = field(default_factory=dict)
    failure: str = ""
    printed: str = ""
    seconds: float = math.nan


@dataclass
class Series:
    """Runs that each gave a float and nothing else, and perhaps one more that did not."""

    values: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    last: TaskResult | None = None


class Task(ABC):
    def __init__(self, table: Table, builder: Builder, starts: Starts | None = None) -> None:
        self._table, self._builder = table, builder
        starts = starts or Starts()
        self._starts, self._first_seed = starts.count, int(starts.seeds(0, 1).item(0))

    def run(self, setting: int, start: int, most: float = math.inf) -> TaskResult:
        """Make one run, of at `most` so many seconds. This never raises."""
        try:
            options = self._builder.options(self._table, setting)
            seconds = min(options.get("max_seconds", math.inf), most)
            return self._attempt(options, start, _seed(self._first_seed + start), seconds)
        except BaseException as error:
            return TaskResult(Status.error, failure=users_traceback(error))

    def run_some(self, runs: Vector, claim: Callable[[int], None]) -> Series:
        """Make the first of `runs`, and more if they are tiny. `claim` is told which comes next."""
        claim(0)
        return Series(last=self.run(*divmod(runs.item(0), self._starts)))

    @abstractmethod
    def _attempt(
        self, options: dict[str, Any], start: int, seed: int, seconds: float
    ) -> TaskResult:
        """Make one run, within `seconds`."""


@lru_cache(1024)
def _seed(number: int) -> int:
    """It fits a C or Fortran integer. Each step can be undone, so no two starts share one."""
    z = number % 2**31
    for factor in (0x21F0AAAD, 0x735A2D97):
        z = (z ^ z >> 15) * factor % 2**31
    return z ^ z >> 15
