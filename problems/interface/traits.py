"""What solvers and sweeps may know of a `Problem` beyond its public attributes.

These are functions, so that they take no name that a user's subclass may have.
"""

from collections.abc import Callable
from copy import copy
from typing import Any

from ...kernels.arithmetic import Vector
from .errors import InputError
from .problem import Problem, Tracker


def is_bounded(problem: Problem) -> bool:
    """Bounds that are still to be computed are taken to be finite."""
    return callable(problem._bounds) or problem.bounds is not None


def has_start(problem: Problem) -> bool:
    return problem._x0 is not None


def has_size(problem: Problem) -> bool:
    return problem._size() is not None


def jac(problem: Problem) -> bool | Callable[[Vector], Any] | None:
    """True if `fun` returns the gradient too; else the function that does, if there is one."""
    return problem._jac


def with_objective(problem: Problem, fun: Callable[[Vector], Any], jac: Any = True) -> Problem:
    """The same problem, evaluated in another way."""
    result = copy(problem)
    result.fun, result._jac = fun, jac
    return result


def is_convex(problem: Problem) -> bool:
    return problem._convex


def is_sublinear(problem: Problem) -> bool:
    return problem._sublinear


def data_bytes(problem: Problem) -> int:
    return problem._footprint


def tracker(problem: Problem) -> Callable[[], Tracker] | None:
    return problem._tracker


def remarks(problem: Problem, x: Vector) -> dict[str, Any]:
    return problem._remarks(x)


def fitted(problem: Problem, n: int, bounds: Any = None) -> Problem:
    """`problem` for a start of `n` elements, within `bounds` if they are given."""
    if problem._size() == n and bounds is None:
        return problem
    if problem._n not in (None, n) and not (problem._n == 1 and problem._x0 is None):
        raise InputError(f"the start has {n} elements, but the problem has {problem.n} variables.")
    result = copy(problem)
    result._n = n
    vars(result).pop("bounds", None)
    if bounds is not None:
        result._bounds, result._f_min = bounds, None
        vars(result).pop("f_min", None)
    return result
