"""Solvers that run on the driver loop, and the engine that feeds it."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cache
from io import BufferedIOBase
from typing import Any

import numpy as np

from ..problems.interface.arithmetic import Matrix, Vector, clock
from ..problems.interface.compiler import compile_cached
from ..problems.interface.evaluation import evaluate
from ..problems.interface.formula import Native, native_form
from ..problems.interface.problem import Problem
from . import driver
from .engine import RESULT, Engine, Evaluation, Observers
from .hull import earlier_gradients, hull, hull_reals
from .run import Limits, Method, Progress, Run
from .solver import Solver
from .status import Status
from .storage import Storage

_RUN_VECTORS = 7  # the iterate, the trial and the best point, their gradients, and the start
_LOG_SIZE = 4096
_IN_PYTHON = Native(0, np.zeros(0))


class DrivenSolver(Solver):
    """A solver that is a `Method` for the driver loop."""

    @abstractmethod
    def method(self, problem: Problem, storage: Storage) -> Method:
        """Allocate the method's state. Every field must have the same type for any options."""

    @abstractmethod
    def reals(self, n: int) -> int:
        """About how many numbers the method keeps for `n` variables."""

    def recorded(self, name: str, method: Any) -> Vector:
        """One of `records`, read from the state that `method` built."""
        raise KeyError(name)

    def footprint(self, problem: Problem) -> int:
        n = problem.n
        vectors = _RUN_VECTORS + 2 * problem._bounded
        return 8 * (self.reals(n) + hull_reals(earlier_gradients(n), n) + vectors * n)

    def flops(self, problem: Problem) -> float:
        return 4.0 * (self.reals(problem.n) + _RUN_VECTORS * problem.n)

    def engine(self, problem: Problem, observers: Observers) -> Engine:
        return DrivenEngine(self, problem, observers, Storage())


class DrivenEngine(Engine):
    """Holds the state of a `DrivenSolver`, and evaluates for the loop when it cannot itself."""

    def __init__(
        self, solver: DrivenSolver, problem: Problem, observers: Observers, storage: Storage
    ) -> None:
        self._solver, self._fun, self._observers = solver, problem.fun, observers
        self._storage = storage
        self.run = _new_run(solver, problem, storage)
        self.method = self._method(problem)
        native = None if observers.evaluation else self._native_objective()
        self._objective = native or _IN_PYTHON
        tiny = native is not None and not native.fallible and problem.n + native.data.size < 2000
        self._batch = driver.Batch(
            starts=storage.reals(0, problem.n),
            seeds=storage.integers(0),
            results=np.zeros(0, RESULT),
            cursor=storage.scalars(driver.Cursor),
            log=np.zeros(_LOG_SIZE if observers.values else 0),
            stride=32 if tiny else 1,
        )
        self._logged = 0
        self._drive = self._loop()
        self.takes_many = native is not None and not observers.values

    def _method(self, problem: Problem) -> Method:
        return self._solver.method(problem, self._storage)

    def _native_objective(self) -> Native | None:
        return native_form(self._fun)

    def _loop(self) -> Callable[..., int]:
        state = (self.method, self.run, self._batch, self._objective)
        return _compiled_driver(type(self._solver).__name__, *state, 0.0, 0.0)

    def _evaluate(self) -> float:
        return evaluate(self._fun, self.run.trial_x, self.run.trial_g)

    def begin(self, starts: Matrix, seeds: Vector) -> None:
        # The compiled loop is called with no check of its arguments' types.
        starts, seeds = np.ascontiguousarray(starts, float), np.ascontiguousarray(seeds, np.int64)
        if starts.shape != (seeds.size, self.run.x.size):
            raise ValueError(f"{starts.shape} is not the shape of {seeds.size} starts")
        self.results = np.zeros(len(starts), RESULT)
        cursor = self._batch.cursor
        cursor.row, cursor.started, cursor.awaiting_value = 0, False, False
        self._batch = driver.Batch(starts, seeds, self.results, *self._batch[3:])
        self._logged = 0

    def advance(self, seconds: float) -> int:
        deadline = clock() + seconds
        run, watch = self.run, self._observers.evaluation
        state = (self.method, run, self._batch, self._objective)
        self._batch.cursor.awaiting_value = False  # it is still set if the objective raised
        reason = self._drive(*state, 0.0, deadline)
        while reason == driver.NEEDS_VALUE:
            f = self._evaluate()
            if watch:
                x, g, t = np.array(run.trial_x, float), np.array(run.trial_g, float), run.now.t
            reason = self._drive(*state, f, deadline)
            if watch:
                outcome = bool(run.now.accepted), int(run.now.iterations)
                watch(Evaluation(x, float(f), g, float(t), *outcome))
        self._empty_log()
        return len(self.results) if reason == driver.FINISHED else int(self._batch.cursor.row)

    def halt(self, status: Status) -> None:
        cursor = self._batch.cursor
        if cursor.started:
            self._empty_log()
            self.run.now.status, cursor.awaiting_value = status, True
            self._drive(self.method, self.run, self._batch, self._objective, 0.0, 0.0)

    def point(self) -> tuple[Vector, Vector]:
        return np.asarray(self.run.x, float), np.asarray(self.run.g, float)

    def recorded(self, name: str) -> Vector:
        if name not in self._solver.records:
            raise KeyError(name)
        return self._solver.recorded(name, self.method)

    def save(self, file: BufferedIOBase) -> bool:
        if not self._batch.cursor.started:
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
        self._batch.cursor.started = True
        self._logged = int(self.run.now.evaluations)

    def _empty_log(self) -> None:
        if self._observers.values:
            first, evaluations = self._logged % _LOG_SIZE, int(self.run.now.evaluations)
            self._observers.values(self._batch.log[first : first + evaluations - self._logged])
            self._logged = evaluations


def _new_run(solver: DrivenSolver, problem: Problem, storage: Storage) -> Run:
    x, g, trial_x, trial_g, best_x, best_g = (storage.reals(problem.n) for _ in range(6))
    lower, upper = problem.bounds or (storage.reals(0), storage.reals(0))
    limits = Limits(
        *solver.budget(),
        seconds=solver.max_seconds,
        target=solver.target,
        stationarity=solver.stationarity_tol,
        flops_per_iteration=solver.flops(problem),
    )
    kept = earlier_gradients(problem.n)
    recent = hull(x, g, lower, upper, solver.stationarity_radius, kept, storage)
    now = storage.scalars(Progress)
    return Run(now, x, g, trial_x, trial_g, best_x, best_g, lower, upper, recent, limits)


_DRIVERS: dict[Any, Callable[..., int]] = {}


def _compiled_driver(title: str, method: Method, *others: Any) -> Callable[..., int]:
    """The loop, compiled for this kind of method: once, for all problems and options."""
    kind = _kind(method)
    if kind not in _DRIVERS:
        import numba

        types = tuple(numba.typeof(argument) for argument in (method, *others))
        jit = numba.njit([types], cache=True, nogil=True, error_model="numpy", _nrt=False)
        dispatcher = compile_cached(
            driver.drive, jit, title=f"the solver {title}", variant=str(types), package=__package__
        )
        _keep(dispatcher)
        # Going straight to the entry point halves the cost of a call from Python.
        _DRIVERS[kind] = dispatcher.get_overload(types)
    return _DRIVERS[kind]


@cache
def _keep(dispatcher: Any) -> None:
    """Hold a reference, without which numba would free the machine code."""


def _kind(state: Any) -> Any:
    if isinstance(state, tuple):
        return type(state), *map(_kind, state)
    return (state.dtype, state.ndim) if isinstance(state, np.ndarray | np.record) else type(state)
