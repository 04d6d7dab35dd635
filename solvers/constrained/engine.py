"""The engine that the methods for constraints share. It reports the best feasible point."""

from io import BufferedIOBase

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.options import Real, option
from ...base.status import Status
from ...kernels.arithmetic import clock
from ...problems.interface.evaluation import evaluate
from ..loop.engine import Evaluation
from ..loop.search import ScaleFreeSolver, SearchEngine
from ..steps.bundle_steps import Criteria
from ..steps.line_search import FAR
from .certificate import PointsSeen, Verdict, judge
from .sqp import SqpSteps, first_length
from .system import FEASIBILITY, Point, System

_CLOSE = 1e3  # No certificate is looked for while a step promises more negligible falls than this.
_RESTARTS = 3
_LIMITS = (Status.max_iterations, Status.max_evaluations, Status.time_limit)
# A certificate does not count if a feasible point is lower by more negligible falls than this.
LEVEL = 30


class Constrained(ScaleFreeSolver):
    """A solver that takes general constraints."""

    feasibility_tol: Real = option(
        FEASIBILITY, "A point is feasible if no constraint is violated by more than this.", ge=0
    )


class LimitReached(Exception):
    """This abandons a step in which the run has reached one of its limits."""


class ConstrainedEngine(SearchEngine):
    """A `SearchEngine` whose every evaluation also evaluates the constraints."""

    _stop: Constrained
    seen: PointsSeen  # type: ignore[assignment]
    iterate: Point | None
    """The latest evaluation, if the method has moved there."""
    takes_sparse = False

    def begin(self, starts: Matrix, seeds: Vector) -> None:
        super().begin(starts, seeds)
        self.criteria = Criteria.of(self._stop, convex=False)
        self.system = self._system()

    def _system(self) -> System:
        return System(self._problem, self.seen.x0, self._stop.feasibility_tol, self.takes_sparse)

    def _nothing_seen(self, x0: Vector) -> PointsSeen:  # type: ignore[override]
        return PointsSeen(x0)

    def visit(self, x: Vector) -> Point:
        """Evaluate f and the constraints at x, and count that as one evaluation."""
        g, self._trial = np.empty(x.size), x
        with np.errstate(**self._callers_errors):
            point = self.system.point(x, evaluate(self._fun, x, g), g)
        self.seen.add(point)
        self.latest = x, point.f if point.is_feasible else np.nan, g
        self._visited, self.iterate = point, None
        return point

    def probe(self, x: Vector) -> Point:
        """As `visit`, for a step that makes many evaluations. It raises if a limit is reached."""
        if self.latest:
            if self._limit():
                raise LimitReached
            self._notify()
            self.latest = None
        return self.visit(x)

    def heed_the_clock(self) -> None:
        if clock() - self.began >= self._stop.max_seconds:
            raise LimitReached

    def _start(self) -> Status | None:
        self.iterate = self.visit(self._next_start())
        if not self.iterate.is_finite:
            return self._after_bad_start(np.append(self.seen.first.c, self.seen.first_f))
        self._initialise()
        return None

    def _notify(self) -> None:
        """Tell the observers of the latest evaluation. A history gets NaN if it was infeasible."""
        if self.latest and self._observers.values:
            self._observers.values(np.array([self.latest[1]]))
        if self.latest and (watch := self._observers.evaluation):
            point = self._visited
            watch(Evaluation(*point[:3], np.nan, point is self.iterate, self.iterations))

    def sqp_step(self, steps: SqpSteps) -> Status | None:
        """Evaluate the trial that has been placed, if any, and place the next."""
        if steps.trial is not steps.at.x:
            if (moved := steps.learn(self.system, self.visit(steps.trial))) is None:
                return None
            if not moved:
                return self._end(steps, Status.line_search_failed)
            self.iterations, self.iterate = self.iterations + 1, steps.at
            if self.has_run_away(steps.at):
                return Status.unbounded
        try:
            if not steps.plan(self.system, self.heed_the_clock):
                return self._end(steps, Status.stalled)
        except LimitReached:
            return Status.time_limit
        self.seen.multipliers = steps.multipliers
        return self._test(steps, is_last=False)

    def _end(self, steps: SqpSteps, status: Status) -> Status | None:
        """Decide how the run ends, now that the steps can go no further.

        If they are stuck outside the constraints or above the best point, they are restarted
        instead, a few times at most.
        """
        if ending := self._test(steps, is_last=True):
            return ending
        if self._is_eligible(steps.at, steps.multipliers) or steps.restarts >= _RESTARTS:
            return status
        steps.restart(self.system, self.seen.best)
        return None

    def _is_eligible(self, at: Point, y: Vector) -> bool:
        """Whether `at`, with multipliers y, is feasible and low enough to be certified.

        The best point may owe some of its low f to a violation within the tolerance, so that much
        is allowed.
        """
        seen = self.seen
        owed = 2 * np.abs(y * seen.best.excess).sum()
        return at.is_feasible and at.f <= seen.f + owed + LEVEL * self._negligible(at, y)

    def _negligible(self, at: Point, y: Vector) -> float:
        return self.seen.sizes(at, y).negligible(self.criteria.share)

    def has_run_away(self, point: Point) -> bool:
        """Whether `point` is lower than the start, vastly far, and feasible but for rounding."""
        first, terms = self.seen.first, abs(point.J) @ np.abs(point.x)
        is_far = np.linalg.norm(point.x - first.x) > FAR * first_length(first)
        return bool(is_far and point.f < first.f and (np.abs(point.excess) <= 1e-12 * terms).all())

    def _test(self, steps: SqpSteps, is_last: bool) -> Status | None:
        seen, at, guess = self.seen, steps.at, steps.multipliers
        if self._stop.stationarity_tol == 0 or not self._is_eligible(at, guess):
            return None
        if not is_last and steps.promised > _CLOSE * self._negligible(at, guess):
            return None
        # The test with nearby gradients is dear, so it is made only every few iterations.
        is_due = is_last or steps.iterations % (1 + at.x.size // 10) == 0
        for alone in (True, False) if is_due else (True,):
            verdict = judge(
                seen, self.system, at, guess, self.criteria, alone=alone, is_last=is_last
            )
            if verdict.holds:
                return self.accept(at, verdict)
        return None

    def accept(self, point: Point, verdict: Verdict) -> Status:
        """End at `point`, whose certificate counts unless it rests on differences of noise."""
        self.seen.choose(point)
        self.seen.multipliers = verdict.multipliers
        if noisy := self.system.noisy_constraint(point.x, verdict.multipliers):
            self.advice = f"{noisy} is too noisy for differences. Give its jac."
            self._finish(Status.stalled, np.nan)
            return Status.stalled
        return self.certify(verdict.stationarity)

    def _shortest_gradient(self) -> float:
        seen = self.seen
        verdict = judge(seen, self.system, seen.best, seen.multipliers, self.criteria)
        seen.multipliers = verdict.multipliers
        return verdict.stationarity

    def _finish(self, status: Status, stationarity: float) -> None:
        """If a limit ends the run outside the constraints, the status names that limit.

        Such a run has NaN for f in its row, so that no comparison of runs credits it with a value.
        """
        seen = self.seen
        is_outside = seen.count and not seen.best.is_feasible and status != Status.unbounded
        if is_outside and status in _LIMITS:
            self.advice = f"{status.advice} No point so far meets the constraints."
        elif is_outside:
            self.advice = self.advice or f"{Status.infeasible.advice} The run ended as {status}."
            status = Status.infeasible
        super()._finish(status, stationarity)
        if is_outside and status in _LIMITS:
            self.results["f"] = np.nan
        if seen.evaluations:
            self.results["violation"] = seen.best.violation

    def recorded(self, name: str) -> Vector:
        """The multipliers have SLSQP's sign: their combination of c's gradients is f's."""
        if name != "multipliers":
            raise KeyError(name)
        return 0.0 - self.seen.multipliers

    def load(self, file: BufferedIOBase) -> None:
        super().load(file)
        self.system = self._system()
