"""What a plan will cost, from a few short trial runs that are not stored."""

import math
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from ...solvers.status import Status
from ..planning import revisions
from ..planning.growth import Change
from ..planning.migration import Origins, results_affected
from ..planning.plan import Plan, search_path
from ..planning.prepare import is_vacant, planned_growth
from ..store.grid import Grid, Pair
from ..store.store import Store
from ..worker import tasks, tracing
from ..worker.messages import Call, Setup
from ..worker.process import Runner, RunnerDied
from ..worker.survey import spread
from .driver import work_of

_TRIALS = 24
_TRIAL_SECONDS = 1.0
_ALL_TRIALS_SECONDS = 5.0
_CELL_BYTES = 49


@dataclass(frozen=True)
class Estimate:
    grid: Grid
    runs: int
    to_do: int
    changes: list[Change]
    """Those that `run` would ask about."""
    notice: str
    """Of runs from an earlier revision."""
    seconds: float
    """Of one processor."""
    seconds_are_a_floor: bool
    disk: int
    """Bytes, before compression."""


def estimate(plan: Plan, path: Path) -> Estimate:
    growth = planned_growth(plan, path)
    grid, changes, notice = Grid(growth.new), [], ""
    to_do = {pair: pair.count for pair in grid.pairs}
    if not is_vacant(path):
        store = Store(path)
        changes = [change for change in growth.changes if results_affected(store, change)]
        origins = Origins(growth, growth.changes)
        if growth.new.generation:
            revisions.note_generations(store, growth.new)
            notice = revisions.notice(growth.new)
        for pair in grid.pairs:
            for runs in pair.windows():
                cells = origins.of(pair.cells(runs)[:, 0])
                done = store.variable("status").read(cells := cells[cells >= 0]) > Status.skipped
                if changes:  # the count is for --recompute, which replaces outdated runs too
                    done &= ~pair.is_outdated(store.generations(cells))
                to_do[pair] -= int(np.count_nonzero(done))

    largest = max(assessment.largest for assessment in plan.assessments.values())
    widths = {"x": largest, "history": plan.history_marks() or plan.most_evaluations()}
    row = _CELL_BYTES + 8 * sum(widths.get(name, 1) for name in plan.record)
    filled = sum(pair.count * len(pair.repeats) for pair in grid.pairs)
    totals = sum(pair.count for pair in grid.pairs), sum(to_do.values())
    return Estimate(grid, *totals, changes, notice, *_time(plan, to_do), filled * row)


def _time(plan: Plan, to_do: dict[Pair, int]) -> tuple[float, bool]:
    """Trials take turns among the pairs, at runs spread over each, until the time is up."""
    work, pairs = work_of(plan, plan.history_marks()), [pair for pair in to_do if to_do[pair]]
    setup = Setup(plan.sweep.folder, search_path(), plan.threads)
    room = psutil.virtual_memory().available / 4  # this may be a login node
    timings: dict[Pair, list[float]] = {pair: [] for pair in pairs}
    floor, spent, runner = False, 0.0, None
    for turn in range(math.ceil(_TRIALS / max(len(pairs), 1))):
        for pair in pairs:
            problem, solver = pair.labels
            memory = plan.assessments[problem].needs[solver].memory.max(initial=0)
            if memory > room or spent > _ALL_TRIALS_SECONDS or turn >= pair.count:
                continue
            run = pair.run(spread(turn + 1, pair.count))
            tables = work.tables["problem", problem], work.tables["solver", solver]
            timer = tasks.time_run if tables[0].is_task else tracing.time_run
            call = Call(timer, (work, tables, run, _TRIAL_SECONDS))
            runner, began = runner or Runner(setup), time.monotonic()
            try:
                seconds, ended = runner.ask(call, patience=120)
            except (RunnerDied, TimeoutError):
                runner.close()
                seconds, ended, runner = time.monotonic() - began, False, None
            timings[pair].append(seconds)
            floor, spent = floor or not ended, spent + seconds
    if runner:
        runner.close()
    total = sum(to_do[pair] * float(np.mean(times)) for pair, times in timings.items() if times)
    return total, floor or not all(timings.values())
