"""One run made of several solvers' runs, each from the lowest point so far.

The stages are ordinary engines, so nothing new is compiled, and a stage that is never reached costs
nothing. Every decision is taken at a fixed count of evaluations, never by the clock.
"""

from collections.abc import Sequence
from dataclasses import replace
from io import BufferedIOBase
from typing import NamedTuple

import numpy as np

from ...kernels.arithmetic import INFINITY, Matrix, Vector, clock
from ...kernels.storage import Scalars, Storage
from ...problems.interface.problem import Problem
from ..loop.engine import RESULT, Engine, Evaluation, Observers, are_alike
from ..loop.loop_solver import LoopEngine
from ..loop.solver import Solver, Stop
from ..status import Status

_LOOK = 32
"""Evaluations between looks at a stage: a multiple of what an engine does in its shortest slice."""
_SHAKES = [0.0, 1e-7, 1e-4, 1e-2]
"""How far starts are moved, in turn, relative to x. The run ends when none gains anything."""
# Falls in f, as multiples of stationarity_tol and of the size of f.
_SETTLED, _FRUITLESS, _STALLED = 1e-2, 1e-3, 1e-6
_ROUNDING = 1e-14


class Stage(NamedTuple):
    solver: Solver
    patience: int
    """Iterations without progress after which it is given up."""
    evaluations: float = INFINITY
    """It hands over after this many, unless its gradients are shrinking, as where f is smooth."""
    spare: bool = False
    """Whether it is left out once there is a certificate, and has no say in when to stop."""


class Schedule(NamedTuple):
    """The `opening` stages are run once, and then the `cycle` for as long as it gains anything."""

    opening: Sequence[Stage]
    cycle: Sequence[Stage]

    def stage(self, index: int) -> Stage:
        later = index - len(self.opening)
        return self.opening[index] if later < 0 else self.cycle[later % len(self.cycle)]


class Tally(Scalars):
    seed: int
    began: float
    unit: float
    """The size below which f counts as 0: 1, or its size at the first look if that is less."""

    # Of the stages that have ended.
    stages: int
    fruitless: int
    stuck: int
    """How many in a row have failed or gained nothing."""
    iterations: int
    evaluations: int
    f: float
    stationarity: float
    leeway: float
    """How far from the lowest point its certificate still holds."""

    # Of the stage under way: f when each of two windows opened, and when they close.
    started: bool
    recent_f: float
    recent_until: int
    earlier_f: float
    earlier_until: int
    # Its least stationarity, now and half a turn ago, and when they are next compared.
    least: float
    least_before: float
    compare_at: float


