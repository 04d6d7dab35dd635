"""Measuring the noise in f from a table of differences along a line (Moré and Wild, 2011).

A smooth function's high differences vanish over a short line, and those of noise do not. Noise is
anything that is rough at that scale: random errors, an adaptive mesh, or rounding to a few digits.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Vector
from ..problems.interface.box import Box, confined

_POINTS, _ORDERS = 7, (3, 4, 5)
_FIRST, _FACTOR, _WIDEST = 1e-5, 100, 0.1  # The spacings are these shares of each variable's size.
# Noise is none if it is below these shares of f, or of its change along the line.
_OF_F, _OF_CHANGE = 1e-12, 1e-6
# A line that checks a certificate lies this far off and has this spacing, as shares of the sizes.
_OFFSET, _FINE = 1e-4, 1e-10


def _way(x: Vector, sizes: Vector, box: Box | None, seed: list[int]) -> Vector:
    """Return a random direction of about these `sizes`, which leads into the box."""
    random = np.random.default_rng(seed)
    way = sizes * random.uniform(0.5, 1, x.size) * random.choice([-1, 1], x.size)
    if box:
        way = np.copysign(way, np.where(box.upper - x >= x - box.lower, 1, -1))
        way = np.copysign(np.minimum(abs(way), (box.upper - box.lower) / 2), way)
    return np.asarray(way)


def _deviation(values: Vector) -> Any:
    """Estimate the noise in values along a line. If each is a vector, so is the estimate."""
    orders = [np.mean(np.diff(values, k, 0) ** 2, 0) / math.comb(2 * k, k) for k in _ORDERS]
    return np.sqrt(np.min(orders, 0))


def noise_beside(
    fun: Callable[[Vector], Any], x: Vector, here: Any, sizes: Vector, box: Box | None, share: float
) -> Any:
    """Estimate the noise in `fun`, whose value at x is `here`, for judging a certificate at x.

    Kinks gather at a minimiser, so the line is very short and lies to one side. A kink may still
    cross it, so noise counts only if a second line has it too. Noise is none if it is below `share`
    of the change from x to the line.
    """
    least = np.full(np.shape(here), np.nan)
    for seed in range(2):
        way = _way(x, sizes, box, [seed])
        line = [confined(x + (_OFFSET + k * _FINE) * way, box) for k in range(_POINTS)]
        with np.errstate(all="ignore"):  # Where `fun` is not finite, the line tells nothing.
            deviation = _deviation(values := np.array(list(map(fun, line))))
            floor = np.maximum(_OF_F * abs(values[0]), share * abs(values[0] - here))
            least = np.fmin(least, np.where(deviation <= floor, 0, deviation))
        if not least.any():
            break
    return np.nan_to_num(least, posinf=0)


class NoiseProbe:
    """Offers points as `trial`, and takes their values in `learn`, until it has its `deviation`."""

    def __init__(self, x: Vector, sizes: Vector, box: Box | None, seed: list[int]) -> None:
        self._x, self._way, self._box = x, _way(x, sizes, box, seed), box
        self._spacing, self._values, self._found = _FIRST, list[float](), 0.0
        self._has_turned = False
        self.deviation: float | None = None

    @property
    def trial(self) -> Vector:
        """The line leaves x out, since a start or a minimiser often lies on a kink."""
        return confined(self._x + (len(self._values) + 1) * self._spacing * self._way, self._box)

    def learn(self, f: float) -> None:
        if not math.isfinite(f):
            self.deviation = self._found if self._has_turned or self._box else None
            self._way, self._values, self._has_turned = -self._way, [], True
            return
        self._values.append(f)
        if len(self._values) == _POINTS:
            values, self._values = np.array(self._values), []
            self._judge(values)

    def _judge(self, values: Vector) -> None:
        deviation, change = float(_deviation(values)), float(np.ptp(values))
        is_rough = deviation > max(_OF_F * float(np.abs(values).max()), _OF_CHANGE * change)
        if self._found:
            # A sharp bend or a kink fades on a shorter line. Noise stays, and a staircase is level.
            is_level = len(np.unique(values)) < _POINTS
            self.deviation = self._found if is_level or deviation > self._found / 30 else 0.0
        elif not change and self._spacing * _FACTOR <= _WIDEST:
            self._spacing *= _FACTOR
        elif is_rough:
            self._found, self._spacing = deviation, self._spacing / _FACTOR**1.5
        else:
            self.deviation = 0.0
