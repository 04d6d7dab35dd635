"""`auto` with no gradient: it measures the noise, and then takes differences or runs CMA-ES."""

import math
import pickle
from io import BufferedIOBase
from typing import Any

from ..base.arrays import Matrix, Vector
from ..base.status import Status
from ..kernels.arithmetic import clock
from ..problems.interface.problem import Problem
from .differences import SINGLE
from .differencing import DifferencingEngine
from .loop.engine import Engine, Observers
from .loop.solver import Solver
from .values.engine import EvolutionEngine

MOST_VARIABLES = 200  # Above this, CMA-ES is too slow to be of use.
FEWEST_GRADIENTS = 20  # With calls for fewer gradients than this, none can be spared.
_ROUGHEST = 1e-4  # Differences are not tried if the noise is over this share of f.
# Differences give way after so many calls for each variable, under noise or beside a region of NaN.
_UNDER_NOISE, _NOT_FINITE = 100, 5
_GAVE_UP = (Status.stalled, Status.non_finite, Status.line_search_failed, Status.not_descent)


class NoiseAwareEngine(Engine):
    """The stages are "measuring", "differences" and "evolution". A run may skip the second."""

    def __init__(self, solver: Solver, problem: Problem, observers: Observers) -> None:
        # The evolution counts the calls of both, so it keeps to the limits by itself.
        self._evolution = EvolutionEngine(solver, problem, observers)
        self._differences = DifferencingEngine(solver, problem, observers, None)
        self._n = problem.n

    @property
    def _engine(self) -> Engine:
        return self._differences if self._stage == "differences" else self._evolution

    def begin(self, starts: Matrix, seeds: Vector) -> None:
        self._given, self._stage = (starts.copy(), seeds.copy()), "measuring"
        self._evolution.begin(starts, seeds)
        self.results, self.advice = self._evolution.results, None

    def advance(self, seconds: float) -> int:
        deadline = clock() + seconds
        while True:
            has_ended = self._engine.advance(0)
            if self._stage == "measuring" and not has_ended:
                self._choose()
            elif self._stage == "differences" and self._gives_way(bool(has_ended)):
                has_ended = self._turn_to_evolution()
            if has_ended or clock() >= deadline:
                self.results, self.advice = self._engine.results, self._engine.advice
                return int(has_ended)

    def _choose(self) -> None:
        """Once the noise at the start is known, go on with the method that suits it."""
        if not (state := self._evolution.state).probe:
            share = state.noise / abs(state.measured_at or state.noise or 1)
            self._stage = "evolution" if share > _ROUGHEST else "differences"
            if self._stage == "differences":
                self._differences.begin(*self._given)
                calibration = self._differences.calibration
                calibration.calls = self._evolution.seen.evaluations
                calibration.epsilon = max(share, calibration.epsilon)

    def _gives_way(self, has_ended: bool) -> bool:
        calibration, is_noisy = self._differences.calibration, self._evolution.state.noise > 0
        is_hemmed_in = calibration.not_finite > _NOT_FINITE * (self._n + 1)
        if not has_ended:
            return is_hemmed_in or (is_noisy and calibration.calls > _UNDER_NOISE * (self._n + 1))
        status = self._differences.results["status"][0]
        if status == Status.stationary:
            # Noisy gradients cancel by chance. Single precision has been allowed for.
            return is_noisy and not (calibration.may_be_single and calibration.epsilon >= SINGLE)
        return status in _GAVE_UP and (is_noisy or calibration.not_finite > 0)

    def _turn_to_evolution(self) -> int:
        self._differences.halt(Status.stalled)
        row, (x, _) = self._differences.results[0], self._differences.point()
        counts = int(row["evaluations"]), int(row["iterations"])
        self._evolution.go_on_from(x.copy(), float(row["f"]), *counts)
        self._stage = "evolution"
        return int(self._evolution.is_at_a_limit())

    def halt(self, status: Status) -> None:
        self._engine.halt(status)
        self.results, self.advice = self._engine.results, self._engine.advice

    def point(self) -> tuple[Vector, Vector]:
        return self._engine.point()

    def current_f(self) -> float:
        return self._engine.current_f() if hasattr(self, "_stage") else math.nan

    def moment(self) -> tuple[float, Vector]:
        return self._engine.moment()

    def recorded(self, name: str) -> Vector:
        return (self._evolution if name == "noise" else self._engine).recorded(name)

    def inverse_hessian(self) -> Any:
        return self._engine.inverse_hessian()

    def save(self, file: BufferedIOBase) -> bool:
        pickle.dump(self._stage, file)
        self._evolution.save(file)
        return self._differences.save(file) if self._stage == "differences" else True

    def load(self, file: BufferedIOBase) -> None:
        self._stage = pickle.load(file)
        self._evolution.load(file)
        if self._stage == "differences":
            self._differences.begin(*self._given)
            self._differences.load(file)
