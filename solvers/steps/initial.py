"""The matrix that a dense quasi-Newton method starts from: the options `h0` and `b0`."""

from collections.abc import Callable
from numbers import Real
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from ...base.arrays import Matrix, Vector
from ...base.options import option
from ...kernels.arithmetic import copy, fill
from ...kernels.expressions import value_of
from ...kernels.marks import component
from ...kernels.storage import Storage
from ...problems.interface.problem import Problem
from ..loop.solver import Solver

Entry = float | str
Given = Entry | tuple[Entry, ...] | tuple[tuple[Entry, ...], ...]
FORMS = 'a number, a diagonal or a matrix. An entry may be text such as "sqrt(3)".'
_SHAPE = "should be a number, a list of numbers, or a list of as many rows as each row has numbers"


def _entry(value: Any) -> Entry:
    if isinstance(value, float | str):
        return value
    if isinstance(value, bool) or not (isinstance(value, Real) or hasattr(value, "is_finite")):
        raise ValueError(_SHAPE)
    try:
        if float(value) == value:
            return float(value)
        # The value has more digits than a double, so it is kept as text.
        return "{}/{}".format(*value.as_integer_ratio())
    except (OverflowError, ValueError):
        raise ValueError("should be finite") from None


def _nested(convert: Callable[[Any], Any], value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, list | tuple):
        return tuple(_nested(convert, item) for item in value)
    return convert(value)


def _doubles(given: Given) -> Matrix:
    numbers = _nested(lambda e: value_of(e, float) if isinstance(e, str) else e, given)
    try:
        return np.array(numbers, float)
    except ValueError:
        raise ValueError(_SHAPE) from None


def _symmetric(value: Any) -> Any:
    given = _nested(_entry, value)
    A = _doubles(given)
    if A.ndim > 2 or A.size == 0 or A.shape != A.T.shape:
        raise ValueError(_SHAPE)
    if not np.isfinite(A).all():
        raise ValueError("should be finite")
    # An inverse computed in floating point is symmetric only to rounding.
    if np.abs(A - A.T).max() > 1e-8 * np.abs(A).max():
        raise ValueError("should be symmetric")
    return given


def _definite(given: Given) -> Given:
    A = _doubles(given)
    if (np.linalg.eigvalsh(A) if A.ndim == 2 else A).min() <= 0:
        raise ValueError("should be positive definite")
    return given


Symmetric = Annotated[Given, BeforeValidator(_symmetric)]
Definite = Annotated[Symmetric, AfterValidator(_definite)]


def misfit(name: str, given: Given, n: int) -> str | None:
    """Why the option `name` does not suit `n` variables, if it does not."""
    if isinstance(given, tuple) and len(given) != n:
        return f"{name} is for {len(given)} variables, but the problem has {n}"
    return None


class WithH0(Solver):
    """A solver that keeps a dense inverse Hessian approximation."""

    h0: Definite = option(1.0, f"The first H: {FORMS}")

    def refusal(self, problem: Problem) -> str | None:
        return super().refusal(problem) or misfit("h0", self.h0, problem.n)


@component
class Initial(NamedTuple):
    """The first matrix of a method, kept so that every run can begin from it."""

    diagonal: Vector
    full: Matrix
    """The whole matrix if one was given, and otherwise empty."""

    def write(self, A: Matrix) -> None:
        for i in range(len(A)):
            fill(0.0, A[i])
            A[i, i] = self.diagonal[i]
        for i in range(len(self.full)):
            copy(self.full[i], A[i])


def initial(given: Given, n: int, storage: Storage) -> Initial:
    numbers = np.array(_nested(storage.number, given))
    size = n if numbers.ndim == 2 else 0
    diagonal, full = storage.reals(n), storage.reals(size, size)
    if size:
        full[...] = np.where(np.tri(n, dtype=bool), numbers, numbers.T)
    else:
        diagonal[...] = numbers
    return Initial(diagonal, full)
