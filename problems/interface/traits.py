"""What solvers and sweeps may know of a `Problem` beyond its public attributes.

These are functions, so that they take no name that a user's subclass may have.
"""

from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

from ...base.arrays import Vector
from ...base.errors import InputError
from . import shapes
from .automatic import Derivative
from .constraints import Constraint, as_constraints, listed
from .problem import Problem, Tracker


def is_bounded(problem: Problem) -> bool:
    """Whether any bound is finite. Bounds that are still to be computed count as finite."""
    return callable(problem._bounds) or problem.bounds is not None


def is_constrained(problem: Problem) -> bool:
    return bool(problem._constraints)


def constraints(problem: Problem) -> list[Constraint]:
    given = problem._constraints
    found = as_constraints(given() if callable(given) else given)
    return [_of_vector(problem, each) for each in found] if problem._automatic else found


def _of_vector(problem: Problem, constraint: Constraint) -> Constraint:
    """Adapt a constraint written in JAX or torch to the flat vector that solvers use.

    A linear constraint's matrix already applies to that vector, and so do the columns that a user's
    own jac returns.
    """
    assert problem._automatic
    if constraint.matrix is not None:
        return constraint
    given, automatic = constraint.jac, problem._automatic
    jac = Derivative(automatic, constraint.fun, "jacobian")
    return constraint._replace(
        fun=Derivative(automatic, constraint.fun, "values"),
        jac=(lambda x: given(shaped(problem, x))) if given else jac,
    )


def shaped(problem: Problem, x: Vector) -> Any:
    """Reshape the flat vector `x` into the form that the user's functions take."""
    return shapes.shaped(x, problem._automatic.shape) if problem._automatic else x


def flat(problem: Problem, x: Any) -> Any:
    """Flatten variables that have the user's shape. This is the inverse of `shaped`."""
    automatic = problem._automatic
    return shapes.flattened(x, automatic.shape) if automatic and automatic.shape != (-1,) else x


def constraint_count(problem: Problem) -> int:
    """Estimate the number of constraint values without calling any of the user's functions.

    Constraints that are still to be made count as n values.
    """
    if callable(problem._constraints):
        return problem.n
    return sum((c.lower if c.matrix is None else c.matrix).shape[0] for c in constraints(problem))


def with_constraints(problem: Problem, given: Any) -> Problem:
    """Copy `problem`, with the `given` constraints in place of its own, and no known minimum."""
    result = copy(problem)
    result._constraints, result.f_min = listed(given), None
    return result


def has_start(problem: Problem) -> bool:
    return problem._x0 is not None


def has_size(problem: Problem) -> bool:
    return problem._size() is not None


def jac(problem: Problem) -> bool | Callable[[Vector], Any] | None:
    """True if `fun` returns the gradient too; else the function that does, if there is one."""
    return problem._jac


def with_objective(problem: Problem, fun: Callable[[Vector], Any], jac: Any = True) -> Problem:
    """Copy `problem`, with `fun` and `jac` in place of its own."""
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
    """Adapt `problem` to a start of `n` elements, and to `bounds` if they are given."""
    if problem._size() == n and bounds is None:
        return problem
    if problem._n not in (None, n) and not (problem._n == 1 and problem._x0 is None):
        raise InputError(f"the start has {n} elements, but the problem has {problem.n} variables.")
    result = copy(problem)
    result._n = n
    vars(result).pop("bounds", None)
    if bounds is not None:
        if problem._automatic and isinstance(bounds, Mapping):
            bounds = shapes.flat_bounds(bounds, problem._automatic.shape)
        result._bounds, result._f_min = bounds, None
        vars(result).pop("f_min", None)
    return result
