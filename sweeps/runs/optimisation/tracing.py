"""Single runs outside a sweep, in a runner: one traced in full, or one timed for the plan."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from time import monotonic

import numpy as np

from ....base.arrays import Matrix, Vector
from ....base.errors import InputError
from ....base.status import Status
from ....solvers.loop.engine import Evaluation, result
from ...spec.table import Table
from ...user.seeding import Seeder
from ..findings import Trial
from ..kind import Work
from ..limits import Overdue, time_limit
from ..loading import Loader
from ..tracebacks import users_traceback
from .building import Builder
from .names import is_users
from .setting import LoadedSetting, starts_of, warm_start

TRACE_NUMBERS = 1 << 27
"""The most coordinates of points and gradients that a trace keeps: 1 GiB."""


@dataclass
class Trace:
    result: Vector
    """One row of type `RESULT`."""
    columns: dict[str, Vector | Matrix] = field(default_factory=dict)
    """Each field of `Evaluation`, with a row for each. x and g end where they no longer fit."""
    final: Vector | None = None
    traceback: str = ""


def _make(loaded: LoadedSetting, work: Work, start: int, seconds: float, theirs: bool) -> None:
    point, seed = starts_of(work).draw(loaded.problem, start, 1), work.starts.seeds(start, 1)
    if (warm := warm_start(loaded.problem, work.handed.get(start, {}))) is not None:
        point = warm
    Seeder().seed(seed.item(0))
    loaded.engine.begin(point, seed)
    try:
        with time_limit(seconds if theirs else np.inf):
            while not loaded.engine.advance(1.0):
                pass
    except Overdue:
        loaded.engine.halt(Status.time_limit)


def trace(work: Work, start: int, evaluations: int | None, loader: Loader) -> Trace:
    """Make the one run of `work`, cut off after `evaluations` if time cut off the original.

    With 0 there is no original to go by, and the run keeps its time limit.
    """
    builder, (problems, solvers) = Builder(loader), work.tables.values()
    seen: list[Evaluation] = []

    def watch(evaluation: Evaluation) -> None:
        fits = 2 * evaluation.x.size * (len(seen) + 1) <= TRACE_NUMBERS
        seen.append(evaluation if fits else evaluation._replace(x=np.empty(0), g=np.empty(0)))

    found = Trace(result(Status.error))
    try:
        problem = starts_of(work).fit(builder.problems(problems)(0))
        solver = builder.solver(solvers, 0)
        if reason := solver.refusal(problem):
            found.result["status"] = Status.skipped
            raise InputError(f"this run is skipped: {reason}.")
        # Tracing is slower than running, so the original's time limit must not end it.
        seconds = solver.max_seconds if evaluations == 0 else np.inf
        limits = {"max_evaluations": evaluations or solver.budget()[1], "max_seconds": seconds}
        solver = solver.model_copy(update=limits)
        with loader.running(filter(is_users, (problems, solvers))):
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
    work: Work, tables: Sequence[Table], run: int, seconds: float, loader: Loader
) -> Trial:
    """Return how long `run` takes, and whether it ends within `seconds`. Failing takes no time."""
    builder, (setting, start) = Builder(loader), divmod(run, work.starts.count)
    of_problem, of_solver = divmod(setting, tables[1].size)
    try:
        problem = starts_of(work).fit(builder.problems(tables[0])(of_problem))
        solver = builder.solver(tables[1], of_solver)
        if solver.refusal(problem):
            return Trial()
        limit = min(seconds, solver.max_seconds)
        loaded = LoadedSetting(problem, solver.model_copy(update={"max_seconds": limit}), work)
        began = monotonic()
        _make(loaded, work, start, limit, theirs=True)
        if monotonic() - began < 0.01:  # The first call of anything is slow.
            _make(loaded, work, start, limit, theirs=True)
    except Exception:
        return Trial()
    row = loaded.engine.results[0]
    return Trial(float(row["seconds"]), row["status"] != Status.time_limit or limit < seconds)
