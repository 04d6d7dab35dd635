"""Solvers that are not ours: scipy's, and users' own that follow its custom-method convention.

They are held to the same account as the built-in ones. Evaluations are counted and limits are
enforced from outside, and a run is `stationary` only if the same certificate says so, whatever the
solver claims.
"""

import math
import warnings
from collections import deque
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from copy import deepcopy
from typing import Any, Self

import numpy as np
from pydantic import SkipValidation

from ..kernels.arithmetic import Matrix, Vector, clock
from ..problems.interface.errors import InputError, unknown
from ..problems.interface.evaluation import evaluate
from ..problems.interface.problem import Problem
from .certificate.hull import earlier_gradients
from .loop.engine import RESULT, Engine, Evaluation, Observers, are_alike
from .loop.solver import Solver, Stop
from .status import Status

CONVENTION = ("args", "jac", "hess", "hessp", "bounds", "constraints", "callback", "seed", "rng")
"""The keywords that a custom method is given, as far as it takes them."""

_WITH_BOUNDS = ("Nelder-Mead", "Powell", "COBYLA", "COBYQA", "L-BFGS-B", "TNC", "SLSQP")
_WITHOUT_GRADIENT = _WITH_BOUNDS[:4]
_NEED_HESSIAN = ("dogleg", "trust-ncg", "trust-exact", "trust-krylov")
_WITHOUT_BOUNDS = ("CG", "BFGS", "Newton-CG")
_SCIPY = (*_WITH_BOUNDS, "trust-constr", *_WITHOUT_BOUNDS, *_NEED_HESSIAN)
_WITHOUT_MAXITER = ("TNC", "COBYLA")  # in the second, it counts evaluations
_DENSE = ("Nelder-Mead", "Powell", "COBYLA", "COBYQA", "SLSQP", "trust-constr", "BFGS")
_STOP_KEYS = frozenset(Stop.model_fields)


def scipy_name(name: str) -> str:
    """scipy's own spelling of a method's name."""
    spellings = {method.lower(): method for method in _SCIPY}
    if name.lower() not in spellings:
        raise InputError(unknown("scipy method", name, spellings))
    return spellings[name.lower()]


def check_scipy_options(method: str, options: Mapping[str, Any]) -> None:
    """scipy only warns of an unknown option, so try the method on a parabola and listen."""
    from scipy.optimize import minimize

    keywords = dict(options)
    with warnings.catch_warnings(record=True) as heard, suppress(Exception):
        warnings.simplefilter("always")
        tol, jac = keywords.pop("tol", None), None if method in _WITHOUT_GRADIENT else np.copy
        minimize(lambda x: x @ x / 2, [0.0], method=method, jac=jac, tol=tol, options=keywords)
    for warning in heard:
        if (text := str(warning.message)).startswith("Unknown solver options"):
            names = text.partition(": ")[2].split(", ")
            advice = f" scipy.optimize.show_options lists those of {method}."
            raise InputError(*(unknown("option", name, ()) + advice for name in names))


