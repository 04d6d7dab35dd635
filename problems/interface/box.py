"""Bounds on the variables, from either of scipy's two ways of writing them."""

from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.errors import InputError


class Box(NamedTuple):
    """lower <= x <= upper, where a bound may be infinite and the two may be equal."""

    lower: Vector
    upper: Vector


def confined(x: Vector, box: Box | None) -> Vector:
    """The point of the box that is nearest to x, or x itself if there is no box."""
    return x.clip(*box) if box else x


def bound_arrays(bounds: Any) -> Box:
    """The two sides of a `scipy.optimize.Bounds` or of a sequence of (lower, upper) pairs."""
    try:
        if isinstance(bounds, Box):
            sides = bounds
        elif hasattr(bounds, "lb"):
            sides = Box(bounds.lb, bounds.ub)
        elif isinstance(bounds, np.ndarray) and bounds.dtype != object:
            sides = Box(*bounds.T)
        else:
            if not (pairs := list(bounds)):
                raise ValueError
            sides = Box(
                np.array([-np.inf if low is None else low for low, _ in pairs]),
                np.array([np.inf if high is None else high for _, high in pairs]),
            )
        return Box(*np.broadcast_arrays(*(np.asarray(side, float).ravel() for side in sides)))
    except (TypeError, ValueError):
        raise InputError(
            "bounds should be a scipy.optimize.Bounds or one (lower, upper) pair for each "
            "variable, such as [(0, 1), (None, 5)]."
        ) from None


def as_box(bounds: Any, n: int) -> Box | None:
    """Check `bounds` and expand them to `n` variables. Return None if no bound is finite."""
    sides = bound_arrays(bounds)
    if sides.lower.size not in (1, n):
        raise InputError(f"there are bounds for {sides.lower.size} variables, but x has {n}.")
    lower, upper = (np.require(s if s.size == n else s.repeat(n), float, ["C", "W"]) for s in sides)
    empty = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
    if empty.any():
        i = int(empty.argmax())
        raise InputError(
            f"no value of x[{i}] lies between its lower bound {lower[i]} and its upper bound "
            f"{upper[i]}. Give lower <= upper, and None or inf where there is no bound."
        )
    return Box(lower, upper) if lower.max() > -np.inf or upper.min() < np.inf else None


def reflected(x: Matrix, box: Box) -> Matrix:
    """Mirror x in the bounds until it is inside. Clipping would pile the starts on the faces."""
    lower, upper = box
    with np.errstate(invalid="ignore"):
        period = 2 * (upper - lower)
        beyond = np.maximum(lower - x, x - upper) % period
        inward = np.nan_to_num(np.minimum(beyond, period - beyond))
        mirrored = np.where(x < lower, lower + inward, np.where(x > upper, upper - inward, x))
    return mirrored.clip(lower, upper)
