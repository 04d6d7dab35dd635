"""Single runs outside a sweep, in a runner: one traced in full, or one timed for the plan."""

from dataclasses import dataclass, field
from time import monotonic

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.errors import InputError
from ...base.status import Status
from ...solvers.loop.engine import Evaluation
from ..spec.table import Table
from ..user.seeding import Seeder
from .builder import Builder, is_users
from .messages import Work, blank_rows
from .setting import LoadedSetting, Overdue, time_limit
from .tracebacks import users_traceback

TRACE_NUMBERS = 1 << 27
"""The most coordinates of points and gradients that a trace keeps: 1 GiB."""


@dataclass
class Trace:
    result: Vector
    """One row of type `RESULT`."""
    columns: dict[str, Vector | Matrix] = field(default_factory=dict)
    """The fields of `Evaluation`, with a row for each; x and g only as far as they fit."""
    final: Vector | None = None
    traceback: str = ""


def _make(loaded: LoadedSetting, work: Work, start: int, seconds: float, theirs: bool) -> None:
    point, seed = work.starts.draw(loaded.problem, start, 1), work.starts.seeds(start, 1)
    Seeder().seed(seed.item(0))
    loaded.engine.begin(point, seed)
    try:
        with time_limit(seconds if theirs else np.inf):
            while not loaded.engine.advance(1.0):
                pass
    except Overdue:
        loaded.engine.halt(Status.time_limit)


def trace(work: Work, start: int, evaluations: int | None, builder: Builder) -> Trace:
    """Make the one run of `work`, cut off after `evaluations` if time cut off the original.

    With 0 there is no original to go by, and the run keeps its time limit.
    """
    problems, solvers = work.tables.values()
    seen: list[Evaluation] = []

    def watch(evaluation: Evaluation) -> None:
        fits = 2 * evaluation.x.size * (len(seen) + 1) <= TRACE_NUMBERS
        seen.append(evaluation if fits else evaluation._replace(x=np.empty(0), g=np.empty(0)))

    found = Trace(blank_rows(0, 1, Status.error).table)
    try:
        problem = work.starts.fit(builder.problem(problems, 0))
        solver = builder.solver(solvers, 0)
        if reason := solver.refusal(problem):
            found.result["status"] = Status.skipped
            raise InputError(f"this run is skipped: {reason}.")
        # Tracing is slower than running, so the original's time limit must not end it.
        seconds = solver.max_seconds if evaluations == 0 else np.inf
        limits = {"max_evaluations": evaluations or solver.budget()[1], "max_seconds": seconds}
        solver = solver.model_copy(update=limits)
        with builder.running(problems, solvers):
            loaded = LoadedSetting(problem, solver, work, watch)
            _make(loaded, work, start, seconds, is_users(problems) or is_users(solvers))
        found.result, found.final = loaded.engine.results, np.array(loaded.engine.point()[0], float)
    except BaseException as error:
        found.traceback = users_traceback(error)
    for name in Evaluation._fields:
        column = [getattr(evaluation, name) for evaluation in seen]
        kept = [row for row in column if row.size] if name in ("x", "g") else column
        found.columns[name] = np.array(kept, {"accepted": bool, "iterations": int}.get(name, float))
    return found


def time_run(
    work: Work, tables: tuple[Table, Table], run: int, seconds: float, builder: Builder
) -> tuple[float, bool]:
    """How long `run` takes, and whether it ended within `seconds`. A failure takes no time."""
    setting, start = divmod(run, work.starts.count)
    of_problem, of_solver = divmod(setting, tables[1].size)
    try:
        problem = work.starts.fit(builder.problem(tables[0], of_problem))
        solver = builder.solver(tables[1], of_solver)
        if solver.refusal(problem):
            return 0.0, True
        limit = min(seconds, solver.max_seconds)
        loaded = LoadedSetting(problem, solver.model_copy(update={"max_seconds": limit}), work)
        began = monotonic()
        _make(loaded, work, start, limit, theirs=True)
        if monotonic() - began < 0.01:  # the first call of anything is slow
            _make(loaded, work, start, limit, theirs=True)
    except Exception:
        return 0.0, True
    result = loaded.engine.results[0]
    return float(result["seconds"]), result["status"] != Status.time_limit or limit < seconds
