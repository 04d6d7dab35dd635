"""`minimize`, and the same solvers as methods for scipy's."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ..base.arrays import Vector
from ..base.errors import InputError
from ..base.public import public
from ..base.status import Status
from ..problems.interface import traits
from ..problems.interface.constraints import listed
from ..problems.interface.problem import Problem
from .gradient_check import check_gradient
from .gradients import engine_for
from .iterations import Iterations, Stopped, Watcher, calling, printing, settling
from .loop.engine import Observers
from .loop.search import Unitless
from .loop.solver import TOLERANCE, Solver
from .posing import ComplexSteps, pose
from .scipy_names import Habits, configured, solver_named
from .starts import Starts

_SLICE = 0.1  # seconds between chances for Ctrl-C in a compiled run


@public
def minimize(
    fun: Problem | Callable[..., Any],
    x0: ArrayLike | Mapping[Any, Any] | None = None,
    args: Any = (),
    method: str | None = "auto",
    jac: bool | str | Callable[..., ArrayLike] | None = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimise a function that need not be smooth. The arguments are those of scipy's `minimize`.

    Parameters
    ----------
    fun : callable or Problem
        ``fun(x, *args)`` returns f, or ``(f, gradient)`` if ``jac=True``.
    x0 : array_like, optional
        The start, which is moved inside the bounds. A `Problem` has a default: its standard
        start, or else a sweep's first random one. With JAX or torch, it may be a matrix or a dict.
    method : str
        A solver's name; `wolfepack list` shows them.
    jac : True, callable, "jax", "torch" or "cs", optional
        Without it, each gradient costs 2n more calls of `fun`, up to 6n at a kink, and f is
        found to about 1e-7 where a gradient would give 1e-14.
    hess, hessp
        No solver takes these, so giving one is an error.
    bounds : scipy.optimize.Bounds or sequence of (lower, upper), optional
    constraints : dict, LinearConstraint, NonlinearConstraint, or a sequence of them
        They need not be smooth. They take the place of a `Problem`'s own.
    tol : float, optional
        The default for ``stationarity_tol``.
    callback : callable, optional
        Called after each iteration as ``callback(x)`` or ``callback(intermediate_result)``.
        It can end the run by raising `StopIteration`.
    options : mapping, optional
        The solver's options and the stop keys.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With ``x``, ``fun``, ``jac``, ``nit``, ``nfev``, ``njev``, ``success``, ``status``,
        ``message`` and ``stationarity``; ``violation`` and ``multipliers`` if there are
        constraints; and ``hess_inv`` if the solver has one. ``success`` is true only if the status
        is ``stationary`` or ``target``.
    """
    if hess is not None or hessp is not None:
        raise InputError("no solver of wolfepack takes hess or hessp. Leave it out.")
    solver, habits = configured(method, options or {}, tol)
    problem, start = pose(fun, x0, args, jac, bounds)
    if constraints := listed(constraints):
        problem = traits.with_constraints(problem, constraints)
    if reason := solver.refusal(problem):
        raise InputError(f"{method or 'auto'}: {reason}.")
    result = _solve(solver, problem, start, habits, callback)
    if isinstance(steps := traits.jac(problem), ComplexSteps):
        result.nfev += steps.calls
        if not (check := check_gradient(problem, result.x)):
            raise InputError(f'jac="cs" needs an analytic f, with no abs, norm or real. {check}')
    remarks = traits.remarks(problem, result.x)
    if objection := remarks.pop("objection", None):
        result.update(success=False, message=f"{objection} The run ended as {result.message}")
    result.update(
        remarks, x=traits.shaped(problem, result.x), jac=traits.shaped(problem, result.jac)
    )
    if habits.disp:
        print(f"{result.message}\nf = {result.fun:.12g} after {result.nfev} evaluations")
    return result


def _solve(
    solver: Solver,
    problem: Problem,
    start: Vector,
    habits: Habits,
    callback: Callable[..., Any] | None,
) -> OptimizeResult:
    watchers: list[Watcher] = [printing] * bool(habits.disp)
    if callback is not None:
        watchers.append(calling(callback, partial(traits.shaped, problem)))
    # These solvers stop at about that accuracy anyway, and need the time to certify it.
    if habits.ftol > TOLERANCE * isinstance(solver, Unitless):
        watchers.append(settling(habits.ftol))
    observers = Observers(
        evaluation=Iterations(*watchers) if watchers else None,
        may_start_in_python=solver.max_seconds == np.inf,
    )
    engine, advice = engine_for(solver, problem, observers, habits.eps), None
    engine.begin(start[None], Starts().seeds(0, 1))
    try:
        while not engine.advance(_SLICE):
            pass
    except Stopped as stopped:
        engine.halt(stopped.args[0])
        advice = stopped.args[1] if engine.results["status"][0] == stopped.args[0] else None
    (x, g), row = engine.point(), engine.results[0]
    status = Status(row["status"])
    result = OptimizeResult(
        x=x,
        fun=float(row["f"]),
        jac=g,
        nit=int(row["iterations"]),
        nfev=int(row["evaluations"]),
        njev=int(row["gradient_evaluations"]),
        stationarity=float(row["stationarity"]),
        status=status,
        success=status.success,
        message=f"{status.name}: {advice or engine.advice or status.advice}",
    )
    if not np.isnan(row["violation"]):
        result.update(violation=float(row["violation"]), multipliers=engine.recorded("multipliers"))
    if (inverse := engine.inverse_hessian()) is not None:
        result.update(hess_inv=inverse)
    return result


@public
def scipy_method(name: str = "auto") -> Callable[..., OptimizeResult]:
    """The solver `name`, as a ``method`` for `scipy.optimize.minimize`. It ignores a Hessian."""
    solver_named(name)
    return ScipyMethod(name)


class ScipyMethod:
    def __init__(self, name: str) -> None:
        keywords = set(inspect.signature(minimize).parameters) - {"method", "options"}

        def method(fun: Callable[..., Any], x0: ArrayLike, args: Any = (), **given: Any) -> Any:
            arguments = {key: given.pop(key) for key in keywords & set(given)}
            return minimize(fun, x0, args, method=name, options=given, **arguments)

        self._name, self.__name__ = name, method.__name__
        self.as_released = method
        """Stores of version 0.1.0 hold a fingerprint of this function's code."""

    def __call__(self, fun: Callable[..., Any], x0: ArrayLike, args: Any = (), **given: Any) -> Any:
        return self.as_released(fun, x0, args, **given | {"hess": None, "hessp": None})

    def __reduce__(self) -> tuple[Any, ...]:
        return scipy_method, (self._name,)

    def __repr__(self) -> str:
        return f"wolfepack.scipy_method({self._name!r})"
