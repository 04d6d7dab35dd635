"""Building a sample of a table's problems, and asking each solver about them."""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....base.arrays import Matrix
from ....base.errors import InputError
from ....problems import Problem
from ....problems.interface import traits
from ....solvers.starts import Starts
from ...spec.table import Labels, Table
from ..checking import SETTINGS_ASSESSED, sample
from ..findings import Assessment, Checked, MemoryEstimate
from .building import Builder, planned_solver
from .names import is_users

_SOLVERS_BUILT = 32
_PATIENCE = 5.0  # After this many seconds, no more of a table's problems are built.


@dataclass
class Problems:
    """What the problems that were built have among them."""

    has_start: bool = False
    largest: int = 0
    """The most variables."""
    records: set[str] = field(default_factory=set)


def assess(
    table: Table,
    solvers: list[Checked],
    starts: Starts,
    allowed: dict[Labels, Matrix],
    builder: Builder,
) -> Assessment:
    """The `details` of the result are `Problems`, or None if no problem could be built."""
    result, began, file_log = Assessment(), time.monotonic(), builder.loader.file_log
    built, each = {}, []
    for solver in solvers:
        mask: Any = allowed.get(labels := (table.label, solver.table.label), np.ones((1, 1), bool))
        result.estimates[labels] = MemoryEstimate()
        built[labels] = (
            solver.table.size,
            {
                s: planned_solver(solver.table, solver.table.options(s), solver.keywords)
                for s in sample(solver.table, _SOLVERS_BUILT, mask.any(0))
            },
        )
        # Each solver has its own extremes, since one that needs much memory may stop at a small n.
        each.append(sample(table, SETTINGS_ASSESSED, mask.any(1)))
    turns = itertools.zip_longest(*each or [sample(table, SETTINGS_ASSESSED)])
    wanted = dict.fromkeys(setting for turn in turns for setting in turn if setting is not None)
    build = builder.problems(table)
    for number, setting in enumerate(wanted):
        if number >= 2 and time.monotonic() - began > _PATIENCE:
            break
        file_log.read.clear()
        if (problem := _build(table, build, setting)) is None:
            continue
        for file in file_log.read:
            result.readers.setdefault(file, []).append(setting)
        problem = starts.fit(problem)
        result.details = seen = result.details or Problems()
        seen.has_start |= traits.has_start(problem)
        seen.largest = max(seen.largest, problem.n)
        seen.records |= set(problem.record)
        data = traits.data_bytes(problem)
        for labels, (size, methods) in built.items():
            estimate = result.estimates[labels]
            for of_solver, method in methods.items():
                is_asked = labels not in allowed or allowed[labels][setting, of_solver]
                if reason := is_asked and method.refusal(problem):
                    estimate.refusals[setting * size + of_solver] = reason
                needed = method.footprint(problem) + data if is_asked and not reason else 0
                estimate.sizes[setting * size + of_solver] = needed
    result.files = dict(file_log.news().get(table.owner, {}))
    return result


def _build(table: Table, build: Callable[[int], Problem], setting: int) -> Problem | None:
    """Return None if a user's factory raises. That is an error of those runs, not of the sweep."""
    try:
        return build(setting)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        if is_users(table):
            return None
        if isinstance(error, MemoryError):
            raise InputError("the problem's data does not fit in this machine's memory.") from None
        raise
