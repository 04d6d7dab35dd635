"""One problem with one solver, set up to make runs from any start."""

from collections.abc import Callable, Mapping
from typing import cast

import numpy as np

from ....base.arrays import Matrix, Vector
from ....base.errors import InputError
from ....problems import Problem
from ....solvers import Solver
from ....solvers.foreign import Foreign
from ....solvers.gradients import engine_for
from ....solvers.loop.engine import Evaluation, Observers
from ....solvers.starts import Starts
from ...spec.needs import WARM_START, Needed
from ...store.history import TRACE, traced
from ..kind import Work
from .history import History, TracedHistory


def starts_of(work: Work) -> Starts:
    return cast(Starts, work.starts)


def warm_start(problem: Problem, needs: Mapping[str, Needed]) -> Matrix | None:
    """Return as one row the point at which the run before this one ended, if there was one."""
    if not needs or (outputs := needs[WARM_START].outputs) is None:
        return None
    if (x := outputs.get("x", np.zeros(0))).size != problem.n or not np.isfinite(x).all():
        raise InputError(
            f"[start] along: the run before this one ended at {np.isfinite(x).sum():,} finite "
            f"numbers, and this problem has {problem.n:,} variables."
        )
    return np.array([x.clip(*problem.bounds) if problem.bounds else x])


class LoadedSetting:
    def __init__(
        self,
        problem: Problem,
        solver: Solver,
        work: Work,
        watch: Callable[[Evaluation], None] | None = None,
    ) -> None:
        self.problem, self.solver, self._work = problem, solver, work
        self.history = History(work.history_marks) if "history" in work.record else None
        observers = Observers(self.history.extend if self.history else None, watch)
        if names := traced(work.record):
            self.history = TracedHistory(work.history_marks, names != ["seconds"])
            observers = Observers(self._note, watch, singly=True)
        self.engine = engine_for(solver, problem, observers)
        self.f_min = np.nan if problem.f_min is None else problem.f_min

    def switch(self, problem: Problem) -> bool:
        """Take up another problem, if the engine can, and say whether it did."""
        f_min = np.nan if problem.f_min is None else problem.f_min
        if switched := problem is self.problem or self.engine.switch(problem):
            self.problem, self.f_min = problem, f_min
        return switched

    def _note(self, values: Vector) -> None:
        assert isinstance(self.history, TracedHistory)
        for f in values.tolist():
            self.history.note(f, *self.engine.moment(), self._measure)

    def _quantities(self) -> list[str]:
        """Return the quantities that are recorded along the history and that this problem has."""
        names = traced(self._work.record)
        return [name for name in names if name != "seconds" and name in self.problem.record]

    def _measure(self, x: Vector) -> list[float]:
        found = []
        for name in self._quantities():
            if (value := _numbers(name, self.problem.record[name](x.copy()))).ndim:
                raise InputError(f'record "{name}" should be one number, to be in the history.')
            found.append(float(value))
        return found

    def records(self) -> dict[str, Vector]:
        """Return what the sweep records of the run that ended last, as far as the run has it."""
        x, found = self.engine.point()[0], {}
        traces = {}
        if isinstance(self.history, TracedHistory):
            seconds, columns = self.history.conclude(self._measure)
            traces = dict(zip(self._quantities(), columns, strict=False), seconds=seconds)
        for name in self._work.record:
            if name == "x":
                found[name] = x.copy()
            elif name == "history" and self.history:
                found[name] = self.history.result()
            elif name.startswith(TRACE):
                if (trace := traces.get(name.removeprefix(TRACE))) is not None:
                    found[name] = trace
            elif name in self.problem.record:
                found[name] = _numbers(name, self.problem.record[name](x.copy()))
            elif name in self.solver.records or isinstance(self.solver, Foreign):
                try:
                    found[name] = _numbers(name, self.engine.recorded(name))
                except KeyError:
                    continue
        return found


def _numbers(name: str, value: object) -> Vector:
    try:
        if value is not None and not np.iscomplexobj(value) and np.ndim(value) <= 2:  # type: ignore[arg-type]
            return np.array(value, float)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f'record "{name}" should be a real number, vector or matrix, not {value!r:.40}.'
    )
