"""`auto` under constraints: `bfgs_sqp` takes turns with `auto` on an exact penalty function.

A feasible point that is stationary for f plus a weighted sum of the violations is stationary for
the constrained problem, so that function's certificate serves too.
"""

from dataclasses import dataclass
from io import BufferedIOBase

import numpy as np

from ...base.arrays import Vector
from ...base.status import Status
from ...problems.interface.problem import Problem
from ..constrained.certificate import Verdict, judge
from ..constrained.engine import LEVEL, ConstrainedEngine
from ..constrained.sqp import SqpSteps, first_length, slopes
from ..constrained.system import Point
from ..loop.solver import NEVER
from ..steps.bundle_steps import Demand
from . import rules
from .stages import StagedEngine


@dataclass
class Rounds:
    steps: SqpSteps | None
    """None while it is the penalty function's turn."""
    lowest: Point
    """Of the penalty function."""
    weights: Vector
    turn_end: float
    best: Point
    """The run's, when this round began."""
    number: int = 0
    fruitless: int = 0
    nearly: tuple[float, Verdict] | None = None
    """A certificate from just outside the constraints, and how high it allows f to be inside."""


class PenaltyEngine(ConstrainedEngine):
    state: Rounds

    def _set_out(self) -> None:
        first = self.seen.first
        self.state = Rounds(None, first, np.zeros(first.c.size), 0, first)
        self._begin_sqp(first, first_length(first))

    def _begin_sqp(self, point: Point, length: float) -> None:
        rounds, n = self.state, point.x.size
        if n > rules.SQP:
            return self._begin_penalty(point)
        rounds.steps = SqpSteps(point, length, lagrangian=True)
        rounds.turn_end = self.seen.evaluations + rules.sqp_turn(n) * 2**rounds.number
        return None

    def _step(self) -> Status | None:
        rounds = self.state
        if (steps := rounds.steps) is None:
            return self._penalty_step()
        status = self.sqp_step(steps, Demand.of(self._stop, convex=False))
        if status in (Status.stationary, Status.unbounded):
            return status
        if rounds.nearly and steps.at.is_feasible and steps.at.f <= rounds.nearly[0]:
            return self.accept(steps.at, rounds.nearly[1])
        if status or self.seen.evaluations >= rounds.turn_end:
            self._begin_penalty(steps.at)
        return None

    def _penalty(self, point: Point) -> tuple[float, Vector]:
        weights = self.state.weights
        f = point.f + weights @ np.abs(point.excess)
        return float(f), point.g + weights * np.sign(point.excess) @ point.J

    def _begin_penalty(self, point: Point) -> None:
        rounds, seen = self.state, self.seen
        of_f, of_c = slopes(seen.best, first_length(seen.best))
        if not rounds.weights.any():
            guess = np.minimum(
                rules.MARGIN * np.abs(seen.multipliers), rules.HEAVIEST * of_f / of_c
            )
            rounds.weights = np.maximum(guess, rules.LIGHTEST * of_f / of_c)
        known = [seen.first, point, seen.best, rounds.lowest]
        rounds.lowest = min(known, key=lambda each: self._penalty(each)[0])
        rounds.steps = rounds.nearly = None
        self._build()
        self._inner.go_on_from([(p.x, *self._penalty(p)) for p in (seen.first, rounds.lowest)])

    def _build(self) -> None:
        def penalty(x: Vector) -> tuple[float, Vector]:
            f, g = self._penalty(point := self.visit(x))
            if point.is_finite and f <= self._penalty(self.state.lowest)[0]:
                self.state.lowest = self.iterate = point
            return f, g

        limits = {"max_evaluations": NEVER, "max_iterations": None, "max_seconds": np.inf}
        endless = self._stop.model_copy(update=limits | {"target": -np.inf})
        problem = Problem(penalty, bounds=self._box, n=self.seen.x.size)
        self._inner = StagedEngine(endless, problem, self._observers.blind())  # type: ignore[arg-type]
        self._inner.begin(self.seen.x0[None], np.array([self.seed + self.state.number]))

    def _penalty_step(self) -> Status | None:
        inner, rounds, seen = self._inner, self.state, self.seen
        iterations, began = inner.iterations, inner.began
        ended = inner.advance(0)
        self.iterations += inner.iterations - iterations
        self.began += inner.began - began  # compiling is no part of a run
        if self.has_run_away(rounds.lowest):
            return Status.unbounded
        if not ended:
            return None

        point, demand = rounds.lowest, Demand.of(self._stop, convex=False)
        negligible, charges = (
            inner.seen.negligible(demand.share),
            rounds.weights * abs(point.excess),
        )
        is_close = charges.sum() <= LEVEL * negligible
        if is_close and inner.results["status"][0] == Status.stationary:
            verdict = Verdict(inner.results["stationarity"][0], self._multipliers(demand), True)
            rounds.nearly = inner.seen.f + LEVEL * negligible, verdict
            if point.is_feasible:
                return self.accept(point, verdict)
        if not is_close or not point.is_feasible:
            rounds.weights = np.where(point.excess, rules.RAISE, 1) * rounds.weights
        before, rounds.best, rounds.number = rounds.best, seen.best, rounds.number + 1
        if before.is_feasible:
            gained = before.f - seen.f > negligible
        else:
            gained = seen.best.is_feasible or seen.best.violation < before.violation / 2
        rounds.fruitless = 0 if gained else rounds.fruitless + (1 if not is_close else 2)
        if rounds.fruitless >= rules.RAISES:
            return Status.stalled
        if rounds.nearly:
            self._begin_sqp(point, charges.sum() / np.linalg.norm(inner.seen.steepest))
        else:
            self._begin_sqp(seen.best, first_length(seen.best))
        return None

    def _multipliers(self, demand: Demand) -> Vector:
        """Each is its weight, times the share of the certificate that lies beyond its limit."""
        rounds, system = self.state, self.system
        if (support := self._inner.support) is None:
            guess = rounds.weights / rules.MARGIN
            return judge(self.seen, system, rounds.lowest, guess, demand).multipliers
        sides = [np.sign(system.excess_at(x)) for x in support[1]]
        return np.asarray(rounds.weights * (support[0] @ sides))

    def save(self, file: BufferedIOBase) -> bool:
        super().save(file)
        return self._inner.save(file) if self.state and not self.state.steps else True

    def load(self, file: BufferedIOBase) -> None:
        super().load(file)
        if self.state and not self.state.steps:
            self._build()
            self._inner.load(file)
