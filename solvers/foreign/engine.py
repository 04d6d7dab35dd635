"""Runs a foreign solver, and judges where it ended."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.errors import InputError
from ...base.status import Status
from ...kernels.arithmetic import clock
from ...problems.interface import traits
from ...problems.interface.problem import Problem
from ..constrained.system import FEASIBILITY, System
from ..differences import OutOfCalls
from ..loop.engine import RESULT, Engine, Observers, are_alike, result
from ..loop.solver import Stop
from .evaluator import Evaluator, LimitReached, Point
from .verdict import constrained_verdict, verdict


class ForeignEngine(Engine):
    """Runs to the end in one slice, since a foreign solver cannot be paused."""

    def __init__(
        self,
        stop: Stop,
        problem: Problem,
        observers: Observers,
        solve: Callable[..., Any],
        reached: Callable[[Mapping[str, Any]], Status | None],
        feasibility: Any,
    ) -> None:
        """`solve` makes a run. `reached` reads from its answer which of its own limits it met."""
        self._reached = reached
        self._feasibility = feasibility if isinstance(feasibility, float) else FEASIBILITY
        self._stop, self._problem, self._observers, self._solve = stop, problem, observers, solve

    def switch(self, problem: Problem) -> bool:
        if alike := are_alike(problem, self._problem):
            self._problem = problem
        return alike

    def begin(self, starts: Matrix, seeds: Vector) -> None:
        self._x0, (self._seed,) = starts[0], seeds.tolist()
        problem, x0 = self._problem, self._x0
        system = System(problem, x0, self._feasibility) if traits.is_constrained(problem) else None
        self._evaluator = Evaluator(self._stop, problem, self._observers, x0, system)
        self._answer: Mapping[str, Any] = {}
        self.results = np.zeros(1, RESULT)

    def advance(self, seconds: float) -> int:
        evaluator = self._evaluator
        try:
            answer = self._solve(evaluator, self._x0.copy(), self._seed)
        except LimitReached as limit:
            self.halt(limit.args[0])
            return 1
        self._answer = answer if isinstance(answer, Mapping) else getattr(answer, "__dict__", {})
        if "x" not in self._answer:
            raise InputError("a solver should return a scipy.optimize.OptimizeResult with an x.")
        evaluator.iterations = int(self._answer.get("nit", evaluator.iterations))
        status = self._reached(self._answer) or Status.stalled
        if evaluator.iterations >= self._stop.budget()[0]:
            status = Status.max_iterations
        box, x = self._problem.bounds, self._answer["x"]
        self._finish(evaluator.look_up(np.clip(x, *box) if box else x), status)
        return 1

    def moment(self) -> tuple[float, Vector]:
        return clock() - self._evaluator.began, self._evaluator.recent[-1].x

    def halt(self, status: Status) -> None:
        evaluator = self._evaluator
        is_outside = evaluator.system and evaluator.recent and math.isnan(evaluator.best.f)
        self._finish(evaluator.recent[-1] if is_outside else evaluator.best, status)

    def _finish(self, point: Point, status: Status) -> None:
        """Write the result at `point`, or at the best feasible point if that one is infeasible."""
        evaluator, certificate, violation, is_feasible = self._evaluator, np.nan, np.nan, True
        if system := evaluator.system:
            is_feasible = system.is_feasible(point.x, excess := system.excess_at(point.x))
            if not (is_feasible or math.isnan(evaluator.best.f)):
                point, is_feasible = evaluator.best, True
                excess = system.excess_at(point.x)
            violation = np.abs(excess).max(initial=0.0)
        seconds, is_finite = clock() - evaluator.began, math.isfinite(point.f)
        # An objective that has run out of time is not called again, to take differences.
        is_known = point.g is not None or (is_finite and status != Status.time_limit)
        self._point = point.x, evaluator.gradient_at(point) if is_known else point.x * np.nan
        if is_finite and np.isfinite(self._point[1]).all():
            judge = constrained_verdict if system else verdict
            certificate, holds = judge(evaluator, point, self._stop, self._problem.bounds)
            if holds and status != Status.target:
                try:
                    hidden = evaluator.hidden_slope(point)
                    certificate += hidden
                    status = status if hidden else Status.stationary
                except OutOfCalls:
                    status = Status.time_limit
        elif status == Status.stalled:
            status = Status.non_finite
        said = self._answer.get("success")
        self.results[:] = result(
            status if is_feasible else Status.infeasible,
            violation=violation,
            f=point.f,
            stationarity=certificate,
            iterations=evaluator.iterations,
            evaluations=evaluator.evaluations,
            gradient_evaluations=evaluator.gradients,
            seconds=seconds,
            n_variables=point.x.size,
            first_f=evaluator.first_f(may_call=status != Status.time_limit),
            solver_success=bool(said) if isinstance(said, int | np.bool_ | np.integer) else -1,
        )

    def current_f(self) -> float:
        return self._evaluator.best.f

    def point(self) -> tuple[Vector, Vector]:
        return self._point

    def recorded(self, name: str) -> Vector:
        return np.asarray(self._answer[name], float)