class Foreign(Solver):
    """A method of scipy, or a function ``method(fun, x0, jac=..., bounds=..., **options)``."""

    # These are fields, though no options, since pydantic's private attributes are slow.
    method: SkipValidation[str | Callable[..., Any] | None] = None
    options: SkipValidation[dict[str, Any]]
    keywords: SkipValidation[tuple[str, ...]] = ()
    """The names of the method's parameters, with ``**`` if it takes any keyword."""

    @classmethod
    def of(
        cls, method: Any, options: Mapping[str, Any], keywords: Collection[str] = ("**",)
    ) -> Self:
        """`options` has the stop keys too. A user's `method` is None while only planning."""
        stop = {key: value for key, value in options.items() if key in _STOP_KEYS}
        own = {key: value for key, value in options.items() if key not in _STOP_KEYS}
        own |= {key: getattr(Stop.parse(stop), key) for key in stop if key in keywords}
        return cls.parse(stop | {"method": method, "options": own, "keywords": tuple(keywords)})

    def _takes(self, keyword: str) -> bool:
        return keyword in self.keywords or "**" in self.keywords

    def refusal(self, problem: Problem) -> str | None:
        if self.method in _NEED_HESSIAN:
            return "this method needs a Hessian, and a problem gives only gradients"
        takes_bounds = self._takes("bounds") and self.method not in _WITHOUT_BOUNDS
        return None if takes_bounds else super().refusal(problem)

    def footprint(self, problem: Problem) -> int:
        n = problem.n
        return 8 * n * (40 + 2 * earlier_gradients(n) + 5 * n * (self.method in _DENSE))

    def engine(self, problem: Problem, observers: Observers) -> Engine:
        method, options, bounds = self.method, dict(self.options), None
        assert method is not None
        if isinstance(method, str) or problem.bounds or self.max_seconds < np.inf:
            import scipy.optimize  # only if need be, and before the first run's clock starts

            bounds = problem.bounds and scipy.optimize.Bounds(*problem.bounds)
        limited = self.max_iterations is not None
        if limited and method not in _WITHOUT_MAXITER and self._takes("maxiter"):
            options.setdefault("maxiter", self.max_iterations)

        if isinstance(method, str):
            tol = options.pop("tol", None)

            def solve(evaluator: _Evaluator, x0: Vector, seed: int) -> Any:
                jac = None if method in _WITHOUT_GRADIENT else evaluator.gradient
                given = {"jac": jac, "bounds": bounds, "callback": evaluator.count, "tol": tol}
                return scipy.optimize.minimize(
                    evaluator.value, x0, (), method, options=options, **given
                )

        else:
            named, taken = self.keywords, list(filter(self._takes, CONVENTION[:-2]))
            changeable = (list, dict, set, np.ndarray)
            copied = [key for key, value in options.items() if isinstance(value, changeable)]
            copied += ["bounds"] if bounds and "bounds" in taken else []

            def solve(evaluator: _Evaluator, x0: Vector, seed: int) -> Any:
                given = {"args": (), "jac": evaluator.gradient, "bounds": bounds, "constraints": ()}
                given["callback"] = evaluator.count
                keywords: dict[str, Any] = {key: given.get(key) for key in taken}
                if "seed" in named:
                    keywords["seed"] = seed
                if "rng" in named:
                    keywords["rng"] = np.random.default_rng(seed)
                keywords |= options
                for key in copied:  # the method may change them, and later runs must not see it
                    keywords[key] = deepcopy(keywords[key])
                return method(evaluator.value, x0, **keywords)

        return _ForeignEngine(self, problem, observers, solve)


def _length(v: Vector) -> float:
    return math.sqrt(v.dot(v))


class _Limit(BaseException):
    """Unwinds a foreign solver. It is no `Exception`, so that the solver does not catch it."""


class _Evaluator:
    """Evaluates for one run, counts, and raises `_Limit` when the run must end."""

    def __init__(self, stop: Stop, problem: Problem, observers: Observers, x0: Vector) -> None:
        self._stop, self._problem, self._observers = stop, problem, observers
        self._most_iterations, self._most_evaluations = stop.budget()
        self.began, self.iterations, self.evaluations = clock(), 0, 0
        self.best = (x0.copy(), np.nan, x0 * np.nan)
        self.recent: deque[tuple[Vector, float, Vector]] = deque(maxlen=earlier_gradients(x0.size))

    def value(self, x: Any, *_: Any) -> float:
        return self._at(x)[1]

    def gradient(self, x: Any, *_: Any) -> Vector:
        return self._at(x)[2].copy()

    def count(self, *_: Any, **__: Any) -> None:
        self.iterations += 1
        if self.iterations >= self._most_iterations:
            raise _Limit(Status.max_iterations)

    def look_up(self, x: Any) -> tuple[Vector, float, Vector]:
        """x, f and the gradient, from the last evaluation if that was at x."""
        x = np.array(x, float, ndmin=1)
        if x.shape != self.best[0].shape:
            raise InputError(f"the solver gave an x of shape {x.shape}, not {self.best[0].shape}.")
        if self.recent and x.tobytes() == self.recent[-1][0].tobytes():
            return self.recent[-1]
        g = np.empty(x.size)
        return x, evaluate(self._problem.fun, x, g), g

    def _at(self, x: Any) -> tuple[Vector, float, Vector]:
        if clock() - self.began >= self._stop.max_seconds:
            raise _Limit(Status.time_limit)
        x, f, g = point = self.look_up(x)
        if self.recent and point is self.recent[-1]:
            return point
        self.evaluations += 1
        self.recent.append(point)
        box = self._problem.bounds
        inside = not box or bool(((box.lower <= x) & (x <= box.upper)).all())
        improved = inside and f == f and not f >= self.best[1]
        if improved:
            self.best = point
        if self._observers.values:
            self._observers.values(np.array([f if inside else np.nan]))
        if self._observers.evaluation:
            self._observers.evaluation(Evaluation(x, f, g, np.nan, improved, self.iterations))
        if inside and f <= self._stop.target:
            raise _Limit(Status.target if f > -np.inf else Status.unbounded)
        if self.evaluations >= self._most_evaluations:
            raise _Limit(Status.max_evaluations)
        return point


