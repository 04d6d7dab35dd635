"""An engine for methods that are written in NumPy, and learn from all that a run has seen."""

import pickle
from abc import abstractmethod
from io import BufferedIOBase
from typing import Any

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.options import Real, option
from ...base.status import Status
from ...kernels.arithmetic import clock
from ...problems.interface.evaluation import evaluate, sparing_the_heap
from ...problems.interface.problem import Problem
from ..certificate.evidence import Evidence
from ..certificate.model import inward
from ..certificate.weights import Rows, Weights
from .engine import RESULT, Engine, Evaluation, Observers, result
from .solver import RADIUS, Solver, Stop

_HULL = 100  # A run with no certificate takes its `stationarity` from up to this many gradients.
# If the start has no gradient, these moves are tried in turn, as shares of each variable.
_SHAKES = (1e-4, 1e-6, 1e-2)


class ScaleFreeSolver(Solver):
    """A solver whose certificate needs no tolerance or radius."""

    stationarity_tol: Real | None = option(  # type: ignore[assignment]
        None, "If set, the certificate must also be this small; 0 turns the test off.", ge=0
    )
    stationarity_radius: Real | None = option(  # type: ignore[assignment]
        None, f"If set, its gradients must be this near; {RADIUS:g} if only the other is set.", ge=0
    )


