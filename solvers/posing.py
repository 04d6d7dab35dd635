"""The problem and the start that the arguments of `minimize` describe."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Vector
from ..base.errors import InputError
from ..problems.interface import traits
from ..problems.interface.automatic import LIBRARIES
from ..problems.interface.problem import Problem, as_point
from .starts import Starts

_DIFFERENCES = (None, False, "2-point", "3-point")
_IMAGINARY = 2.0**-100


def pose(fun: Any, x0: Any, args: Any, jac: Any, bounds: Any) -> tuple[Problem, Vector]:
    """Make a `Problem` and a flat start from these arguments of `minimize`."""
    args = args if isinstance(args, tuple) else (args,)
    if not callable(jac) and (np.ndim(jac) or jac not in (True, "cs", *LIBRARIES, *_DIFFERENCES)):
        raise InputError(
            f'jac = {jac!r:.40}: should be True, a function, "jax", "torch", "cs", or None for '
            "differences."
        )
    if isinstance(fun, Problem):
        if args or callable(jac):
            raise InputError("a Problem brings its own gradient and data; leave out jac and args.")
        start = None if x0 is None else as_point(traits.flat(fun, x0), "x0")
        problem = traits.fitted(fun, fun.n if start is None else start.size, bounds)
        return problem, Starts().draw(problem, 0, 1)[0] if start is None else start
    if x0 is None:
        raise InputError("x0 is missing. Only a Problem has a start of its own.")

    fun = _with(args, fun)
    if jac in LIBRARIES:
        problem = Problem(fun, x0, bounds=bounds, jac=jac)
        return problem, as_point(traits.flat(problem, x0), "x0")
    start = as_point(x0, "x0")
    jac = (
        _with(args, jac) if callable(jac) else ComplexSteps(fun) if jac == "cs" else jac in (True,)
    )
    return Problem(fun, bounds=bounds, n=start.size, jac=jac), start


def _with(args: tuple[Any, ...], function: Any) -> Any:
    return (lambda x: function(x, *args)) if args and callable(function) else function


class ComplexSteps:
    """The gradient of an analytic function, from its imaginary part (Squire and Trapp 1998)."""

    def __init__(self, fun: Callable[[Vector], Any]) -> None:
        self._fun, self.calls = fun, 0

    def __call__(self, x: Vector) -> Vector:
        self.calls += x.size
        with warnings.catch_warnings(action="ignore", category=np.exceptions.ComplexWarning):
            values = [
                self._fun(x + 1j * _IMAGINARY * np.eye(1, x.size, i)[0]) for i in range(x.size)
            ]
        return np.asarray(np.imag(values).ravel() / _IMAGINARY)