class StagedEngine(Engine):
    """Follows a `Schedule` within the limits of `stop`."""

    def __init__(
        self, stop: Stop, schedule: Schedule, problem: Problem, observers: Observers
    ) -> None:
        self._stop, self._schedule, self._problem, self._storage = (
            stop,
            schedule,
            problem,
            Storage(),
        )
        self._watch = observers.evaluation
        self._observers = replace(observers, evaluation=self._watch and self._pass_on)
        self._tally = self._storage.scalars(Tally)
        self._x, self._g = self._storage.reals(problem.n), self._storage.reals(problem.n)
        # A stage uses half of the radius, so that its certificate serves for a lower point nearby.
        self._leeway = stop.stationarity_radius / 2
        self._built: tuple[Solver, int, int] | None = None
        """The solver of the stage whose engine is held, and the work that was done before it."""
        self._build()

    def switch(self, problem: Problem) -> bool:
        old = self._problem
        if problem.smoothing or old.smoothing or not are_alike(problem, old):  # another schedule
            return False
        if self._built and not self._engine.switch(problem):
            self._built = None
        self._problem = problem
        return True

    def begin(self, starts: Matrix, seeds: Vector) -> None:
        tally = self._tally
        (self._x[:],), (tally.seed,) = starts, seeds
        tally.stages = tally.fruitless = tally.stuck = tally.iterations = tally.evaluations = 0
        tally.began, tally.unit, tally.f, tally.stationarity = clock(), 1.0, np.nan, np.nan
        self.results = np.zeros(1, RESULT)
        self._set_out()

    def advance(self, seconds: float) -> int:
        deadline, tally = clock() + seconds, self._tally
        while not self.results["status"][0]:
            if self._built is None:
                self._begin_stage()
            ended, tally.started = self._engine.advance(0), True
            time = clock()
            if ended or self._has_had_its_turn():
                self._engine.halt(Status.stalled)
                self._hand_over()
            elif time - tally.began >= self._stop.max_seconds:
                self.halt(Status.time_limit)
            elif time >= deadline:
                return 0
        return 1

    def halt(self, status: Status) -> None:
        if self._built is None:  # it was interrupted while compiling the next stage
            self._finish(status)
        elif not self.results["status"][0]:
            self._engine.halt(status)
            self._finish(self._take_in() or status)

    def point(self) -> tuple[Vector, Vector]:
        return self._x, self._g

    def save(self, file: BufferedIOBase) -> bool:
        tally, time = self._tally, clock()
        tally.began -= time  # clocks differ between machines
        try:
            self._storage.save((tally, self._x, self._g), file)
        finally:
            tally.began += time
        return not tally.started or self._engine.save(file)

    def load(self, file: BufferedIOBase) -> None:
        self._storage.load((self._tally, self._x, self._g), file)
        self._tally.began += clock()
        self._begin_stage()
        if self._tally.started:
            self._engine.load(file)

    def _pass_on(self, seen: Evaluation) -> None:
        assert self._watch
        self._watch(seen._replace(iterations=seen.iterations + int(self._tally.iterations)))

    def _build(self) -> None:
        """Hold the engine for the present stage, with what is left of the budget."""
        stop, tally = self._stop, self._tally
        solver = self._schedule.stage(tally.stages).solver
        wanted = solver, int(tally.iterations), int(tally.evaluations)
        if wanted == self._built:
            return
        iterations, evaluations = stop.budget()
        limits = {
            "max_iterations": iterations - wanted[1],
            "max_evaluations": evaluations - wanted[2],
            "target": stop.target,
            "stationarity_tol": stop.stationarity_tol,
            "stationarity_radius": stop.stationarity_radius - self._leeway,
        }
        time, self._built = clock(), None
        vars(self).pop("_engine", None)  # two need not fit in memory at once
        self._engine = solver.model_copy(update=limits).engine(self._problem, self._observers)
        self._built = wanted
        tally.began += clock() - time  # compiling is no part of a run

    def _begin_stage(self) -> None:
        self._build()
        tally, start = self._tally, self._x
        shake = _SHAKES[max(tally.stuck - 1, 0) % len(_SHAKES)]
        if shake and not self._schedule.stage(tally.stages).spare:
            # Almost every point is off the kinks, and breaks the ties that symmetry keeps up.
            random = np.random.default_rng([int(tally.seed) % 2**63, int(tally.stages)])
            sizes = shake * np.maximum(abs(start), 1.0)
            start = start + sizes * random.standard_normal(start.size)
        self._engine.begin(start[None], np.array([tally.seed]))
        if isinstance(self._engine, LoopEngine):
            self._engine.run.now.deferred = True

    def _set_out(self) -> None:
        tally = self._tally
        while self._schedule.stage(tally.stages).spare and self._is_certified():
            tally.stages += 1
        tally.started = False
        tally.recent_f = tally.earlier_f = INFINITY
        tally.recent_until = tally.earlier_until = 0
        tally.least = tally.least_before = INFINITY
        tally.compare_at = self._schedule.stage(tally.stages).evaluations / 2
        self._begin_stage()

    def _is_small(self, fall: float, share: float, f: float) -> bool:
        tolerance = share * self._stop.stationarity_tol
        return fall <= max(tolerance * max(abs(f), self._tally.unit), _ROUNDING * abs(f))

    def _has_had_its_turn(self) -> bool:
        """Look at the stage's progress, and decide whether it may yet end on a certificate.

        A certificate allows an error in f of about the radius times the gradient. So it has to wait
        until f has settled.
        """
        if not isinstance(self._engine, LoopEngine) or self._engine.run.now.evaluations % _LOOK:
            return False
        now, tally = self._engine.run.now, self._tally
        stage, f = self._schedule.stage(tally.stages), float(min(now.f, now.best_f))
        if tally.evaluations + now.evaluations == _LOOK:
            tally.unit = min(abs(f), 1.0)
        if now.iterations >= tally.recent_until:
            now.deferred = not self._is_small(tally.recent_f - f, _SETTLED, f)
            tally.recent_f, tally.recent_until = f, now.iterations + max(10, now.iterations // 10)
        if now.iterations >= tally.earlier_until:
            if self._is_small(tally.earlier_f - f, _STALLED, f):
                return True
            tally.earlier_f, tally.earlier_until = f, now.iterations + stage.patience
        tally.least = min(tally.least, now.stationarity)
        if now.evaluations < tally.compare_at:
            return False
        shrinking, tally.least_before = tally.least < tally.least_before / 2, tally.least
        tally.compare_at += stage.evaluations / 2
        return bool(now.evaluations >= stage.evaluations and not shrinking)

    def _take_in(self) -> Status | None:
        """Add the stage that has ended to the tally. Returns the run's status, if it has one."""
        tally, row = self._tally, self._engine.results[0]
        status, f, first = Status(row["status"]), float(row["f"]), tally.stages == 0
        if status == Status.pending:
            return None
        stage = self._schedule.stage(tally.stages)
        tally.stages += 1
        tally.iterations += row["iterations"]
        tally.evaluations += row["evaluations"]
        broken = status == Status.non_finite and np.isnan(row["stationarity"])
        if not stage.spare:
            gained = first or not (broken or self._is_small(tally.f - f, _FRUITLESS, f))
            tally.fruitless = 0 if gained else tally.fruitless + 1
            tally.stuck = (
                0 if gained and row["evaluations"] >= stage.evaluations else tally.stuck + 1
            )
        if broken and not first:
            return None
        self._keep_lower(f, float(row["stationarity"]), first)
        if status in (Status.target, Status.unbounded) or broken:
            return status
        # A stage that jams on a kink may have a certificate while f can still fall a good deal.
        moving = isinstance(self._engine, LoopEngine) and self._engine.run.now.accepted
        settled = (status == Status.stationary and moving) or tally.fruitless > 0
        return Status.stationary if self._is_certified() and settled else None

    def _keep_lower(self, f: float, stationarity: float, first: bool) -> None:
        """Keep the lower of the stage's point and the tally's, with its better certificate."""
        tally, (x, g) = self._tally, self._engine.point()
        own, other = (tally.stationarity, tally.leeway), (stationarity, self._leeway)
        lower, higher = self._x, x
        # A certificate on a bound does not hold beside it, and is worth the last digits of f.
        certifies = stationarity <= self._stop.stationarity_tol < tally.stationarity
        bounded = self._problem.bounds is not None
        close = bounded and certifies and self._is_small(f - tally.f, _FRUITLESS, f)
        if takes_over := first or f < tally.f or close:
            own, other, lower, higher = other, own, higher, lower
        leeway = other[1] - float(np.linalg.norm(higher - lower))
        sides = self._problem.bounds or ()
        released = any(((higher == side) & (lower != side)).any() for side in sides)
        if other[0] < own[0] and leeway >= 0 and not released:
            own = other[0], leeway
        tally.stationarity, tally.leeway = own
        if takes_over:
            self._x[:], self._g[:], tally.f = x, g, f

    def _is_certified(self) -> bool:
        tolerance = self._stop.stationarity_tol
        return bool(tolerance > 0 and self._tally.stationarity <= tolerance)

    def _hand_over(self) -> None:
        status, tally = self._take_in(), self._tally
        iterations, evaluations = self._stop.budget()
        over = not self._schedule.cycle and tally.stages == len(self._schedule.opening)
        if status:
            self._finish(status)
        elif tally.iterations >= iterations:
            self._finish(Status.max_iterations)
        elif tally.evaluations >= evaluations:
            self._finish(Status.max_evaluations)
        elif over or tally.fruitless >= len(_SHAKES):
            self._finish(Status.stalled)
        elif clock() - tally.began >= self._stop.max_seconds:
            self._finish(Status.time_limit)
        else:
            self._set_out()

    def _finish(self, status: Status) -> None:
        tally = self._tally
        if self._is_certified() and status not in (Status.target, Status.unbounded):
            status = Status.stationary
        counts = tally.iterations, tally.evaluations
        self.results[0] = (tally.f, tally.stationarity, *counts, clock() - tally.began, status)
