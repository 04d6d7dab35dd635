"""Gradients by central differences, for an objective that gives none."""

from collections.abc import Callable
from math import frexp, inf, isfinite, nan
from typing import Any

import numpy as np

from ..kernels.arithmetic import Vector
from ..problems.interface.box import Box
from ..problems.interface.evaluation import as_value

DOUBLE, SINGLE = float(np.finfo(np.float64).eps), float(np.finfo(np.float32).eps)
_NARROWINGS = (1, 2.0**-6, 2.0**-12)
_SHARP = 1e3  # a second derivative above this, relative to max(1, |f|), is taken for a kink


def fits_single(value: float) -> bool:
    """Whether `value` could have been computed in single precision, whatever its type is now."""
    return not (frexp(value)[0] * 2**24) % 1 > 0


class OutOfCalls(Exception):
    """The next call of the objective would be one more than is allowed."""


class Differenced:
    """Turns ``fun(x) -> f`` into ``(f, gradient)``, without ever leaving the box.

    A step of ε^0.4 lies between the usual ε^(1/3), which would blur the kinks over a wider band,
    and ε^(1/2), which would let rounding swamp a small gradient. ε is that of the values which
    `fun` returns, so that a single-precision objective does not look flat. A step that straddles a
    kink gives a slope that belongs to neither side, so it is narrowed and tried again.
    """

    def __init__(self, fun: Callable[[Vector], Any], box: Box | None) -> None:
        self._fun, self._box = fun, box
        self._epsilon, self._may_be_single = DOUBLE, True
        self.calls = 0
        self.most_calls = inf
        """The limit on `calls`, to be set before the first one."""
        self._limit = inf

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        # The first gradient is always finished, so that a run has a result.
        self._limit = self.most_calls if self.calls else inf
        f = self._value(x)
        if not isfinite(f):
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
        g = np.zeros(x.size)
        for i, step in enumerate(_steps(x, epsilon).tolist()):
            for narrowing in _NARROWINGS:
                g[i], bend = self._slope(x, f, i, narrowing * step)
                if not (epsilon < SINGLE and bend > _SHARP * max(1, abs(f)) * step):
                    break
        return g

    def _slope(self, x: Vector, f: float, i: int, step: float) -> tuple[float, float]:
        """The difference quotient, and how much its two halves differ.

        It is one-sided at a bound, and where f is not finite at one end.
        """
        middle = float(x[i])
        ends = [middle - step, middle + step]
        if self._box:
            ends = [max(ends[0], self._box.lower[i]), min(ends[1], self._box.upper[i])]
        if ends[0] == ends[1]:
            return 0.0, 0.0
        moved, samples = x.copy(), []
        for end in ends:
            moved[i] = end
            value = f if end == middle else self._value(moved)
            samples.append((end, value) if isfinite(value) else (middle, f))
        (left, f_left), (right, f_right) = samples
        slope = (f_right - f_left) / (right - left) if left < right else nan
        if not left < middle < right:
            return slope, 0.0
        return slope, abs((f_right - f) / (right - middle) - (f - f_left) / (middle - left))

    def _value(self, x: Vector) -> float:
        if self.calls >= self._limit:
            raise OutOfCalls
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
