"""Solvers that run on the main loop, and the engine that feeds it."""

from abc import abstractmethod
from collections.abc import Callable
from io import BufferedIOBase
from typing import Any, ClassVar

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.status import Status
from ...kernels.arithmetic import clock
from ...kernels.native import Native
from ...kernels.storage import Storage
from ...kernels.stripes import for_vectors, is_long
from ...problems.interface import traits
from ...problems.interface.evaluation import evaluate, sparing_the_heap
from ...problems.interface.formula import Formula, native_form
from ...problems.interface.problem import Problem
from ..certificate.hull import earlier_gradients, hull, hull_reals
from ..certificate.reconstructed import reconstructing
from ..certificate.scales import scales
from . import main_loop
from .engine import NO_RESULTS, RESULT, Engine, Evaluation, Observers, are_alike
from .machine_code import compiled_loop, loop_at_once
from .run import Limits, Method, Progress, Run
from .solver import Solver

# A run keeps the iterate, the trial and the best point, their gradients, and the start.
_RUN_VECTORS = 7
_LOG_SIZE = 4096
_IN_PYTHON = Native(0, np.zeros(0))


class LoopSolver(Solver):
    """A solver that is a `Method` for the main loop."""

    is_same_in_python: ClassVar[bool] = False
    """Whether its kernels are tested to give the same bits uncompiled. A power or a log may not."""

    @abstractmethod
    def method(self, problem: Problem, storage: Storage) -> Method:
        """Allocate the method's state, from the problem's size and bounds alone.

        Every field must have the same type for any options.
        """

    @abstractmethod
    def reals(self, n: int) -> int:
        """About how many numbers the method keeps for `n` variables."""

    def recorded(self, name: str, method: Any) -> Vector:
        """One of `records`, read from the state that `method` built."""
        raise KeyError(name)

    def inverse_hessian(self, method: Any) -> Any:
        """The approximation of the inverse Hessian in the state that `method` built, if any."""
        return None

    def pairs(self) -> int:
        """The most pairs (s, y) that the method keeps, or 0 if it does not implement `changes`."""
        return 0

    def changes(self, method: Any) -> Matrix:
        """The matrix whose rows hold the method's changes y in the gradient.

        With long vectors, the hull rebuilds its gradients from these in place of copying them. See
        `Progress.change`.
        """
        raise NotImplementedError

    def footprint(self, problem: Problem) -> int:
        n = problem.n
        # A Python objective takes a copy of x, and makes a gradient of its own.
        in_python = not isinstance(problem.fun, Formula)
        vectors = _RUN_VECTORS + (2 if traits.is_bounded(problem) else 0) + (2 if in_python else 0)
        if self.stationarity_tol > 0:
            vectors += 1  # The test of stationarity keeps the first gradient.
        # Memory that is never written costs nothing. That holds for the pairs beyond the run's
        # limits, and as a rule for the copies of a hull that rebuilds its gradients.
        vectors -= 2 * max(self.pairs() - min(self.budget()), 0)
        hull = 0 if self.pairs() and is_long(n) else hull_reals(earlier_gradients(n), n)
        return 8 * (self.reals(n) + hull + vectors * n)

    def engine(self, problem: Problem, observers: Observers) -> Engine:
        return LoopEngine(self, problem, observers, Storage())


