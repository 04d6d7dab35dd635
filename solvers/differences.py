"""Gradients by central differences, for an objective that gives none."""

from collections.abc import Callable
from math import frexp
from typing import Any

import numpy as np

from ..problems.interface.arithmetic import Vector
from ..problems.interface.box import Box
from ..problems.interface.evaluation import as_value

DOUBLE, SINGLE = float(np.finfo(np.float64).eps), float(np.finfo(np.float32).eps)


def fits_single(value: float) -> bool:
    """Whether `value` could have been computed in single precision, whatever its type is now."""
    return not (frexp(value)[0] * 2**24) % 1 > 0


class Differenced:
    """Turns ``fun(x) -> f`` into ``(f, gradient)``, without ever leaving the box.

    A step of ε^0.4 lies between the usual ε^(1/3), which would blur the kinks over a wider band,
    and ε^(1/2), which would let rounding swamp a small gradient. ε is that of the values which
    `fun` returns, so that a single-precision objective does not look flat.
    """

    def __init__(self, fun: Callable[[Vector], Any], box: Box | None) -> None:
        self._fun, self._box = fun, box
        self._epsilon, self._may_be_single = DOUBLE, True
        self.calls = 0

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        f = self._value(x)
        if not np.isfinite(f):
            return f, np.zeros(x.size)
        g = self._gradient(x, f, self._epsilon)
        if self._may_be_single and self._epsilon < SINGLE:
            # f is either flat here, or in single precision behind a double's type.
            wide = self._gradient(x, f, SINGLE)
            if self._may_be_single and wide.any():
                self._epsilon, g = SINGLE, wide
        return f, g

    def noise(self, x: Vector, f: float) -> float:
        """How much of the gradient at x the rounding of f can hide."""
        return float(self._epsilon * abs(f) * np.linalg.norm(0.5 / _steps(x, self._epsilon)))

    def _gradient(self, x: Vector, f: float, epsilon: float) -> Vector:
        g, steps = np.zeros(x.size), _steps(x, epsilon)
        below, above = x - steps, x + steps
        if self._box:
            below, above = below.clip(*self._box), above.clip(*self._box)
        for i in np.flatnonzero(below < above).tolist():
            g[i] = self._slope(x, f, i, below[i], above[i])
        return g

    def _slope(self, x: Vector, f: float, i: int, *ends: float) -> float:
        """The difference quotient between `ends`, or one-sided where f is not finite at one."""
        moved, samples = x.copy(), []
        for end in ends:
            moved[i] = end
            value = f if end == x[i] else self._value(moved)
            samples.append((end, value) if np.isfinite(value) else (x[i], f))
        (left, f_left), (right, f_right) = samples
        return (f_right - f_left) / (right - left) if left < right else np.nan

    def _value(self, x: Vector) -> float:
        self.calls += 1
        value = self._fun(x.copy())
        kind = getattr(value, "dtype", None)
        if isinstance(kind, np.dtype) and kind.kind == "f":
            self._epsilon = max(self._epsilon, float(np.finfo(kind).eps))
        f = as_value(value)
        self._may_be_single = self._may_be_single and fits_single(f)
        return f


def _steps(x: Vector, epsilon: float) -> Vector:
    steps: Vector = epsilon**0.4 * np.maximum(1, np.abs(x))
    return steps
