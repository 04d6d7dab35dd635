"""Looking for a certificate at a point, by asking for just the gradients that it lacks.

Let v be the shortest vector in the hull of the gradients so far. If f does not fall along −v, the
gradient a little way along it shortens v. This is Wolfe's (1976) method for the nearest point of a
polytope, with the objective as its oracle. It runs in Python, and suits a small n.

With bounds it is the combination, and not each gradient as in ``hull``, that loses the components
which push outward. That is the exact condition: the other can fail where a kink meets a bound.
"""

from contextlib import suppress
from io import BufferedIOBase
from typing import ClassVar

import numpy as np

from ...kernels.arithmetic import Matrix, Vector, clock
from ...kernels.storage import Scalars, Storage
from ...problems.interface.evaluation import evaluate
from ...problems.interface.problem import Problem
from ..loop.engine import RESULT, Engine, Evaluation, Observers
from ..loop.solver import Solver
from ..status import Status

_PROBES = 10  # for each variable
_ON_BOUND = 1e-10  # relative to x: a variable this near to a bound is put on it


def _shortest_combination(G: Matrix, rays: Matrix) -> Vector:
    """The convex weights of G's rows whose sum comes nearest to minus the cone of the `rays`."""
    from scipy.optimize import nnls

    lengths = np.linalg.norm(G, axis=1)
    shortest = lengths.min()
    if len(G) > 1 and 0 < shortest < np.inf:
        with suppress(RuntimeError, ValueError):  # out of iterations, or overflow
            A = np.block([[G.T, rays.T], [np.full(len(G), shortest), np.zeros(len(rays))]])
            u: Vector = nnls(A, np.append(np.zeros(G.shape[1]), shortest))[0][: len(G)]
            return u / float(u.sum())
    return np.eye(1, len(G), int(lengths.argmin())).ravel()


class Probing(Solver):
    """Takes no step. It ends with a certificate, with a lower point, or when probes stop paying."""

    takes_bounds: ClassVar[bool] = True

    def footprint(self, problem: Problem) -> int:
        return 8 * 4 * problem.n * (problem.n + 2)

    def engine(self, problem: Problem, observers: Observers) -> Engine:
        return _ProbingEngine(self, problem, observers)


class Bundle(Scalars):
    f: float
    kept: int
    evaluations: int
    stationarity: float


class _ProbingEngine(Engine):
    def __init__(self, stop: Probing, problem: Problem, observers: Observers) -> None:
        self._stop, self._problem, self._observers = stop, problem, observers
        self._storage, n = Storage(), problem.n
        self._now, self._G = self._storage.scalars(Bundle), self._storage.reals(n + 2, n)
        self._x, self._g, self._v = (self._storage.reals(n) for _ in range(3))
        self._state = (self._now, self._G, self._x, self._g, self._v)

    def begin(self, starts: Matrix, seeds: Vector) -> None:
        (self._x[:],), now = starts, self._now
        for side in self._problem.bounds or ():
            near = abs(self._x - side) <= _ON_BOUND * np.maximum(abs(self._x), 1)
            self._x[near] = side[near]
        now.f, now.stationarity, now.kept, now.evaluations = np.nan, np.nan, 0, 0
        self.results = np.zeros(1, RESULT)

    def advance(self, seconds: float) -> int:
        deadline = clock() + seconds
        while not self.results["status"][0]:
            self._probe()
            if clock() >= deadline:
                break
        return int(self.results["status"][0] != 0)

    def _probe(self) -> None:
        now, box, x, g = self._now, self._problem.bounds, self._x.copy(), np.empty(self._x.size)
        if now.evaluations:
            x -= self._stop.stationarity_radius / now.stationarity * self._v
        x = x.clip(*box) if box else x
        f = evaluate(self._problem.fun, x, g)
        with np.errstate(all="ignore"):
            status = self._take_in(x, f, g)
        if status:
            self.halt(status)
        if self._observers.values:
            self._observers.values(np.array([f]))
        if self._observers.evaluation:
            self._observers.evaluation(Evaluation(x, f, g, np.nan, False, 0))

    def _take_in(self, x: Vector, f: float, g: Vector) -> Status | None:
        now, stop, previous = self._now, self._stop, self._now.stationarity
        now.evaluations += 1
        if f == -np.inf:
            return Status.unbounded
        if not (np.isfinite(f) and (f <= stop.target or np.isfinite(g).all())):
            return Status.non_finite
        moved = f < now.f
        if moved or now.evaluations == 1:
            self._x[:], self._g[:], now.f, now.kept = x, g, f, 0
        self._include(g)
        if f <= stop.target:
            return Status.target
        if now.stationarity <= stop.stationarity_tol:
            return Status.stationary
        most = min(_PROBES * (x.size + 1), stop.budget()[1])
        if moved or now.stationarity >= previous or now.evaluations >= most:
            return Status.stalled
        return None if now.stationarity < np.inf else Status.stalled

    def _include(self, g: Vector) -> None:
        """Add a gradient, find the shortest vector, and keep only the gradients that it uses."""
        now, x = self._now, self._x
        lower, upper = self._problem.bounds or (-np.inf, np.inf)
        at_lower, at_upper, axes = x <= lower, x >= upper, np.eye(x.size)
        G = np.vstack([self._G[: now.kept], g])
        u = _shortest_combination(G, np.vstack([-axes[at_lower], axes[at_upper]]))
        v, used = u @ G, G[u > 0][: len(self._G)]
        v[np.where(v > 0, at_lower, at_upper)] = 0
        self._v[:], self._G[: len(used)], now.kept = v, used, len(used)
        now.stationarity = float(np.linalg.norm(self._v))

    def halt(self, status: Status) -> None:
        if not self.results["status"][0]:
            now = self._now
            self.results[0] = (now.f, now.stationarity, 0, now.evaluations, 0.0, status)

    def point(self) -> tuple[Vector, Vector]:
        return self._x, self._g

    def save(self, file: BufferedIOBase) -> bool:
        self._storage.save(self._state, file)
        return True

    def load(self, file: BufferedIOBase) -> None:
        self._storage.load(self._state, file)
