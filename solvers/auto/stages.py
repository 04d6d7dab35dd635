"""The bookkeeping of `auto`: whose turn it is, and how far that stage has come.

Every decision is taken at a fixed count of evaluations, never by the clock.
"""

from dataclasses import dataclass
from io import BufferedIOBase
from typing import cast

import numpy as np

from ...base.arrays import Vector, norm
from ...base.status import Status
from ...kernels.arithmetic import clock
from ...problems.interface import traits
from ...problems.interface.problem import Problem
from ..certificate.corners import Corners
from ..certificate.model import inward
from ..loop.engine import Observers
from ..loop.loop_solver import LoopEngine
from ..loop.solver import NEVER, TOLERANCE, Solver
from ..methods.bundle import Bundle, BundleEngine
from ..steps.bundle_steps import BundleSteps, Criteria
from . import rules
from .rescaled import Units, rescaled, units
from .trials import Trial
from .walks import Momentum, Signs

_OVER = Status.stalled  # A stage returns this at the end of its turn.


@dataclass
class Turn:
    """The progress of the stage whose turn it is. Its gains are judged a window at a time."""

    number: int
    evaluations: int
    """The run's evaluations before this turn. `work` is the bundle method's work before it."""
    work: float
    trial: Trial | None = None
    corners: Corners | None = None
    walk: Signs | Momentum | None = None
    # The present window closes once the run has made `window_end` evaluations, and the stage's
    # solver `iterations` iterations.
    window_end: float = 0
    iterations: int = 0
    # These are the stage's lowest f and shortest gradient, and what the two were when the present
    # window opened.
    lowest: float = np.inf
    slope: float = np.inf
    f: float = np.inf
    slope_before: float = np.inf
    level: int = 0
    """How many values of f in a row have differed from the iterate's by rounding alone."""


@dataclass
class StagedState:
    """What `auto` keeps from turn to turn. `fruitless` counts cycles in a row with no gain."""

    bundle: BundleSteps
    turn: Turn
    cycle_f: float = np.inf
    """The lowest value when the present cycle began."""
    fruitless: int = 0
    held: tuple[Solver, Units] | None = None
    """The solver whose run can go on in its next turn, and the units that it sees."""


