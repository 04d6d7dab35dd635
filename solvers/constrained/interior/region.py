"""The units of the variables, and the region in which the structure of a problem is looked for."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from ....base.arrays import Vector
from ....problems.interface.box import Box
from ..sqp import first_length
from ..system import Point, System, row_lengths

Gradient = Callable[[Vector], Vector]
Probe = Callable[[Vector], Point]

_ROOM = 30  # A variable's unit is at most this many of its balancing moves.


class Region:
    """The surroundings of `point`. Each variable's `unit` is 0 if its bounds fix it."""

    def __init__(self, system: System, point: Point, seed: int) -> None:
        self.x, self.random = point.x, np.random.default_rng(seed)
        free = np.full(point.x.size, np.inf)
        self.lower, self.upper = system.box or Box(-free, free)
        rows = row_lengths(point.J)
        distance = np.max(np.abs(point.excess[rows > 0]) / rows[rows > 0], initial=0.0)
        size = max(np.abs(point.x).max(), distance) or first_length(point)
        own = np.fmin(size, _ROOM * _balancing_moves(point, size))
        self.unit: Vector = np.minimum(own, self.upper - self.lower)

    def inside(self, x: Vector, margin: float) -> Vector:
        """The nearest point to x that is `margin` units within the bounds."""
        return x.clip(self.lower + margin * self.unit, self.upper - margin * self.unit)

    def move(self, length: float) -> Vector:
        """A random move, in which each variable changes by `length` units at most."""
        return length * self.unit * self.random.uniform(-1, 1, self.x.size)

    def sample(self, width: float) -> tuple[Vector, Vector, Vector]:
        """A random point near x, and a low and a high corner up to `width` units from it."""
        centre = self.inside(self.x, 0.02 * width) + self.move(0.01 * width)
        reach = width * self.unit + self.move(0.2 * width)
        return centre, self.inside(centre - reach, 1e-6), self.inside(centre + reach, 1e-6)


def _balancing_moves(point: Point, size: float) -> Vector:
    """How far each variable must move to matter as much as all the terms of a constraint.

    It is a geometric mean over the variable's constraints, or NaN if all their terms are 0. It
    tells apart variables of different kinds, such as flows of 1 and pressures of a million.
    """
    J = abs(sparse.coo_array(point.J))
    moves = (J @ np.abs(point.x) + np.abs(point.excess))[J.row] / J.data
    counts = np.isfinite(moves) & (moves > 1e-9 * size)
    total = partial(np.bincount, J.col[counts], minlength=point.x.size)
    return np.asarray(np.exp(total(np.log(moves[counts])) / total()))
