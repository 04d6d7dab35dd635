"""General constraints, from any of scipy's three ways of writing them."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Matrix, Sparse, Vector, dense
from ...base.errors import InputError, located

SMALL = 100  # With up to this many variables, sparsity gains nothing.
_KEYS = ("type", "fun", "jac", "args")
_SCHEMES = ("2-point", "3-point", "cs")


class Constraint(NamedTuple):
    """lower <= fun(x) <= upper, for each element of `fun`. Without `jac`, it needs differences."""

    name: str
    fun: Callable[[Vector], Any]
    jac: Callable[[Vector], Any] | None
    lower: Vector
    upper: Vector
    matrix: Matrix | Sparse | None = None
    """The matrix A of a linear constraint, or None for any other."""

    def values(self, x: Vector) -> Vector:
        if self.matrix is not None and self.matrix.shape[1] != x.size:
            columns = self.matrix.shape[1]
            raise InputError(f"{self.name}: A has {columns} columns, but x has {x.size} elements.")
        c = _real(self.fun(x.copy()), f"{self.name}: its value").ravel()
        if self.lower.size not in (1, c.size):
            raise InputError(f"{self.name}: has {c.size} values, but {self.lower.size} limits.")
        return c

    def jacobian(self, x: Vector, rows: int | None) -> Matrix | Sparse:
        """The Jacobian, which is sparse if it was given so."""
        assert self.jac is not None
        if self.matrix is not None:
            return self.matrix
        J = _matrix(self.jac(x.copy()), f"{self.name}: its jac")
        size = math.prod(J.shape)
        shape = (size // x.size if rows is None else rows, x.size)
        if size != shape[0] * x.size or (min(shape) > 1 and J.shape[-1] != x.size):
            raise InputError(
                f"{self.name}: its jac has shape {J.shape}, but should have a row for each value "
                f"and a column for each variable: {shape}."
            )
        return J.reshape(shape)


def listed(given: Any) -> list[Any]:
    """Return the constraints as a list. As in scipy, they may be one or a sequence."""
    if isinstance(given, Mapping | str) or not isinstance(given, Iterable):
        return [] if given is None else [given]
    return list(given)


def as_constraints(given: Any) -> list[Constraint]:
    constraints = []
    for i, each in enumerate(listed(given)):
        with located(name := f"constraints[{i}]"):
            constraints.append(
                _from_dict(name, each) if isinstance(each, Mapping) else _from_object(name, each)
            )
    return constraints


def _from_dict(name: str, given: Mapping[str, Any]) -> Constraint:
    for key in given:
        if key not in _KEYS and (near := get_close_matches(str(key).lower()[:4], _KEYS)):
            raise InputError(f'unknown key "{key}". Did you mean "{near[0]}"?')
    if (kind := str(given.get("type")).lower()) not in ("eq", "ineq"):
        raise InputError('its "type" should be "eq" for fun(x) = 0, or "ineq" for fun(x) >= 0.')
    args = given.get("args", ())
    args = tuple(args) if isinstance(args, tuple | list) else (args,)
    fun, jac = _functions(given.get("fun"), given.get("jac"))
    upper = np.array([0 if kind == "eq" else np.inf])
    with_args = jac and (lambda x: jac(x, *args))
    return Constraint(name, lambda x: fun(x, *args), jac=with_args, lower=np.zeros(1), upper=upper)


def _from_object(name: str, given: Any) -> Constraint:
    if not (hasattr(given, "lb") and (hasattr(given, "A") or hasattr(given, "fun"))):
        advice = " Give it as bounds." if hasattr(given, "lb") else ""
        raise InputError(
            "should be a dict, a LinearConstraint or a NonlinearConstraint, not "
            f"{type(given).__name__}.{advice}"
        )
    if np.any(getattr(given, "keep_feasible", False)):
        warnings.warn(f"{name}: keep_feasible is ignored. Only bounds always hold.", stacklevel=2)
    lower, upper = _real(given.lb, "lb").ravel(), _real(given.ub, "ub").ravel()
    if 1 != lower.size != upper.size != 1:
        raise InputError(f"lb has {lower.size} elements, but ub has {upper.size}.")
    lower, upper = np.broadcast_arrays(lower, upper)
    if (empty := ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)).any():
        i = int(empty.argmax())
        raise InputError(
            f"no value lies between lb[{i}] = {lower[i]} and ub[{i}] = {upper[i]}. Give lb <= ub, "
            "and inf where there is no limit."
        )
    if not hasattr(given, "A"):
        return Constraint(name, *_functions(given.fun, given.jac), lower, upper)
    A = _matrix(given.A, "A")
    if not is_finite(A := A if A.ndim > 1 else A.reshape(1, -1)):
        raise InputError("A has an element that is not finite.")
    return Constraint(name, fun=A.dot, jac=lambda x: A, lower=lower, upper=upper, matrix=A)


def _functions(fun: Any, jac: Any) -> tuple[Callable[..., Any], Callable[..., Any] | None]:
    if not callable(fun):
        raise InputError(f"its fun should be a function of x, not {type(fun).__name__}.")
    if not (callable(jac) or jac is None or (isinstance(jac, str) and jac in _SCHEMES)):
        raise InputError(f"jac = {jac!r:.40}: should be a function, or None for differences.")
    return fun, jac if callable(jac) else None


def is_finite(matrix: Matrix | Sparse) -> bool:
    return bool(np.isfinite(matrix.data if hasattr(matrix, "nnz") else matrix).all())


def _matrix(given: Any, name: str) -> Matrix | Sparse:
    """Copy a matrix to an array of doubles, which is sparse if the matrix is sparse and large."""
    if hasattr(given, "matvec"):
        given = given @ np.eye(given.shape[1])
    if not hasattr(given, "tocsr") or given.shape[-1] <= SMALL:
        return _real(dense(given), name)
    from scipy.sparse import csr_array  # It is slow to import, and most problems never need it.

    matrix = csr_array(given, copy=True)
    matrix.data = _real(matrix.data, name)
    return matrix


def _real(value: Any, name: str) -> Vector:
    """Copy `value` to an array of doubles.

    It is a copy because a function may reuse its array. Booleans are refused, since they give a
    solver no slope to follow.
    """
    try:
        if (array := np.asarray(value)).dtype.kind in "fiu":
            return np.array(array, float)
        if array.dtype.kind == "O":
            return np.array([float(item) for item in array.flat]).reshape(array.shape)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} should be real numbers, but is {value!r:.40}.")