class StagedEngine(BundleEngine):
    """Gives each stage of the `rules` its turn. A compiled solver runs one evaluation at a time."""

    state: StagedState

    def __init__(self, stop: Bundle, problem: Problem, observers: Observers) -> None:
        super().__init__(stop, problem, observers)
        self._opening, self._cycle = rules.schedule(problem)

    def _initialise(self) -> None:
        self.state = StagedState(BundleSteps(self.seen, self._box), Turn(0, 1, 0.0))

    def go_on_from(self, known: list[tuple[Vector, float, Vector]]) -> None:
        """After `begin`, take over evaluations that were made elsewhere. The first is the start."""
        for x, f, g in known:
            self.seen.add(x, f, g)
        with np.errstate(all="ignore"):
            self._initialise()
        if not self.seen.steepest.any():
            self.certify(0.0)

    def _stage(self) -> tuple[rules.Stage, int]:
        """The present stage, and how many cycles have been completed."""
        if (number := self.state.turn.number) < len(self._opening):
            return self._opening[number], 0
        cycles, place = divmod(number - len(self._opening), len(self._cycle))
        return self._cycle[place], cycles

    def _criteria(self) -> Criteria:
        """A tolerance that is tighter than the default sets the accuracy only while f falls."""
        least = TOLERANCE if self.state.fruitless else 0.0
        return Criteria.of(self._stop, traits.is_convex(self._problem), least)

    def _step(self) -> Status | None:
        (method, evaluations, *_), cycles = self._stage()
        spent = (self.seen.evaluations - self.state.turn.evaluations) / (evaluations * 2.0**cycles)
        if isinstance(method, Solver):
            status = self._solver_step(method, spent)
        elif isinstance(method, type):
            status = self._walk_step(method, evaluations * 2.0**cycles)
        elif method == "corners":
            status = self._corner_step(evaluations)
        elif method == "probes" and not self.state.bundle.probing:
            status = _OVER
        else:
            status = self._bundle_step(spent, 2.0**cycles * rules.BUNDLE_WORK, method)
        state, trial = self.state, self.state.turn.trial
        if (
            trial
            and not status
            and self.latest
            and trial.lags(self.seen, state.bundle, self.latest)
        ):
            status, state.held = _OVER, None
        return self._hand_over() if status == _OVER else status

    def _bundle_step(self, spent: float, work: float, kind: str) -> Status | None:
        """Take a step of the bundle method. `spent` is the share of the turn that has been used."""
        steps, before = self.state.bundle, self.state.bundle.streak
        if status := self.bundle_step(steps):
            return status
        if kind == "first steps":  # These end as soon as a step overshoots.
            return _OVER if before > 0 > steps.streak or spent >= 1 else None
        spent = max(spent, (steps.model.work - self.state.turn.work) / work)
        nearly_done = kind == "bundle" and steps.is_nearly_done
        return _OVER if spent >= (rules.OVERTIME if nearly_done else 1) else None

    def _corner_step(self, most: float) -> Status | None:
        """Evaluate one corner of the certificate for kinks along the axes."""
        seen, turn, criteria = self.seen, self.state.turn, self._criteria()
        negligible = seen.negligible(criteria.share)
        turn.corners = corners = turn.corners or Corners(
            seen, self._box, negligible, criteria.radius
        )
        if corners.trial is None or self._stop.stationarity_tol == 0:
            return _OVER
        found = corners.learn(*self.evaluate(corners.trial), rules.FLAT * negligible, most)
        if found and (slope := float(np.linalg.norm(corners.p))) <= criteria.tolerance:
            seen.x, seen.f, seen.g = corners.x, corners.f, corners.g
            return self.certify(slope)
        return None

    def _solver_step(self, solver: Solver, spent: float) -> Status | None:
        """Let a compiled solver make one evaluation, and decide whether its turn is over."""
        state, seen, turn = self.state, self.seen, self.state.turn
        if not (state.held and state.held[0] == solver):
            self._begin_run(solver)
        assert state.held
        now, unit = self._engine.run.now, state.held[1]
        iterations, before = int(now.iterations), float(now.f) * unit.f
        ended = self._engine.advance(0)
        self.iterations += int(now.iterations) - iterations
        if self._engine.results["status"][0] == Status.unbounded:
            return Status.unbounded
        assert self.latest
        if not now.accepted:
            seen.spare_latest()
        (x, f, g), negligible = self.latest, seen.negligible(self._criteria().share)
        if x is seen.x and (slope := self._slope(g)) < turn.slope:
            turn.slope = slope
            if self._is_flat(rules.FLAT * negligible):
                return self.certify(slope)

        is_level = iterations and abs(f - before) <= seen.rounding()
        turn.level = turn.level + 1 if is_level else 0
        is_over = ended or turn.level >= rules.LEVEL
        # BFGS needs more iterations between its gains, the more variables there are.
        if not is_over and now.iterations >= turn.iterations and self._window_closes():
            turn.iterations = int(now.iterations) + 10 + min(x.size, rules.DENSE) // 20
            smooth = now.evaluations < rules.SMOOTH * now.iterations
            smooth = smooth and turn.slope < rules.GENTLE * np.linalg.norm(seen.steepest)
            smooth = (smooth or turn.trial is not None) and spent < self._stage()[0].patience
            lowest = float(min(now.f, now.best_f)) * unit.f
            is_over = self._has_settled(lowest, int(now.evaluations))
            is_over &= float(now.f) * unit.f - lowest <= rules.ASTRAY * negligible
            halving, turn.slope_before = turn.slope < turn.slope_before / 2, turn.slope
            if spent >= 1 and not (halving or smooth or is_over):
                return _OVER
        if is_over:
            state.held = None
        return _OVER if is_over else None

    def _walk_step(self, kind: type[Signs | Momentum], evaluations: float) -> Status | None:
        seen, turn = self.seen, self.state.turn
        self.state.held = None
        turn.walk = walk = turn.walk or kind(seen, self._box, evaluations)
        f, g = self.evaluate(walk.trial)
        self.iterations, turn.lowest = self.iterations + 1, min(turn.lowest, f)
        spent = seen.evaluations - turn.evaluations
        # Momentum gains nothing until its steps have become short.
        settled = kind is Signs and self._window_closes() and self._has_settled(turn.lowest, spent)
        return None if walk.learn(f, g) and spent < evaluations and not settled else _OVER

    def _window_closes(self) -> bool:
        return self.seen.evaluations >= self.state.turn.window_end

    def _has_settled(self, lowest: float, spent: int) -> bool:
        """Judge the window that closes by the stage's own `lowest` f, and open the next."""
        seen, turn = self.seen, self.state.turn
        gain, turn.f = turn.f - lowest, lowest
        turn.window_end = seen.evaluations + max(rules.WINDOW, rules.WINDOW_SHARE * spent)
        return gain <= rules.SETTLED * seen.negligible(self._criteria().share)

    def _slope(self, g: Vector) -> float:
        return norm(inward(g, self.seen.x, self._box))

    def _is_flat(self, allowed: float) -> bool:
        """Whether the lowest point's gradient gains at most `allowed` over the run's length."""
        seen, shape = self.seen, self.seen.shape()
        if self._stop.stationarity_tol == 0 or self._slope(seen.g) > self._criteria().tolerance:
            return False
        return self._slope(seen.g * shape) * seen.length(shape) <= allowed

    def _hand_over(self) -> Status | None:
        """End the present turn and begin the next, unless the run is stationary or has stalled."""
        state, seen = self.state, self.seen
        if self._is_flat(seen.hidden_gain(is_capped=not state.fruitless)):
            return self.certify(self._slope(seen.g))
        cycles = self._stage()[1]
        state.turn = Turn(state.turn.number + 1, seen.evaluations, state.bundle.model.work)
        stage = self._stage()[0]
        state.turn.trial = stage.trial(seen, state.bundle) if stage.trial else None
        if self._stage()[1] > cycles:
            gained = state.cycle_f - seen.f > seen.negligible(self._criteria().share, 1e-2)
            state.cycle_f, state.fruitless = seen.f, 0 if gained else state.fruitless + 1
        if stage.method in ("bundle", "probes"):
            state.bundle.recentre(probing=seen.fall > 0 and not state.held)
        return Status.stalled if state.fruitless >= len(rules.SHAKES) else None

    def _begin_run(self, solver: Solver) -> None:
        """Start `solver` from the lowest point, in units that suit the run so far.

        After the first stage, the start is moved a little at random, which takes it off the kinks
        and breaks any symmetry. In the first stage all variables share one unit, since that early a
        small gradient is more often chance than a sign of a different unit.
        """
        state, seen, is_first = self.state, self.seen, self.state.turn.number == 1
        state.held = solver, units(seen, np.ones(seen.x.size) if is_first else seen.shape())
        self._build()
        random, n = np.random.default_rng([self.seed % 2**63, state.turn.number]), seen.x.size
        shake = rules.SHAKES[state.fruitless] / np.sqrt(n) * random.standard_normal(n)
        start = seen.x / state.held[1].x + shake * (not is_first)
        self._engine.begin(start[None], np.array([self.seed]))

    def _build(self) -> None:
        assert self.state.held
        (solver, unit), time = self.state.held, clock()
        vars(self).pop("_engine", None)  # The old engine goes first, as two may not fit in memory.
        problem = rescaled(self._problem, self.evaluate, unit, solver.takes_bounds)
        endless = solver.model_copy(update={"stationarity_tol": 0.0, "max_evaluations": NEVER})
        self._engine = cast(LoopEngine, endless.engine(problem, self._observers.for_inner_engine()))
        self.began += clock() - time  # Time spent on compiling is not counted.

    def save(self, file: BufferedIOBase) -> bool:
        super().save(file)
        return self._engine.save(file) if self.state and self.state.held else True

    def load(self, file: BufferedIOBase) -> None:
        super().load(file)
        if self.state and self.state.held:
            self._build()
            self._engine.begin(self.seen.x[None], np.array([self.seed]))
            self._engine.load(file)