class LoopEngine(Engine):
    """Holds the state of a `LoopSolver`, and evaluates for the loop when it cannot itself."""

    _is_plain = True
    """False in a subclass that evaluates in its own way, with state of its own.

    Such an engine cannot call a compiled objective directly, take many starts at once, or switch
    problems.
    """

    def __init__(
        self, solver: LoopSolver, problem: Problem, observers: Observers, storage: Storage
    ) -> None:
        self._solver, self._observers, self._storage = solver, observers, storage
        self.run = _new_run(solver, problem, storage)
        self.method = self._method(problem)
        if solver.pairs() and is_long(problem.n):
            recent = reconstructing(self.run.hull, solver.changes(self.method), storage)
            self.run = self.run._replace(hull=recent)
        # A single start is written where it will be tried, so the loop's state stays the same.
        self._single = main_loop.Group(
            starts=self.run.trial_x[None],
            seeds=storage.integers(1),
            results=np.zeros(1, RESULT),
            cursor=storage.scalars(main_loop.Cursor),
            log=np.zeros(_LOG_SIZE if observers.values and not observers.singly else 0),
        )
        self._status = self._single.results["status"]
        self.takes_many = self._is_plain and not (observers.singly or observers.evaluation)
        self._set_problem(problem)
        self._set_group(self._single)
        self._proceed = self._loop()

    def _set_problem(self, problem: Problem) -> None:
        self._problem, self._fun, n = problem, problem.fun, problem.n
        self._python_fun = sparing_the_heap(problem.fun, n)
        is_watched = self._observers.evaluation or self._observers.singly
        native = native_form(self._fun) if self._is_plain and not is_watched else None
        tiny = native is not None and not native.fallible and n + native.data.size < 2000
        self._objective, self._stride = native or _IN_PYTHON, 32 if tiny else 1
        self.is_compiled = native is not None

    def _set_group(self, group: main_loop.Group) -> None:
        self._group, self.results = group, group.results
        self._state = (self.method, self.run, group, self._objective, self._stride)

    def switch(self, problem: Problem) -> bool:
        if not (self._is_plain and are_alike(problem, self._problem)):
            return False
        objective = self._objective
        self._set_problem(problem)
        if self._objective is not objective:
            self._set_group(self._single)
        return True

    def _method(self, problem: Problem) -> Method:
        return self._solver.method(problem, self._storage)

    def _loop(self) -> Callable[..., int]:
        solver, is_short = self._solver, not is_long(self.run.x.size)
        at_once = self._observers.may_start_in_python and solver.is_same_in_python and is_short
        return (loop_at_once if at_once else compiled_loop)(type(solver), self._state)

    def _evaluate(self) -> float:
        return evaluate(self._python_fun, self.run.trial_x, self.run.trial_g)

    def begin(self, starts: Matrix, seeds: Vector) -> None:
        single = self._single
        cursor = single.cursor
        cursor.row, cursor.started, cursor.logged = 0, False, 0
        # The compiled loop is called with no check of its arguments' types.
        if starts.shape != (len(seeds), self.run.x.size):
            raise ValueError(f"{starts.shape} is not the shape of {len(seeds)} starts")
        if len(seeds) == 1:
            single.starts[:], single.seeds[:], self._status[0] = starts, seeds, 0
            if self._group is not single:
                self._set_group(single)
        else:
            many = np.ascontiguousarray(starts, float), np.ascontiguousarray(seeds, np.int64)
            self._set_group(
                main_loop.Group(*many, np.zeros(len(seeds), RESULT), cursor, single.log)
            )

    def single_out(self) -> Vector:
        starts, seeds, results, cursor, log = self._group
        if len(results) == 1:
            return NO_RESULTS
        self._empty_log()
        row, cursor.row = int(cursor.row), 0
        rows = slice(row, row + 1)
        self._set_group(main_loop.Group(starts[rows], seeds[rows], results[rows], cursor, log))
        return results[:row]

    def advance(self, seconds: float) -> int:
        deadline = clock() + seconds
        state, run, watch = self._state, self.run, self._observers.evaluation
        self._group.cursor.awaiting_value = False  # This is still set if the objective raised.
        reason = self._proceed(state, 0.0, deadline)
        while reason != main_loop.FINISHED:
            if reason == main_loop.PAUSED:
                if clock() >= deadline:
                    break
                self._empty_log()
                reason = self._proceed(state, 0.0, deadline)
                continue
            f = self._evaluate()
            if self._observers.singly and self._observers.values:
                self._observers.values(np.array([f], float))
            if watch:
                x, g, t = np.array(run.trial_x, float), np.array(run.trial_g, float), run.now.t
            reason = self._proceed(state, f, deadline)
            if watch:
                outcome = bool(run.now.accepted), int(run.now.iterations)
                watch(Evaluation(x, float(f), g, float(t), *outcome))
        self._empty_log()
        return len(self.results) if reason == main_loop.FINISHED else int(self._group.cursor.row)

    def moment(self) -> tuple[float, Vector]:
        return clock() - float(self.run.now.began), self.run.trial_x

    def halt(self, status: Status) -> None:
        cursor = self._group.cursor
        if cursor.started:
            self._empty_log()
            self.run.now.status, cursor.awaiting_value = status, True
            self._proceed(self._state, 0.0, 0.0)

    def point(self) -> tuple[Vector, Vector]:
        return np.asarray(self.run.x, float), np.asarray(self.run.g, float)

    def current_f(self) -> float:
        return float(self.run.now.f) if self._group.cursor.started else np.nan

    def recorded(self, name: str) -> Vector:
        if name not in self._solver.records:
            raise KeyError(name)
        return self._solver.recorded(name, self.method)

    def inverse_hessian(self) -> Any:
        return self._solver.inverse_hessian(self.method) if self.run.x.dtype == float else None

    def save(self, file: BufferedIOBase) -> bool:
        if not self._group.cursor.started:
            return False
        # Clocks differ between machines, so the saved state has the time relative to now.
        time = clock()
        self.run.now.began -= time
        try:
            self._storage.save((self.method, self.run), file)
        finally:
            self.run.now.began += time
        return True

    def load(self, file: BufferedIOBase) -> None:
        self._storage.load((self.method, self.run), file)
        self.run.now.began += clock()
        self._group.cursor.started = True

    def _empty_log(self) -> None:
        if self._observers.values and not self._observers.singly:
            _, _, _, cursor, log = self._group
            values, cursor.logged = log[: cursor.logged], 0
            self._observers.values(values)


def _new_run(solver: LoopSolver, problem: Problem, storage: Storage) -> Run:
    x, g, trial_x, trial_g, best_x, best_g = map(storage.reals, [problem.n] * 6)
    lower, upper = problem.bounds or [storage.reals(0)] * 2
    limits = Limits(
        *solver.budget(),
        seconds=float(solver.max_seconds),
        target=float(solver.target),
        stationarity=float(solver.stationarity_tol),
        flops_per_iteration=4.0 * (solver.reals(problem.n) + _RUN_VECTORS * problem.n),
    )
    kept = earlier_gradients(problem.n)
    recent = hull(x, g, lower, upper, float(solver.stationarity_radius), kept, storage)
    sizes = scales(limits.stationarity, recent.radius, problem.n, storage)
    now = storage.scalars(Progress)
    stripes = for_vectors(problem.n, storage)
    points = x, g, trial_x, trial_g, best_x, best_g
    return Run(now, *points, lower, upper, recent, sizes, limits, stripes)
