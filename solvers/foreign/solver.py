"""A method of scipy's or of the user's, and how it is called."""

import warnings
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from copy import deepcopy
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import SkipValidation

from ...base.arrays import Vector, dense
from ...base.errors import InputError, unknown
from ...base.status import Status
from ...problems.interface import traits
from ...problems.interface.constraints import Constraint
from ...problems.interface.problem import Problem
from ..certificate.hull import earlier_gradients
from ..loop.engine import Engine, Observers
from ..loop.solver import Solver, Stop
from .evaluator import Evaluator
from .scipy_limits import LIMITS

CONVENTION = ("args", "jac", "hess", "hessp", "bounds", "constraints", "callback", "seed", "rng")
"""The keywords that a custom method is given, as far as it takes them."""

_WITHOUT_GRADIENT = ("Nelder-Mead", "Powell", "COBYLA", "COBYQA")
_NEED_HESSIAN = ("dogleg", "trust-ncg", "trust-exact", "trust-krylov")
_WITHOUT_BOUNDS = ("CG", "BFGS", "Newton-CG")
_DENSE = ("Nelder-Mead", "Powell", "COBYLA", "COBYQA", "SLSQP", "trust-constr", "BFGS")
_WITH_CONSTRAINTS = ("COBYLA", "COBYQA", "SLSQP", "trust-constr")
_STOP_KEYS = frozenset(Stop.model_fields)


def scipy_name(name: str) -> str:
    """scipy's own spelling of a method's name."""
    spellings = {method.lower(): method for method in (*LIMITS, *_NEED_HESSIAN)}
    if name.lower() not in spellings:
        raise InputError(unknown("scipy method", name, spellings))
    return spellings[name.lower()]


def check_scipy_options(method: str, options: Mapping[str, Any]) -> None:
    """Raise `InputError` for any option that scipy's `method` does not know.

    scipy only warns of an unknown option, so the method is tried on a parabola and its warnings are
    read.
    """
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

    takes_values: ClassVar[bool] = True

    # These are not options. They are fields because pydantic's private attributes are slow.
    method: SkipValidation[str | Callable[..., Any] | None] = None
    options: SkipValidation[dict[str, Any]]
    keywords: SkipValidation[tuple[str, ...]] = ()
    """The names of the method's parameters, with ``**`` if it takes any keyword."""

    @classmethod
    def of(
        cls, method: Any, options: Mapping[str, Any], keywords: Collection[str] = ("**",)
    ) -> Self:
        """Make a solver from `options`, which may hold stop keys as well as the method's own.

        A user's `method` is None while a sweep is only being planned.
        """
        stop = {key: value for key, value in options.items() if key in _STOP_KEYS}
        own = {key: value for key, value in options.items() if key not in _STOP_KEYS}
        own |= {key: getattr(Stop.parse(stop), key) for key in stop if key in keywords}
        return cls.parse(stop | {"method": method, "options": own, "keywords": tuple(keywords)})

    def _takes(self, keyword: str) -> bool:
        return keyword in self.keywords or "**" in self.keywords

    def refusal(self, problem: Problem) -> str | None:
        if self.method in _NEED_HESSIAN:
            return "this method needs a Hessian, and a problem gives only gradients"
        if self.method == "Newton-CG" and traits.jac(problem) is None:
            return "this method needs a gradient, and the problem gives only values"
        return super().refusal(problem)

    def keeps_to(self) -> tuple[bool, bool]:
        is_scipys = isinstance(self.method, str)
        return (
            self._takes("bounds") and self.method not in _WITHOUT_BOUNDS,
            self.method in _WITH_CONSTRAINTS if is_scipys else self._takes("constraints"),
        )

    def footprint(self, problem: Problem) -> int:
        n = problem.n
        return 8 * n * (80 + 2 * earlier_gradients(n) + (5 * n if self.method in _DENSE else 0))

    def engine(self, problem: Problem, observers: Observers) -> Engine:
        method, options, bounds = self.method, dict(self.options), None
        assert method is not None
        if isinstance(method, str) or problem.bounds or self.max_seconds < np.inf:
            # scipy is slow to import, so this is done only if need be, and before any run is timed.
            import scipy.optimize

            bounds = problem.bounds and scipy.optimize.Bounds(*problem.bounds)

        if isinstance(method, str):
            options = LIMITS[method].options(self) | options
            tol = options.pop("tol", None)
            reached: Callable[..., Status | None] = partial(LIMITS[method].reached, options=options)

            def solve(evaluator: Evaluator, x0: Vector, seed: int) -> Any:
                jac = evaluator.jac and method not in _WITHOUT_GRADIENT and evaluator.gradient
                callback = evaluator.estimate if method == "COBYQA" else evaluator.count
                given = {"bounds": bounds, "callback": callback, "tol": tol}
                given["constraints"] = _in_scipys_form(problem, method not in _WITHOUT_GRADIENT)
                return scipy.optimize.minimize(
                    evaluator.value, x0, (), method, jac or None, options=options, **given
                )

        else:
            if self.max_iterations is not None and self._takes("maxiter"):
                options.setdefault("maxiter", self.max_iterations)
            reached = _limit_in_words
            named, taken = self.keywords, list(filter(self._takes, CONVENTION[:-2]))
            changeable = (list, dict, set, np.ndarray)
            copied = [key for key, value in options.items() if isinstance(value, changeable)]
            if bounds and "bounds" in taken:
                copied.append("bounds")

            def solve(evaluator: Evaluator, x0: Vector, seed: int) -> Any:
                jac = evaluator.gradient if evaluator.jac else None  # This is scipy's convention.
                given = {"args": (), "jac": jac, "bounds": bounds, "callback": evaluator.count}
                given["constraints"] = _in_scipys_form(problem, True)
                keywords: dict[str, Any] = {key: given.get(key) for key in taken}
                if "seed" in named:
                    keywords["seed"] = seed
                if "rng" in named:
                    keywords["rng"] = np.random.default_rng(seed)
                keywords |= options
                for key in copied:  # The method may change these, and later runs must not see that.
                    keywords[key] = deepcopy(keywords[key])
                return method(evaluator.value, x0, **keywords)

        # This module imports scipy.linalg, which most sweeps never need.
        from .engine import ForeignEngine

        feasibility = self.options.get("feasibility_tol")
        return ForeignEngine(self, problem, observers, solve, reached, feasibility)


def _limit_in_words(answer: Mapping[str, Any]) -> Status | None:
    """A user's method has no agreed codes, so only its message can tell of a limit of its own."""
    words = "" if answer.get("success") else str(answer.get("message")).lower()
    if "iteration" in words:
        return Status.max_iterations
    return Status.max_evaluations if "evaluations" in words else None


def _in_scipys_form(problem: Problem, with_jac: bool) -> Any:
    """The constraints as `LinearConstraint` and `NonlinearConstraint`, however they were given."""
    if not traits.is_constrained(problem):
        return ()
    from scipy.optimize import LinearConstraint, NonlinearConstraint

    def converted(each: Constraint) -> Any:
        limits = [side.item() if side.size == 1 else side.copy() for side in each[3:5]]
        if each.matrix is not None:
            return LinearConstraint(dense(each.matrix), *limits)
        jac = (lambda x: dense(each.jacobian(x, None))) if each.jac and with_jac else "2-point"
        return NonlinearConstraint(each.values, *limits, jac)

    return [converted(each) for each in traits.constraints(problem)]
