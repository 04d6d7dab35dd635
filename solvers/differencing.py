"""Running a solver that needs gradients on differences of f."""

import pickle
from dataclasses import replace
from io import BufferedIOBase
from math import inf
from typing import Any

import numpy as np

from ..base.arrays import Matrix, Vector
from ..base.status import Status
from ..kernels.arithmetic import clock
from ..problems.interface import traits
from ..problems.interface.evaluation import value_only
from ..problems.interface.problem import Problem
from .differences import Calibration, Differenced, OutOfCalls
from .loop.engine import Engine, Observers
from .loop.search import ScaleFreeSolver
from .loop.solver import Solver

_HIDDEN = (
    "Rounding or noise in f hides a gradient of this size from differences. Pass jac, or set a "
    "longer step with eps."
)


class DifferencingEngine(Engine):
    """Runs a solver on differences. Its evaluations, and its history, count every call of `fun`."""

    _differences: Differenced
    _notified: int
    _is_concluded = False

    def __init__(
        self, solver: Solver, problem: Problem, observers: Observers, step: float | None
    ) -> None:
        def observed(x: Vector) -> Any:
            self._latest = x.copy() if observers.singly else x  # `fun` may change x.
            value = np.nan  # If `fun` raises, the call still counts, and the history gets this NaN.
            try:
                value = problem.fun(x)
            finally:
                if observers.values and not self._is_constrained:
                    observers.values(np.array([value_only(value)]))
            return value

        def feasible(values: Vector) -> None:
            """Pass on the solver's values under constraints, since only it knows what is feasible.

            Each value is preceded by a NaN for every call that its gradient took.
            """
            assert observers.values
            told, self._notified = self._notified, self._differences.calibration.calls
            observers.values(np.append(np.full(self._notified - told - 1, np.nan), values))

        self._is_constrained, self._notified = traits.is_constrained(problem), 0
        tell = feasible if self._is_constrained and observers.values else None
        self._notify, self._seconds = tell, solver.max_seconds
        self._tolerance: float | None = solver.stationarity_tol
        self._differences = Differenced(
            observed,
            problem.bounds,
            solver.max_evaluations or inf,
            step,
            isinstance(solver, ScaleFreeSolver),
        )
        differenced = traits.with_objective(problem, self._differences)
        self._engine = solver.engine(differenced, replace(observers, values=tell))

    @property
    def calibration(self) -> Calibration:
        return self._differences.calibration

    def begin(self, starts: Matrix, seeds: Vector) -> None:
        self._differences.calibration, self.advice, self._notified = Calibration(), None, 0
        self._engine.begin(starts, seeds)
        self.results, self._is_concluded = self._engine.results.copy(), False

    def advance(self, seconds: float) -> int:
        try:
            if not self._engine.advance(seconds):
                return 0
        except OutOfCalls:
            self._engine.halt(Status.max_evaluations)
        self._conclude(self._seconds)
        return 1

    def moment(self) -> tuple[float, Vector]:
        seconds, x = self._engine.moment()
        return seconds, x if self._is_constrained else self._latest

    def halt(self, status: Status) -> None:
        self._engine.halt(status)
        self._conclude(0.0 if status == Status.time_limit else self._seconds)

    def _conclude(self, seconds: float) -> None:
        """Add what rounding or noise hides to the certificate. The whole run may take `seconds`."""
        if self._is_concluded:  # Doing it again would take more calls.
            return
        self.results, self.advice = self._engine.results.copy(), self._engine.advice
        row, calibration = self.results[0], self._differences.calibration
        noise = self._differences.noise(self.point()[0], row["f"])
        row["stationarity"] += noise
        is_hidden = row["stationarity"] > (self._tolerance or inf) or calibration.is_blurred(noise)
        if row["status"] == Status.stationary:
            status = Status.stalled if is_hidden else self._confirm(seconds - row["seconds"])
            row["status"], row["solver_success"] = status, status.success
            if status == Status.stalled:
                self.advice = _HIDDEN
        row["evaluations"], row["gradient_evaluations"] = calibration.calls, 0
        self._is_concluded = True

    def _confirm(self, seconds: float) -> Status:
        """Spend up to `seconds` on finding whether the certificate rests on noise or rounding."""
        row, x, began = self.results[0], self.point()[0], clock()
        try:
            hidden = self._differences.hidden_slope(
                x, row["f"], row["first_f"], self._tolerance, began + seconds
            )
            row["stationarity"] += hidden
            status = Status.stalled if hidden else Status.stationary
        except OutOfCalls:
            status = Status.time_limit if clock() >= began + seconds else Status.max_evaluations
        row["seconds"] += clock() - began
        if self._notify and self._differences.calibration.calls > self._notified:
            self._notify(np.array([np.nan]))
        return status

    def current_f(self) -> float:
        return self._engine.current_f()

    def point(self) -> tuple[Vector, Vector]:
        return self._engine.point()

    def recorded(self, name: str) -> Vector:
        return self._engine.recorded(name)

    def inverse_hessian(self) -> Any:
        return self._engine.inverse_hessian()

    def save(self, file: BufferedIOBase) -> bool:
        pickle.dump(self._differences.calibration, file)
        return self._engine.save(file)

    def load(self, file: BufferedIOBase) -> None:
        self._differences.calibration = pickle.load(file)
        self._notified = self._differences.calibration.calls
        self._engine.load(file)
