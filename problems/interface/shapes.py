"""Converts between a flat vector and variables that are an array or a dict of arrays."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError
from .box import Box


def _array(value: Any, name: str) -> Any:
    try:
        array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
        if array.dtype.kind in "fiub":
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} should be an array of real numbers, not {value!r:.40}.")


def shape_of(x: Any, name: str = "x0") -> Any:
    """The shape of `x`: a tuple for an array, and a dict of such shapes for a dict."""
    if isinstance(x, Mapping):
        return {key: shape_of(inner, f"{name}[{key!r}]") for key, inner in x.items()}
    return _array(x, name).shape


def size_of(shape: Any) -> int:
    return sum(map(size_of, shape.values())) if isinstance(shape, dict) else math.prod(shape)


def flattened(x: Any, shape: Any, name: str = "x0") -> Vector:
    """Join the variables `x` into one vector.

    Arrays are read row by row, in the order of the keys of `shape`. `x` may be flat already.
    """
    if isinstance(x, Mapping):
        if not isinstance(shape, dict) or x.keys() != shape.keys():
            raise InputError(f"{name} has the keys {list(x)}, but the variables are {shape}.")
        pieces = [flattened(x[key], inner, f"{name}[{key!r}]") for key, inner in shape.items()]
        return np.concatenate([np.zeros(0), *pieces])
    if (array := _array(x, name)).shape not in (shape, (size_of(shape),)):
        raise InputError(f"{name} has shape {array.shape}, but the variables are {shape}.")
    return np.asarray(array.ravel())


def shaped(x: Any, shape: Any) -> Any:
    """The inverse of `flattened`, for a vector of NumPy, JAX or torch."""
    if not isinstance(shape, dict):
        return x.reshape(shape)
    pieces, first = {}, 0
    for key, inner in shape.items():
        pieces[key] = shaped(x[first : first + size_of(inner)], inner)
        first += size_of(inner)
    return pieces


def flat_bounds(bounds: Mapping[Any, Any], shape: Any) -> Box:
    """Flatten a dict of bounds to match `flattened`.

    A key's bounds are ``(lower, upper)``, each None, a number or an array. A key that is left out
    has no bounds.
    """
    if not isinstance(shape, dict) or bounds.keys() - shape.keys():
        raise InputError(f"bounds has the keys {list(bounds)}, but the variables are {shape}.")
    boxes = []
    for key, inner in shape.items():
        given = bounds.get(key, {} if isinstance(inner, dict) else (None, None))
        if isinstance(given, Mapping):
            boxes.append(flat_bounds(given, inner))
            continue
        try:
            sides = zip(given, (-np.inf, np.inf), strict=True)
            wide = (np.broadcast_to(none if side is None else side, inner) for side, none in sides)
            boxes.append(Box(*(side.ravel() for side in wide)))
        except (TypeError, ValueError):
            raise InputError(f"bounds[{key!r}] should be (lower, upper), for {inner}.") from None
    return Box(*map(np.concatenate, zip(*boxes, strict=True)))
