"""The `Problem` interface."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Vector
from ...base.errors import InputError
from ...base.options import Options
from ...base.public import public
from .automatic import LIBRARIES, Automatic, Derivative
from .box import Box, as_box, bound_arrays
from .constraints import as_constraints, listed
from .evaluation import as_value
from .shapes import flat_bounds, flattened, shape_of, shaped

Objective = Callable[[Vector], tuple[Any, Any]]
_NUMBER = int | float | np.number


class Tracker(Protocol):
    """Estimates f and its smoothing at the points of one run, each from the work done at the last.

    A problem's `fun` is pure, so what is carried from point to point belongs to the run.
    """

    state: tuple[Vector, ...]
    """The arrays carried between points. They change in place, and checkpoints save them."""
    footprint: int

    def reset(self) -> None:
        """Forget any earlier run."""

    def __call__(self, x: Vector, mu: float) -> tuple[tuple[float, Vector], tuple[float, Vector]]:
        """Return ``(f, gradient)`` for the function, and the same for its smoothing by `mu`.

        Their errors are far smaller than the difference between the two.
        """


@public
class Problem:
    """A function to minimise, and what is known about it.

    Parameters
    ----------
    fun : callable
        ``fun(x)`` returns ``(f, gradient)``. At a kink, the gradient of either side will do.
        A function compiled with ``numba.njit`` is called without returning to Python.
    x0 : array_like, optional
        The problem's standard start.
    bounds : scipy.optimize.Bounds or sequence of (lower, upper), optional
        Bounds on the variables. None or an infinity means that a side has no bound.
    f_min : float, optional
        The optimal value, from which a sweep computes ``gap``.
    n : int, optional
        The number of variables, where neither `x0` nor `bounds` gives it.
    record : mapping of str to callable, optional
        Quantities that a sweep can record: each takes the final x and returns a number or a
        vector.
    smoothing : callable, optional
        ``smoothing(mu)`` returns a smooth function like `fun`, which tends to `fun` as the
        positive number mu tends to 0.
    jac : True, None, callable, "jax" or "torch", default True
        Where the gradient comes from. With True, `fun` returns it. With any other value, `fun`
        returns f alone. A callable ``jac(x)`` returns the gradient. With None, a solver that needs
        gradients uses finite differences, and each call that those make is counted. With "jax" or
        "torch", that library differentiates `fun`, the smoothing and the constraints, and x has
        the shape of `x0`, which may be a matrix or a dict of arrays.
    convex : bool, default False
        Declares that f is convex, so that `auto` and `bundle` may certify a point with gradients
        from anywhere. If f is not convex, they may then claim a false success.
    constraints : dict, LinearConstraint, NonlinearConstraint, or a sequence of them, optional
        General constraints, as for `scipy.optimize.minimize`. They need not be smooth.

    Raises
    ------
    InputError
        If an argument is of the wrong kind. `x0` and `bounds` are checked when they are first used.

    See Also
    --------
    problem : Build one of the built-in problems.
    minimize : Minimise a problem.

    Notes
    -----
    With `n` given, each of `x0`, `bounds`, `constraints` and `f_min` may be a function of no
    arguments, which is called only if the value is needed. Planning a sweep then costs no memory
    or time.

    Examples
    --------
    The objective returns its value and its gradient. This one is the distance from (1, 1) in the
    1-norm, which has a kink at its minimiser.

    >>> import numpy as np
    >>> import wolfepack as wp
    >>> def distance(x):
    ...     return np.abs(x - 1).sum(), np.sign(x - 1)
    >>> taxicab = wp.Problem(distance, x0=[3.5, -2.25], f_min=0)
    >>> taxicab.n
    2
    >>> result = wp.minimize(taxicab, method="bfgs")
    >>> result.x.round(3).tolist()
    [1.0, 1.0]
    """

    def __init__(
        self,
        fun: Callable[[Vector], Any],
        x0: ArrayLike | Mapping[Any, Any] | Callable[[], ArrayLike] | None = None,
        *,
        bounds: Any = None,
        f_min: float | Callable[[], float | None] | None = None,
        n: int | None = None,
        record: Mapping[str, Callable[[Vector], ArrayLike]] | None = None,
        smoothing: Callable[[float], Objective] | None = None,
        jac: bool | str | Callable[[Vector], ArrayLike] | None = True,
        convex: bool = False,
        constraints: Any = (),
    ) -> None:
        if not callable(fun):
            raise InputError(f"fun should be a function of x, not {type(fun).__name__}.")
        if n is not None and not (isinstance(n, _NUMBER) and n >= 1 and n % 1 == 0):
            raise InputError(f"n = {n}: should be a positive whole number.")
        if smoothing is not None and not callable(smoothing):
            raise InputError(
                f"smoothing should be a function of mu, not {type(smoothing).__name__}."
            )
        if record and not (isinstance(record, Mapping) and all(map(callable, record.values()))):
            raise InputError("record should map each name to a function of x.")
        if not isinstance(convex, bool | np.bool_):
            raise InputError(f"convex = {convex!r:.40}: should be True or False.")
        if isinstance(jac, str) and jac in LIBRARIES:
            shape = (n or -1,) if x0 is None or callable(x0) else shape_of(x0)
            self._automatic = automatic = Automatic(jac, shape)
            fun, x0 = (
                Derivative(automatic, fun),
                x0 if x0 is None or callable(x0) else flattened(x0, shape),
            )
            smoothing = smoothing and partial(_smoothed, automatic, smoothing)
            bounds = flat_bounds(bounds, shape) if isinstance(bounds, Mapping) else bounds
        elif not (jac is None or callable(jac) or isinstance(jac, bool | np.bool_)):
            raise InputError(
                f'jac = {jac!r:.40}: should be True, a function, "jax", "torch" or None.'
            )
        if callable(jac) or not jac:
            self._jac = jac if callable(jac) else None
        if convex:
            self._convex = True
        is_deferred = callable(constraints) and n is not None
        if is_deferred or as_constraints(constraints := listed(constraints)):
            self._constraints = constraints
        if bounds is not None and isinstance(bounds, Iterator):
            bounds = list(bounds)  # An iterator such as zip(lower, upper) can be read only once.
        self.fun = fun
        self.smoothing = smoothing
        self.record = dict(record or ())
        for name, recorded in self.record.items() if self._automatic else ():
            self.record[name] = partial(_recorded, shape, recorded)
        self._x0, self._bounds, self._f_min = x0, bounds, f_min
        self._n: int | None = None if n is None else int(n)
        if bounds is None:
            self.bounds = None  # Setting it now avoids the slow first use of a cached property.
        if f_min is None:
            self.f_min = None

    def __repr__(self) -> str:
        return f"<Problem of {self._size() or 'any number of'} variables>"

    def _size(self) -> int | None:
        if self._n is None and self._x0 is not None:
            self._n = as_point(_force(self._x0), "x0").size
        if self._n is None and self._bounds is not None:
            self._n = bound_arrays(_force(self._bounds)).lower.size
        return self._n

    @property
    def n(self) -> int:
        """The number of variables."""
        if (n := self._n or self._size()) is None:
            raise InputError("the problem's size is unknown. Give Problem an x0, bounds or n.")
        return n

    @property
    def x0(self) -> Vector | None:
        """A fresh copy of the standard start, if there is one."""
        return None if self._x0 is None else as_point(_force(self._x0), "x0", self.n)

    @cached_property
    def bounds(self) -> Box | None:
        """The arrays ``lower`` and ``upper``, if any bound is finite."""
        return None if self._bounds is None else as_box(_force(self._bounds), self.n)

    @cached_property
    def f_min(self) -> float | None:
        """The optimal value, if it is known."""
        value = _force(self._f_min)
        return None if value is None else as_value(value, "f_min")

    # Other packages read the attributes below through ``traits``. Like the names above, their names
    # are in the fingerprints that stores hold, so they must not change.

    _footprint = 0
    """Bytes that the problem's data and one evaluation take, apart from vectors of length n."""

    _jac: bool | Callable[[Vector], ArrayLike] | None = True
    _convex = False
    _constraints: Any = ()
    _automatic: Automatic | None = None

    _sublinear = False
    """Whether f is the support function of a convex set, whose points are its gradients."""

    _tracker: Callable[[], Tracker] | None = None
    """Makes a `Tracker`, if the problem has one that is faster than `fun` and `smoothing`."""

    def _remarks(self, x: Vector) -> dict[str, Any]:
        """The fields that `minimize` adds to its result at `x`.

        If one is named ``objection``, the result is no success, and that field says why.
        """
        return {}


class Family(Options):
    """A built-in problem: its options, and a docstring with its formula and source."""

    @abstractmethod
    def build(self) -> Problem:
        """Build the problem for these options. Long vectors are not made until they are needed."""


def _smoothed(automatic: Automatic, smoothing: Callable[[float], Any], mu: float) -> Derivative:
    return Derivative(automatic, smoothing(mu))


def _recorded(shape: Any, function: Callable[[Any], Any], x: Vector) -> Any:
    return function(shaped(x, shape))


def _force(value: Any) -> Any:
    return value() if callable(value) else value


def as_point(value: ArrayLike, name: str, n: int | None = None) -> Vector:
    """A copy of `value` as a vector of finite doubles."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        x = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} should be a vector of real numbers.") from None
    if x.ndim != 1 or x.size == 0:
        raise InputError(f"{name} has shape {x.shape}, but should be a vector. Flatten it.")
    if n not in (None, x.size):
        raise InputError(f"{name} has {x.size} elements, but the problem has {n} variables.")
    if not np.isfinite(x).all():
        raise InputError(f"{name}[{np.isfinite(x).argmin()}] is not finite.")
    return x
