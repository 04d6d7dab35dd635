"""One problem with one solver, set up to make runs from any start."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError
from ...problems import Problem
from ...solvers import Solver
from ...solvers.foreign import Foreign
from ...solvers.gradients import engine_for
from ...solvers.loop.engine import Evaluation, Observers
from ..store.history import TRACE, History, TracedHistory, traced
from .messages import Work

LENIENCE = 0.5
"""Seconds past `max_seconds` after which a user's objective is interrupted."""


class Overdue(BaseException):
    """Raised inside an objective that has not returned in time."""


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
        """Those that are traced, as far as this problem offers them."""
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
        """What the sweep asks to record of the run that ended last, as far as it is offered."""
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


def _interrupt(*_: object) -> None:
    raise Overdue


@contextmanager
def time_limit(seconds: float, lenience: float = LENIENCE) -> Iterator[None]:
    """Raise `Overdue` in the block, a little after `seconds`."""
    signal.signal(signal.SIGALRM, _interrupt)
    signal.setitimer(signal.ITIMER_REAL, min(seconds + lenience, 1e8))
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
