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
from . import rules
from .stages import StagedEngine


@dataclass
class PenaltyState:
    """How far a run has come. A round is a turn of `bfgs_sqp` and one on the penalty function."""

    steps: SqpSteps | None
    """The state of `bfgs_sqp`, or None while it is the penalty function's turn."""
    lowest: Point
    """The point at which the penalty function has been lowest."""
    weights: Vector
    turn_end: float
    best: Point
    """The best point of the run when this round began."""
    number: int = 0
    fruitless: int = 0
    near_certificate: tuple[float, Verdict] | None = None
    """A certificate that was found just outside the constraints, if there is one.

    The number is the highest f at which a feasible point may be accepted on its strength.
    """


class PenaltyEngine(ConstrainedEngine):
    """Alternates SQP steps with an inner, unconstrained `auto` on the penalty function."""

    state: PenaltyState
    takes_sparse = True

    def _initialise(self) -> None:
        first = self.seen.first
        self.state = PenaltyState(None, first, np.zeros(first.c.size), 0, first)
        self._begin_sqp(first, first_length(first))

    def _begin_sqp(self, point: Point, length: float) -> None:
        rounds, n = self.state, point.x.size
        if n > rules.SQP or self.system.is_sparse:
            return self._begin_penalty(point)
        rounds.steps = SqpSteps(point, length, lagrangian=True)
        rounds.turn_end = self.seen.evaluations + rules.sqp_turn(n) * 2**rounds.number
        return None

    def _step(self) -> Status | None:
        rounds = self.state
        if (steps := rounds.steps) is None:
            return self._penalty_step()
        status = self.sqp_step(steps)
        if self.results["status"][0] or status == Status.unbounded:  # The run has ended.
            return status
        if (
            rounds.near_certificate
            and steps.at.is_feasible
            and steps.at.f <= rounds.near_certificate[0]
        ):
            return self.accept(steps.at, rounds.near_certificate[1])
        if status or self.seen.evaluations >= rounds.turn_end:
            self._begin_penalty(steps.at)
        return None

    def _penalty(self, point: Point) -> tuple[float, Vector]:
        """The value and the gradient of f plus the weighted violations."""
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
        rounds.steps = rounds.near_certificate = None
        self._build()
        self._inner.go_on_from([(p.x, *self._penalty(p)) for p in (seen.first, rounds.lowest)])

    def _build(self) -> None:
        """Make the inner engine. It has no limits of its own, since this engine enforces them."""

        def penalty(x: Vector) -> tuple[float, Vector]:
            f, g = self._penalty(point := self.visit(x))
            if point.is_finite and f <= self._penalty(self.state.lowest)[0]:
                self.state.lowest = self.iterate = point
            return f, g

        limits = {"max_evaluations": NEVER, "max_iterations": None, "max_seconds": np.inf}
        endless = self._stop.model_copy(update=limits | {"target": -np.inf})
        problem = Problem(penalty, bounds=self._box, n=self.seen.x.size)
        self._inner = StagedEngine(endless, problem, self._observers.for_inner_engine())  # type: ignore[arg-type]
        self._inner.begin(self.seen.x0[None], np.array([self.seed + self.state.number]))

    def _penalty_step(self) -> Status | None:
        """Advance the inner run. When that ends, accept its point or begin the next round."""
        inner, rounds, seen = self._inner, self.state, self.seen
        iterations, began = inner.iterations, inner.began
        ended = inner.advance(0)
        self.iterations += inner.iterations - iterations
        self.began += inner.began - began  # Time spent on compiling is not counted.
        if self.has_run_away(rounds.lowest):
            return Status.unbounded
        if not ended:
            return None

        point, negligible = rounds.lowest, inner.seen.negligible(self.criteria.share)
        charges = rounds.weights * abs(point.excess)
        is_close = charges.sum() <= LEVEL * negligible
        if is_close and inner.results["status"][0] == Status.stationary:
            verdict = Verdict(inner.results["stationarity"][0], self._multipliers(), True)
            rounds.near_certificate = inner.seen.f + LEVEL * negligible, verdict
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
        if rounds.near_certificate:
            self._begin_sqp(point, charges.sum() / np.linalg.norm(inner.seen.steepest))
        else:
            self._begin_sqp(seen.best, first_length(seen.best))
        return None

    def _multipliers(self) -> Vector:
        """Estimate the multipliers from the inner run's certificate.

        Each is its constraint's weight, times the share of the certificate's gradients that were
        taken beyond the constraint's limit.
        """
        rounds, system = self.state, self.system
        if (support := self._inner.support) is None:
            guess = rounds.weights / rules.MARGIN
            return judge(self.seen, system, rounds.lowest, guess, self.criteria).multipliers
        sides = [np.sign(system.excess_at(x)) for x in support[1]]
        return np.asarray(rounds.weights * (support[0] @ sides))

    def _has_inner(self) -> bool:
        return isinstance(self.state, PenaltyState) and not self.state.steps

    def save(self, file: BufferedIOBase) -> bool:
        super().save(file)
        return self._inner.save(file) if self._has_inner() else True

    def load(self, file: BufferedIOBase) -> None:
        super().load(file)
        if self._has_inner():
            self._build()
            self._inner.load(file)