class _ForeignEngine(Engine):
    """Runs to the end in one slice, since a foreign solver cannot be paused."""

    def __init__(
        self, stop: Stop, problem: Problem, observers: Observers, solve: Callable[..., Any]
    ) -> None:
        self._stop, self._problem, self._observers, self._solve = stop, problem, observers, solve

    def switch(self, problem: Problem) -> bool:
        if alike := are_alike(problem, self._problem):
            self._problem = problem
        return alike

    def begin(self, starts: Matrix, seeds: Vector) -> None:
        self._x0, (self._seed,) = starts[0], seeds.tolist()
        self._evaluator = _Evaluator(self._stop, self._problem, self._observers, self._x0)
        self._answer: Mapping[str, Any] = {}
        self.results = np.zeros(1, RESULT)

    def advance(self, seconds: float) -> int:
        evaluator = self._evaluator
        try:
            answer = self._solve(evaluator, self._x0.copy(), self._seed)
        except _Limit as limit:
            self.halt(limit.args[0])
            return 1
        self._answer = answer if isinstance(answer, Mapping) else getattr(answer, "__dict__", {})
        if "x" not in self._answer:
            raise InputError("a solver should return a scipy.optimize.OptimizeResult with an x.")
        evaluator.iterations = int(self._answer.get("nit", evaluator.iterations))
        # Its own limits may be lower than ours, and it tells of them only in words.
        words = "" if self._answer.get("success") else str(self._answer.get("message")).lower()
        status = Status.stalled
        if evaluator.iterations >= self._stop.budget()[0] or "iteration" in words:
            status = Status.max_iterations
        elif "evaluations" in words:
            status = Status.max_evaluations
        box, x = self._problem.bounds, self._answer["x"]
        self._finish(evaluator.look_up(np.clip(x, *box) if box else x), status)
        return 1

    def halt(self, status: Status) -> None:
        self._finish(self._evaluator.best, status)

    def _finish(self, point: tuple[Vector, float, Vector], status: Status) -> None:
        (x, f, g), evaluator, stop = point, self._evaluator, self._stop
        self._point, certificate, seconds = (x, g), np.nan, clock() - evaluator.began
        if math.isfinite(f) and np.isfinite(g).all():
            certificate = self._certificate(x, g)
            tolerance = stop.stationarity_tol
            if status != Status.target and tolerance > 0 and certificate <= tolerance:
                status = Status.stationary
        elif status == Status.stalled:
            status = Status.non_finite
        counts = (evaluator.iterations, evaluator.evaluations)
        self.results[0] = (f, certificate, *counts, seconds, status)

    def _certificate(self, x: Vector, g: Vector) -> float:
        """As in ``hull``, but by scipy, so that a foreign solver needs nothing compiled."""
        radius, others = self._stop.stationarity_radius, self._evaluator.recent
        near = [h for y, _, h in others if h is not g and _length(y - x) <= radius]
        if not (near or self._problem.bounds):
            return _length(g)
        G = np.array([g, *(h for h in near if np.isfinite(h).all())])
        if box := self._problem.bounds:
            G[((x <= box.lower) & (G > 0)) | ((x >= box.upper) & (G < 0))] = 0
        shortest = float(np.linalg.norm(G, axis=1).min())
        if len(G) > 1 and 0 < shortest < np.inf:
            from scipy.optimize import nnls

            with suppress(RuntimeError):  # out of iterations
                A = np.vstack([G.T, np.full(len(G), shortest)])
                u = nnls(A, np.append(np.zeros(x.size), shortest))[0]
                shortest = min(shortest, float(np.linalg.norm(u @ G) / u.sum()))
        return shortest

    def point(self) -> tuple[Vector, Vector]:
        return self._point

    def recorded(self, name: str) -> Vector:
        return np.asarray(self._answer[name], float)
