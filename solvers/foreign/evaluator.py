"""The objective as a foreign solver is given it."""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError
from ...base.status import Status
from ...kernels.arithmetic import clock
from ...problems.interface import traits
from ...problems.interface.box import confined
from ...problems.interface.evaluation import copy_gradient, evaluate, value_only
from ...problems.interface.problem import Problem
from ..certificate.hull import earlier_gradients
from ..constrained.system import System
from ..differences import Differenced
from ..loop.engine import Evaluation, Observers
from ..loop.solver import Stop


class LimitReached(BaseException):
    """Unwinds a foreign solver. It is no `Exception`, so that the solver does not catch it."""


@dataclass(slots=True, eq=False)
class Point:
    """One evaluation of the objective."""

    x: Vector
    f: float
    g: Vector | None
    """The gradient. Unless the objective returns it with f, it is None until it is needed."""
    is_charged: bool = False
    """Whether the solver has asked for g."""
    noise: float = 0.0
    """How much of g rounding may have hidden, if g comes from differences."""
    differences: Differenced | None = None
    """The differences that gave g, if any did."""


class Evaluator:
    """Evaluates for one run, counts, and raises `LimitReached` when the run must end."""

    def __init__(
        self, stop: Stop, problem: Problem, observers: Observers, x0: Vector, system: System | None
    ) -> None:
        self.system = system
        self._stop, self._problem, self._observers = stop, problem, observers
        self._most_iterations, self._most_evaluations = stop.budget()
        self.jac = traits.jac(problem)
        self.began, self.iterations, self.evaluations, self.gradients = clock(), 0, 0, 0
        self._x0 = confined(x0, problem.bounds)
        self.first: Point | None = None
        self.best = Point(x0.copy(), np.nan, x0 * np.nan)
        self.recent: deque[Point] = deque(maxlen=earlier_gradients(x0.size))
        self.passed: list[Point] = []
        """The lowest point after 1, 2, 4, … evaluations."""

    def value(self, x: Any, *_: Any) -> float:
        return self._at(x).f

    def gradient(self, x: Any, *_: Any) -> Vector:
        point = self._at(x)
        self.gradients, point.is_charged = self.gradients + (not point.is_charged), True
        return self.gradient_at(point).copy()

    def count(self, *_: Any, **__: Any) -> None:
        """The solver's callback, which counts an iteration and enforces the limits."""
        self.iterations += 1
        if self.iterations >= self._most_iterations:
            raise LimitReached(Status.max_iterations)
        self._check_time()  # An iteration need not evaluate anything, so time is checked here too.

    def estimate(self, *_: Any) -> None:
        """Stands in for `count` with COBYQA, which calls back after every evaluation.

        It takes 2n + 1 evaluations to begin, and then about one in each iteration.
        """
        beyond = self.evaluations - (2 * self._x0.size + 1)
        self.iterations = min(max(beyond, 0), self._most_iterations)

    def look_up(self, x: Any) -> Point:
        """The last evaluation if that was at x, or else one that is not counted."""
        x = np.array(x, float, ndmin=1)
        if x.shape != self.best.x.shape:
            raise InputError(f"the solver gave an x of shape {x.shape}, not {self.best.x.shape}.")
        if self.recent and x.tobytes() == self.recent[-1].x.tobytes():
            return self.recent[-1]
        if self.jac is not True:
            return Point(x, value_only(self._problem.fun(x.copy())), None)
        g = np.empty(x.size)
        return Point(x, evaluate(self._problem.fun, x, g), g)

    def gradient_at(self, point: Point) -> Vector:
        """The gradient at `point`, which is computed if need be but is not counted."""
        if point.g is None and callable(self.jac):
            point.g = np.empty(point.x.size)
            copy_gradient(self.jac(point.x.copy()), point.g)
        elif point.g is None:
            point.differences = differences = Differenced(self._problem.fun, self._problem.bounds)
            point.g, point.noise = differences(point.x)[1], differences.noise(point.x, point.f)
        return point.g

    def hidden_slope(self, point: Point) -> float:
        """The slope that noise or rounding may have hidden from the differences at `point`."""
        if not point.differences:
            return 0.0
        first_f, deadline = (self.first or point).f, self.began + self._stop.max_seconds
        tolerance = self._stop.stationarity_tol
        return point.differences.hidden_slope(point.x, point.f, first_f, tolerance, deadline)

    def first_f(self, may_call: bool) -> float:
        """The value of f at the start. If the solver began elsewhere, finding it takes a call."""
        if self.first and np.array_equal(self.first.x, self._x0):
            return self.first.f
        with suppress(Exception):  # The run never went there, so an error there is not its own.
            return self.look_up(self._x0).f if may_call else np.nan
        return np.nan

    def _check_time(self) -> None:
        if clock() - self.began >= self._stop.max_seconds:
            raise LimitReached(Status.time_limit)

    def _at(self, x: Any) -> Point:
        self._check_time()
        point = self.look_up(x)
        if self.recent and point is self.recent[-1]:
            return point
        self.evaluations += 1
        self.recent.append(point)
        x, f, box = point.x, point.f, self._problem.bounds
        self.first = self.first or point
        inside = not box or bool(((box.lower <= x) & (x <= box.upper)).all())
        if inside and (system := self.system):
            inside = system.is_feasible(x, system.excess_at(x))
        improved = inside and f == f and not f >= self.best.f
        if improved:
            self.best = point
        if self.evaluations & (self.evaluations - 1) == 0 and self.best not in self.passed[-1:]:
            self.passed.append(self.best)
        if self._observers.values:
            self._observers.values(np.array([f if inside else np.nan]))
        if watch := self._observers.evaluation:
            g = self.gradient_at(point) if self.jac else x * np.nan
            watch(Evaluation(x, f, g, np.nan, improved, self.iterations))
        if inside and f <= self._stop.target:
            raise LimitReached(Status.target if f > -np.inf else Status.unbounded)
        if self.evaluations >= self._most_evaluations:
            raise LimitReached(Status.max_evaluations)
        return point
