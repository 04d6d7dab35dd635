"""Jacobians by central differences, for a constraint that gives none."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ...base.arrays import Vector
from ...problems.interface.box import Box, confined
from ..differences import DOUBLE, NARROWINGS, SIDESTEPS, SMALL, VISIBLE, WALL, beside
from ..noise import noise_beside

_HARMLESS = 1e-6  # Noise below this share of a value's change over 1e-4 of x narrows no step.


class _OnKink(Exception):
    """Even the narrowest step straddles a kink."""


def jacobian(
    fun: Callable[[Vector], Vector],
    x: Vector,
    box: Box | None,
    size: float,
    gather: Callable[[Iterator[Vector]], Any],
) -> Any:
    """A constraint's Jacobian by central differences, whose columns are joined by `gather`.

    `size` is the largest that any variable has been. On a kink it is taken just beside x.
    """
    c, steps = fun(x), DOUBLE**0.4 * _sizes(x, size)
    for attempt in range(SIDESTEPS):
        with suppress(_OnKink):
            return gather(_columns(fun, x, c, box, steps, refuses_kinks=True))
        x, c = beside(fun, x, c, steps, box, attempt) or (x, c)
    return gather(_columns(fun, x, c, box, steps, refuses_kinks=False))


def noisy_rows(fun: Callable[[Vector], Vector], x: Vector, box: Box | None, size: float) -> Vector:
    """Mark the values of a constraint whose noise spoils their rows of `jacobian` near x."""
    c = fun(x)

    def if_defined(point: Vector) -> Vector:
        with suppress(Exception):  # The run never went there, so an error there is not its own.
            return fun(point)
        return np.full(c.size, np.nan)

    return np.asarray(noise_beside(if_defined, x, c, _sizes(x, size), box, _HARMLESS) > 0)


def _sizes(x: Vector, size: float) -> Vector:
    return np.asarray(np.maximum(size if 0 < size < SMALL else 1.0, np.abs(x)))


def _columns(
    fun: Callable[[Vector], Vector],
    x: Vector,
    c: Vector,
    box: Box | None,
    steps: Vector,
    refuses_kinks: bool,
) -> Iterator[Vector]:
    for i, step in enumerate(steps):
        bends = []
        for narrowing in NARROWINGS:
            halves = []
            for way in -1, 1:
                moved = x.copy()
                moved[i] += way * narrowing * step
                moved = confined(moved, box)
                if moved[i] != x[i] and np.isfinite(there := fun(moved)).all():
                    halves.append((there - c) / (moved[i] - x[i]))
            left, right = (halves[0], halves[-1]) if halves else (0 * c, 0 * c)
            blur = VISIBLE * DOUBLE * np.abs(c) / step
            bends.append(np.abs(right - left))
            if (bends[-1] <= 1e-3 * (np.abs(left) + np.abs(right)) + blur).all():
                break
        else:
            if refuses_kinks:
                raise _OnKink
        # The bend at a kink stays the same as the step narrows, but that at a jump grows.
        is_jump = (bends[-1] >= WALL * bends[0]) & (bends[0] > blur)
        gentler = np.where(np.abs(left) < np.abs(right), left, right)
        yield np.where(is_jump, gentler, (left + right) / 2)
