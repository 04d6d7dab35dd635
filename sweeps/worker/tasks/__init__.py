"""Tasks: a user's function or program, whose run gives named outputs."""

import math
from collections.abc import Callable

from ....base.status import Status
from ....solvers.starts import Starts
from ...spec.table import Table
from ..builder import Builder
from ..messages import Work
from .function import Function
from .program import Program
from .task import Task, TaskResult


def task_of(
    table: Table, starts: Starts, builder: Builder, watch: Callable[[float], None] = lambda _: None
) -> Task:
    if table.is_program:
        return Program(table, builder, starts)
    return Function(table, builder, starts, watch)


def replay(work: Work, start: int, builder: Builder) -> TaskResult:
    """Make the one run of `work`."""
    return task_of(next(iter(work.tables.values())), work.starts, builder).run(0, start)


def time_run(
    work: Work, tables: tuple[Table, Table], run: int, seconds: float, builder: Builder
) -> tuple[float, bool]:
    """How long `run` takes, and whether it ended within `seconds`. An exception takes no time."""
    setting, start = divmod(run, work.starts.count)
    outcome = task_of(tables[0], work.starts, builder).run(setting, start, seconds)
    is_cut = outcome.status == Status.time_limit and outcome.seconds >= seconds
    return 0.0 if math.isnan(outcome.seconds) else outcome.seconds, not is_cut
