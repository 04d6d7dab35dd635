"""Measuring the noise in f from a table of differences along a line (Moré and Wild, 2011).

A smooth function's high differences vanish over a short line, and those of noise do not. Noise is
anything that is rough at that scale: random errors, an adaptive mesh, or rounding to a few digits.
"""

import math

import numpy as np

from ...base.arrays import Vector
from ...problems.interface.box import Box, confined

_POINTS, _ORDERS = 7, (3, 4, 5)
_FIRST, _FACTOR, _WIDEST = 1e-5, 100, 0.1  # The spacings are these shares of each variable's size.
# Noise is none if it is below these shares of f, or of its change along the line.
_OF_F, _OF_CHANGE = 1e-12, 1e-6


class NoiseProbe:
    """Offers points as `trial`, and takes their values in `learn`, until it has its `deviation`."""

    def __init__(self, x: Vector, sizes: Vector, box: Box | None, seed: list[int]) -> None:
        random = np.random.default_rng(seed)
        way = sizes * random.uniform(0.5, 1, x.size) * random.choice([-1, 1], x.size)
        if box:
            way = np.copysign(way, np.where(box.upper - x >= x - box.lower, 1, -1))
            way = np.copysign(np.minimum(abs(way), (box.upper - box.lower) / 2), way)
        self._x, self._way, self._box = x, way, box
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
        orders = (np.mean(np.diff(values, k) ** 2) / math.comb(2 * k, k) for k in _ORDERS)
        deviation, change = math.sqrt(min(orders)), float(np.ptp(values))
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
