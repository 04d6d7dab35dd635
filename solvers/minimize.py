"""`minimize`, and the same solvers as methods for scipy's."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ..kernels.arithmetic import Vector
from ..problems.interface import traits
from ..problems.interface.errors import InputError, located
from ..problems.interface.problem import Problem, as_point
from ..problems.interface.public import made_by, public
from . import SOLVERS
from .gradients import engine_for
from .loop.engine import Evaluation, Observers
from .loop.solver import Solver
from .starts import Starts
from .status import Status

_SLICE = 0.1  # seconds between chances for Ctrl-C in a compiled run
_SCIPY_NAMES = {
    "maxiter": "max_iterations",
    "maxfun": "max_evaluations",
    "maxfev": "max_evaluations",
    "gtol": "stationarity_tol",
}


@public
def minimize(
    fun: Problem | Callable[..., Any],
    x0: ArrayLike | None = None,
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
        start, or else a sweep's first random one.
    method : str
        A solver's name; `wolfepack list` shows them.
    jac : True or callable, optional
        Without it, each gradient costs 2n more calls of `fun`, up to 6n at a kink, and f is
        found to about 1e-7 where a gradient would give 1e-14.
    hess, hessp, constraints
        No solver takes these, so giving one is an error.
    bounds : scipy.optimize.Bounds or sequence of (lower, upper), optional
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
        With ``x``, ``fun``, ``jac``, ``nit``, ``nfev``, ``success``, ``status``, ``message`` and
        ``stationarity``. ``success`` is true only if the status is ``stationary`` or ``target``.
    """
    if hess is not None or hessp is not None or constraints:
        raise InputError("wolfepack takes no hess, hessp or constraints; only bounds.")
    name = "auto" if method is None else method
    solver = _solver(name, options or {}, tol)
    problem, start = pose(fun, x0, args, jac, bounds)
    if reason := solver.refusal(problem):
        raise InputError(f"{name}: {reason}.")
    result = _solve(solver, problem, start, callback)
    remarks = traits.remarks(problem, result.x)
    if objection := remarks.pop("objection", None):
        result.update(success=False, message=f"{objection} The run ended as {result.message}")
    result.update(remarks)
    return result


@public
def scipy_method(name: str = "auto") -> Callable[..., OptimizeResult]:
    """The solver `name`, as a ``method`` for `scipy.optimize.minimize`."""
    SOLVERS[name]
    keywords = set(inspect.signature(minimize).parameters) - {"method", "options"}

    def method(fun: Callable[..., Any], x0: ArrayLike, args: Any = (), **given: Any) -> Any:
        arguments = {key: given.pop(key) for key in keywords & set(given)}
        return minimize(fun, x0, args, method=name, options=given, **arguments)

    return made_by(partial(scipy_method, name), method)


def _solver(name: str, options: Mapping[str, Any], tol: float | None) -> Solver:
    declaration = SOLVERS[name.lower() if isinstance(name, str) else name]
    values = {} if tol is None else {"stationarity_tol": tol}
    values |= {_SCIPY_NAMES.get(key, key): value for key, value in options.items()}
    with located(name):
        return declaration.parse(values)


def pose(
    fun: Any, x0: ArrayLike | None, args: Any, jac: Any, bounds: Any
) -> tuple[Problem, Vector]:
    """The problem and the start that these arguments of `minimize` describe."""
    args = args if isinstance(args, tuple) else (args,)
    if isinstance(fun, Problem):
        if args or callable(jac):
            raise InputError("a Problem brings its own gradient and data; leave out jac and args.")
        start = None if x0 is None else as_point(x0, "x0")
        problem = traits.fitted(fun, fun.n if start is None else start.size, bounds)
        return problem, Starts().draw(problem, 0, 1)[0] if start is None else start
    if x0 is None:
        raise InputError("x0 is missing. Only a Problem has a start of its own.")

    start = as_point(x0, "x0")
    if not callable(jac) and (np.ndim(jac) or jac not in (True, None, False, "2-point", "3-point")):
        raise InputError(f"jac = {jac!r:.40}: should be True, a function, or None for differences.")
    jac = _with(args, jac) if callable(jac) else jac in (True,)
    return Problem(_with(args, fun), bounds=bounds, n=start.size, jac=jac), start


def _with(args: tuple[Any, ...], function: Any) -> Any:
    return (lambda x: function(x, *args)) if args and callable(function) else function


def _solve(
    solver: Solver, problem: Problem, start: Vector, callback: Callable[..., Any] | None
) -> OptimizeResult:
    watch = None if callback is None else _Iterations(callback)
    engine = engine_for(solver, problem, Observers(evaluation=watch))
    engine.begin(start[None], Starts().seeds(0, 1))
    advice = None
    try:
        while not engine.advance(_SLICE):
            pass
    except _Stopped:
        engine.halt(Status.max_iterations)
        if engine.results["status"][0] == Status.max_iterations:
            advice = "The callback raised StopIteration."
    (x, g), row = engine.point(), engine.results[0]
    status = Status(row["status"])
    return OptimizeResult(
        x=x,
        fun=float(row["f"]),
        jac=g,
        nit=int(row["iterations"]),
        nfev=int(row["evaluations"]),
        stationarity=float(row["stationarity"]),
        status=status,
        success=status.success,
        message=f"{status.name}: {advice or engine.advice or status.advice}",
    )


class _Stopped(Exception):
    """The callback, and not the objective, raised `StopIteration`."""


class _Iterations:
    """Calls a scipy-style callback once for each iteration."""

    def __init__(self, callback: Callable[..., Any]) -> None:
        if not callable(callback):
            raise InputError(f"callback should be a function, not {type(callback).__name__}.")
        self._callback, self._iterations = callback, 0
        self._x, self._f = np.empty(0), np.nan
        try:
            self._wants_result = "intermediate_result" in inspect.signature(callback).parameters
        except ValueError:  # a built-in function may have no signature
            self._wants_result = False

    def __call__(self, seen: Evaluation) -> None:
        if seen.accepted:
            self._x, self._f = seen.x, seen.f
        if seen.iterations > self._iterations:
            self._iterations, x = seen.iterations, self._x.copy()
            try:
                result = OptimizeResult(x=x, fun=self._f, nit=seen.iterations)
                if hasattr(self._callback, "stop_iteration"):  # scipy has wrapped it already
                    self._callback(result)
                elif self._wants_result:
                    self._callback(intermediate_result=result)
                else:
                    self._callback(x)
            except StopIteration:
                raise _Stopped from None
