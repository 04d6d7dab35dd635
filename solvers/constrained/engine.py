"""What every method for constraints does: it ends at the best feasible point, and says so."""

from io import BufferedIOBase

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.options import Real, option
from ...base.status import Status
from ...problems.interface.evaluation import evaluate
from ..loop.engine import Evaluation
from ..loop.search import SearchEngine, Unitless
from ..steps.bundle_steps import Demand
from ..steps.line_search import FAR
from .certificate import Record, Verdict, judge
from .sqp import SqpSteps, first_length
from .system import FEASIBILITY, Point, System

_CLOSE = 1e3  # negligible falls: while a step promises more, no certificate is looked for
_RESTARTS = 3
LEVEL = 30  # negligible falls: a feasible point that is lower by more outranks a certificate


class Constrained(Unitless):
    feasibility_tol: Real = option(
        FEASIBILITY, "A point is feasible if no constraint is violated by more than this.", ge=0
    )


class ConstrainedEngine(SearchEngine):
    _stop: Constrained
    seen: Record  # type: ignore[assignment]
    iterate: Point | None
    """The latest evaluation, if the method has moved there."""

    def begin(self, starts: Matrix, seeds: Vector) -> None:
        super().begin(starts, seeds)
        self.system = System(self._problem, self.seen.x0, self._stop.feasibility_tol)

    def _blank(self, x0: Vector) -> Record:  # type: ignore[override]
        return Record(x0)

    def visit(self, x: Vector) -> Point:
        g, self._trial = np.empty(x.size), x
        with np.errstate(**self._callers_errors):
            point = self.system.point(x, evaluate(self._fun, x, g), g)
        self.seen.add(point)
        self.latest = x, point.f if point.is_feasible else np.nan, g
        self._visited, self.iterate = point, None
        return point

    def _start(self) -> Status | None:
        self.iterate = self.visit(self._next_start())
        if not self.iterate.is_finite:
            return self._after_bad_start(np.append(self.seen.first.c, self.seen.first_f))
        self._set_out()
        return None

    def _tell(self) -> None:
        """A history has feasible values alone."""
        if self.latest and self._observers.values:
            self._observers.values(np.array([self.latest[1]]))
        if self.latest and (watch := self._observers.evaluation):
            point = self._visited
            watch(Evaluation(*point[:3], np.nan, point is self.iterate, self.iterations))

    def sqp_step(self, steps: SqpSteps, demand: Demand) -> Status | None:
        """Evaluate the trial that has been placed, if any, and place the next."""
        if steps.trial is not steps.at.x:
            if (moved := steps.learn(self.system, self.visit(steps.trial))) is None:
                return None
            if not moved:
                return self._end(steps, demand, Status.line_search_failed)
            self.iterations, self.iterate = self.iterations + 1, steps.at
            if self.has_run_away(steps.at):
                return Status.unbounded
        if not steps.plan(self.system):
            return self._end(steps, demand, Status.stalled)
        self.seen.multipliers = steps.multipliers
        return self._test(steps, demand, is_last=False)

    def _end(self, steps: SqpSteps, demand: Demand, status: Status) -> Status | None:
        """Steps that are stuck outside the constraints, or above the best point, try again."""
        if self._test(steps, demand, is_last=True):
            return Status.stationary
        if self._is_eligible(steps, demand) or steps.restarts >= _RESTARTS:
            return status
        steps.restart(self.system, self.seen.best)
        return None

    def _is_eligible(self, steps: SqpSteps, demand: Demand) -> bool:
        """The best point may owe some of its f to what the tolerance lets it violate."""
        seen, at, y = self.seen, steps.at, steps.multipliers
        owed = 2 * np.abs(y * seen.best.excess).sum()
        return at.is_feasible and at.f <= seen.f + owed + LEVEL * seen.negligible(at, y, demand)

    def has_run_away(self, point: Point) -> bool:
        """So far that no tolerance could be met there, and feasible but for rounding."""
        first, terms = self.seen.first, np.abs(point.J) @ np.abs(point.x)
        is_far = np.linalg.norm(point.x - first.x) > FAR * first_length(first)
        return bool(is_far and point.f < first.f and (np.abs(point.excess) <= 1e-12 * terms).all())

    def _test(self, steps: SqpSteps, demand: Demand, is_last: bool) -> Status | None:
        seen, at, guess = self.seen, steps.at, steps.multipliers
        if self._stop.stationarity_tol == 0 or not self._is_eligible(steps, demand):
            return None
        if not is_last and steps.promised > _CLOSE * seen.negligible(at, guess, demand):
            return None
        is_due = is_last or steps.iterations % (1 + at.x.size // 10) == 0
        for alone in (True, False)[: 1 + is_due]:
            verdict = judge(seen, self.system, at, guess, demand, alone=alone, is_last=is_last)
            if verdict.holds:
                return self.accept(at, verdict)
        return None

    def accept(self, point: Point, verdict: Verdict) -> Status:
        self.seen.choose(point)
        self.seen.multipliers = verdict.multipliers
        return self.certify(verdict.stationarity)

    def _shortest_gradient(self) -> float:
        seen, demand = self.seen, Demand.of(self._stop, convex=False)
        verdict = judge(seen, self.system, seen.best, seen.multipliers, demand)
        seen.multipliers = verdict.multipliers
        return verdict.stationarity

    def _finish(self, status: Status, stationarity: float) -> None:
        seen = self.seen
        if seen.count and not seen.best.is_feasible and status != Status.unbounded:
            self.advice = f"{Status.infeasible.advice} The run ended as {status.name}."
            status = Status.infeasible
        super()._finish(status, stationarity)
        if seen.evaluations:
            self.results["violation"] = seen.best.violation

    def recorded(self, name: str) -> Vector:
        """The multipliers have SLSQP's sign: their combination of c's gradients is f's."""
        if name != "multipliers":
            raise KeyError(name)
        return 0.0 - self.seen.multipliers

    def load(self, file: BufferedIOBase) -> None:
        super().load(file)
        self.system = System(self._problem, self.seen.x0, self._stop.feasibility_tol)
