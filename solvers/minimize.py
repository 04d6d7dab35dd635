"""`minimize`, and the same solvers as methods for scipy's."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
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
from .iterations import Iterations, Stopped, Watcher, callback_watcher, ftol_watcher, print_progress
from .loop.engine import Observers
from .loop.search import ScaleFreeSolver
from .loop.solver import TOLERANCE, Solver
from .posing import ComplexSteps, pose
from .scipy_names import ScipyOptions, configured, solver_named
from .starts import Starts

_SLICE = 0.1  # A compiled run returns to Python this often, in seconds, so that Ctrl-C works.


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
    """Minimise a function that need not be smooth.

    The arguments are those of `scipy.optimize.minimize`. Unlike there, a run succeeds only if it
    reaches a target that you set, or has a certificate: a convex combination of gradients from near
    x that is negligible.

    Parameters
    ----------
    fun : callable or Problem
        ``fun(x, *args)`` returns f, or ``(f, gradient)`` if ``jac=True``.
    x0 : array_like, optional
        The start, which is moved inside the bounds. For a `Problem` the default is its standard
        start, or else a sweep's first random one. With JAX or torch, it may be a matrix or a dict.
    args : tuple, optional
        Further arguments for `fun` and `jac`.
    method : str, default "auto"
        The name of a solver. The command ``wolfepack list`` shows them all.
    jac : True, callable, "jax", "torch" or "cs", optional
        Where the gradient comes from: `fun` itself, a function of its own, automatic
        differentiation, or complex steps. At a kink, the gradient of either side will do. By
        default it comes from differences, which cost 2n more calls of `fun`, or up to 6n at a
        kink, and find f to about 1e-7 where a gradient would give 1e-14.
    hess, hessp : None
        No solver takes these, so giving one is an error.
    bounds : scipy.optimize.Bounds or sequence of (lower, upper), optional
        Limits on the variables, with None for no limit. f is never evaluated outside them.
    constraints : dict, LinearConstraint, NonlinearConstraint, or a sequence of them, optional
        Equalities and inequalities, which need not be smooth. They replace those of a `Problem`.
    tol : float, optional
        The default for the option ``stationarity_tol``.
    callback : callable, optional
        It is called after each iteration, as ``callback(x)`` or ``callback(intermediate_result)``.
        It can end the run by raising `StopIteration`.
    options : mapping, optional
        The solver's own options, and the stop keys, such as ``max_evaluations`` and ``target``.

    Returns
    -------
    scipy.optimize.OptimizeResult
        It has ``x``, ``fun``, ``jac``, ``nit``, ``nfev``, ``njev``, ``success``, ``status``,
        ``message`` and ``stationarity``. Under constraints it also has ``violation`` and
        ``multipliers``, and it has ``hess_inv`` if the solver keeps one, and ``noise`` if that was
        measured. ``status`` is a `Status`, and ``success`` is true only if that is ``stationary``
        or ``target``.

    Raises
    ------
    InputError
        If an argument or an option is wrong, or the solver cannot take the problem.

    See Also
    --------
    check_gradient : Test a gradient before you rely on it.
    scipy_method : Use these solvers through scipy's own `minimize`.

    Examples
    --------
    The distance from (1, 2) in the 1-norm has a kink at its minimiser.

    >>> import numpy as np
    >>> import wolfepack as wp
    >>> def distance(x):
    ...     return np.abs(x - [1, 2]).sum(), np.sign(x - [1, 2])
    >>> result = wp.minimize(distance, [5.0, -3.0], jac=True)
    >>> print(result.x.round(3), result.status)
    [1. 2.] stationary

    Here is the nearest point whose coordinates are both at most 1.5, found by a named solver.

    >>> box = [(None, 1.5), (None, 1.5)]
    >>> result = wp.minimize(distance, [0.0, 0.0], jac=True, method="bundle", bounds=box)
    >>> result.x.round(3).tolist()
    [1.0, 1.5]
    """
    if hess is not None or hessp is not None:
        raise InputError("no solver of wolfepack takes hess or hessp. Leave it out.")
    solver, extras = configured(method, options or {}, tol)
    problem, start = pose(fun, x0, args, jac, bounds)
    if constraints := listed(constraints):
        problem = traits.with_constraints(problem, constraints)
    if reason := solver.refusal(problem):
        raise InputError(f"{method or 'auto'}: {reason}.")
    result = _solve(solver, problem, start, extras, callback)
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
    if extras.disp:
        print(f"{result.message}\nf = {result.fun:.12g} after {result.nfev} evaluations")
    return result


def _solve(
    solver: Solver,
    problem: Problem,
    start: Vector,
    extras: ScipyOptions,
    callback: Callable[..., Any] | None,
) -> OptimizeResult:
    watchers: list[Watcher] = [print_progress] if extras.disp else []
    if callback is not None:
        watchers.append(callback_watcher(callback, partial(traits.shaped, problem)))
    # A scale-free solver ignores a small ftol. It stops at about that accuracy anyway, and needs
    # the extra iterations to find its certificate.
    if extras.ftol > (TOLERANCE if isinstance(solver, ScaleFreeSolver) else 0):
        watchers.append(ftol_watcher(extras.ftol))
    observers = Observers(
        evaluation=Iterations(*watchers) if watchers else None,
        may_start_in_python=solver.max_seconds == np.inf,
    )
    engine, advice = engine_for(solver, problem, observers, extras.eps), None
    engine.begin(start[None], Starts().seeds(0, 1))
    try:
        while not engine.advance(_SLICE):
            pass
    except Stopped as stopped:
        engine.halt(stopped.args[0])
        advice = stopped.args[1] if engine.results["status"][0] == stopped.args[0] else None
    (x, g), row = engine.point(), engine.results[0]
    status = Status(row["status"])
    is_cut_short = np.isnan(row["f"]) and row["violation"] > 0  # Such a row withholds its f.
    if advice and is_cut_short:
        advice += " No point so far meets the constraints."
    result = OptimizeResult(
        x=x,
        fun=float(engine.current_f() if is_cut_short else row["f"]),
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
    with suppress(KeyError):
        result.update(noise=float(engine.recorded("noise")))
    if (inverse := engine.inverse_hessian()) is not None:
        result.update(hess_inv=inverse)
    return result


@public
def scipy_method(name: str = "auto") -> Callable[..., OptimizeResult]:
    """Wrap one of our solvers as a ``method`` for `scipy.optimize.minimize`.

    Use it where another library calls scipy for you, as `scipy.optimize.basinhopping` does.

    Parameters
    ----------
    name : str, default "auto"
        The name of a solver, as for `minimize`.

    Returns
    -------
    callable
        A method that calls `minimize` with scipy's arguments and options. It ignores a Hessian.

    Raises
    ------
    InputError
        If there is no solver of that name.

    Examples
    --------
    >>> import wolfepack as wp
    >>> from scipy import optimize
    >>> result = optimize.minimize(lambda x: (x[0] - 2) ** 2, [0.0], method=wp.scipy_method())
    >>> print(result.x.round(3), result.success)
    [2.] True
    """
    solver_named(name)
    return ScipyMethod(name)


class ScipyMethod:
    """What `scipy_method` returns. Unlike a closure, it can be pickled."""

    def __init__(self, name: str) -> None:
        keywords = set(inspect.signature(minimize).parameters) - {"method", "options"}

        def method(fun: Callable[..., Any], x0: ArrayLike, args: Any = (), **given: Any) -> Any:
            arguments = {key: given.pop(key) for key in keywords & set(given)}
            return minimize(fun, x0, args, method=name, options=given, **arguments)

        self._name, self.__name__ = name, method.__name__
        self.as_released = method
        """Stores of version 0.1.0 hold a fingerprint of this function's code, so do not edit it."""

    def __call__(self, fun: Callable[..., Any], x0: ArrayLike, args: Any = (), **given: Any) -> Any:
        return self.as_released(fun, x0, args, **given | {"hess": None, "hessp": None})

    def __reduce__(self) -> tuple[Any, ...]:
        return scipy_method, (self._name,)

    def __repr__(self) -> str:
        return f"wolfepack.scipy_method({self._name!r})"