class SearchEngine(Engine):
    """Evaluates, counts and stops. A subclass says where to look, and keeps the rest in `state`."""

    state: Any
    """The method's own state, which is pickled in a checkpoint."""

    def __init__(self, stop: Stop, problem: Problem, observers: Observers) -> None:
        self._stop, self._problem, self._observers = stop, problem, observers
        self._fun, self._box = sparing_the_heap(problem.fun, problem.n), problem.bounds

    @abstractmethod
    def _initialise(self) -> None:
        """Make `state`, once the start has been evaluated."""

    @abstractmethod
    def _step(self) -> Status | None:
        """Take one step, and return a status if that ends the run.

        A step calls `evaluate` at most once. It changes nothing before that call, since the
        objective may raise an exception.
        """

    def begin(self, starts: Matrix, seeds: Vector) -> None:
        (x0,), (self.seed,) = starts, seeds.tolist()
        self.seen = self._nothing_seen(x0.clip(*self._box) if self._box else x0.copy())
        self.iterations, self.began, self.state = 0, clock(), None
        self.results, self.advice = np.zeros(1, RESULT), None

    def _nothing_seen(self, x0: Vector) -> Evidence:
        """An empty record of the evaluations, for a run from `x0`."""
        return Evidence(x0)

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        g, self._trial = np.empty(x.size), x
        with np.errstate(**self._callers_errors):
            f = evaluate(self._fun, x, g)
        self.seen.add(x, f, g)
        self.latest: tuple[Vector, float, Vector] | None = x, f, g
        return f, g

    def advance(self, seconds: float) -> int:
        deadline, self._callers_errors = clock() + seconds, dict[str, Any](np.geterr())
        while not self.results["status"][0]:
            self.latest = None
            with np.errstate(all="ignore"):  # A trial may be far enough away to overflow.
                status = self._step() if self.state else self._start()
            if status := self._limit() or status:
                self.halt(status)
            self._notify()
            if clock() >= deadline:
                break
        return int(self.results["status"][0] != 0)

    def _start(self) -> Status | None:
        f, g = self.evaluate(self._next_start())
        if not (np.isfinite(f) and np.isfinite(g).all()):
            return self._after_bad_start(self.seen.first_f)
        if not inward(g, self.seen.x, self._box).any():
            return Status.stalled if self._stop.stationarity_tol == 0 else self.certify(0.0)
        self._initialise()
        return None

    def _next_start(self) -> Vector:
        """The start that was given, or once that has failed, a random point near it."""
        x0, failures = self.seen.x0, self.seen.evaluations
        if not failures:
            return x0
        random = np.random.default_rng([self.seed % 2**63, failures])
        sizes = np.where(x0 != 0, np.abs(x0), np.abs(x0).max() or 1.0)
        move = _SHAKES[failures - 1] * sizes * random.standard_normal(x0.size)
        if not self._box:
            return np.asarray(x0 + move)
        is_blocked = (x0 + move).clip(*self._box) == x0
        return np.asarray(np.where(is_blocked, x0 - move, x0 + move).clip(*self._box))

    def _after_bad_start(self, values: float | Vector) -> Status | None:
        """If the `values` at the start are finite, it may only lie on a kink, so try nearby.

        Automatic differentiation gives NaN there, as for the gradient of a norm at 0.
        """
        most = min(1 + len(_SHAKES), self._stop.budget()[1])
        may_move = np.isfinite(values).all() and self.seen.evaluations < most
        return None if may_move else Status.non_finite

    def _limit(self) -> Status | None:
        """The status for the target or the limit that the run has reached, if any."""
        stop, seen = self._stop, self.seen
        if self.latest and (f := self.latest[1]) <= stop.target:
            if f == -np.inf:
                return Status.unbounded if seen.evaluations > 1 else None
            seen.x, seen.f, seen.g = self.latest
            return Status.target
        if not seen.count:
            return None
        iterations, evaluations = stop.budget()
        if self.iterations >= iterations:
            return Status.max_iterations
        if seen.evaluations >= evaluations:
            return Status.max_evaluations
        return Status.time_limit if clock() - self.began >= stop.max_seconds else None

    def _notify(self) -> None:
        """Tell the observers of this step's evaluation, if it made one."""
        if self.latest:
            x, f, g = self.latest
            if self._observers.values:
                self._observers.values(np.array([f]))
            if watch := self._observers.evaluation:
                watch(Evaluation(x, f, g, np.nan, x is self.seen.x, self.iterations))

    def moment(self) -> tuple[float, Vector]:
        return clock() - self.began, self._trial

    def certify(self, stationarity: float) -> Status:
        """End at the point in `seen`, which has a certificate."""
        self._finish(Status.stationary, stationarity)
        return Status.stationary

    def halt(self, status: Status) -> None:
        if not self.results["status"][0]:
            with np.errstate(all="ignore"):
                self._finish(status, self._shortest_gradient() if self.seen.count else np.nan)

    def _finish(self, status: Status, stationarity: float) -> None:
        self.results[:] = result(
            status,
            f=self.seen.f,
            stationarity=stationarity,
            iterations=self.iterations,
            evaluations=self.seen.evaluations,
            gradient_evaluations=self.seen.evaluations,
            seconds=clock() - self.began,
            n_variables=self.seen.x.size,
            first_f=self.seen.first_f,
            solver_success=status.success,
        )

    def _shortest_gradient(self) -> float:
        """The shortest length in the hull of the latest gradients within the radius."""
        seen, radius = self.seen, self._stop.stationarity_radius
        rows = np.argsort(-seen.used[: seen.count], kind="stable")[:_HULL]
        distances = np.linalg.norm(seen.Y[rows] - seen.x, axis=1)
        rows = rows[(distances <= (RADIUS if radius is None else radius)) & (seen.blur[rows] == 0)]
        G = inward(np.vstack([seen.g, seen.G[rows]]), seen.x, self._box)
        if not 0 < (size := float(np.linalg.norm(G[0]))) < np.inf:
            return size
        weights, unit = Weights(seen.x.size, len(G)), np.full(seen.x.size, 1 / size)
        weights.solve(
            Rows(G, np.linalg.norm(G, axis=1), len(G), unit, False), np.zeros(len(G)), 1e-30
        )
        return float(np.linalg.norm(weights.w @ G[weights.active]))

    def current_f(self) -> float:
        return self.seen.f

    def point(self) -> tuple[Vector, Vector]:
        return self.seen.x, self.seen.g

    def save(self, file: BufferedIOBase) -> bool:
        elapsed = clock() - self.began  # Clocks differ between machines.
        pickle.dump((self.seen, self.state, self.seed, self.iterations, elapsed), file, 5)
        return True

    def load(self, file: BufferedIOBase) -> None:
        self.seen, self.state, self.seed, self.iterations, elapsed = pickle.load(file)
        self.began = clock() - elapsed
