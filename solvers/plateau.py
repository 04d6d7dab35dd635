"""Tells whether differences were zero because f is flat, or only because f was rounded.

An f that is read from printed digits, or computed in low precision, is a staircase. A short step
stays on one stair, and so looks just like a step in a variable that f does not depend on. The two
differ further out: the stairs lead down, or end in a jump where a true plateau ends in a slope.
"""

from collections.abc import Callable, Mapping
from itertools import product
from math import isfinite
from typing import NamedTuple

import numpy as np

from ..base.arrays import Vector
from ..problems.interface.box import Box, confined

_GROWTH, _STRIDES = 8.0, 20  # A walk along a plateau goes as far as 8²⁰ steps of the differences.
_BISECTIONS = 50
_FINE = 1e-11  # Rounding below this share of the size of f hides no slope that matters.
_LOWER = 1e-6  # A fall of more than this share of the size of f shows that x is no minimiser.
# A jump below this share of the change over the next step is only the start of a slope.
_SMOOTH = 1e-7


class Edge(NamedTuple):
    """Where f first differs from its value at x, along one variable in one direction."""

    change: float
    """The size of the change in f at `far`."""
    variable: int
    step: float
    """The step of the differences, with the sign of the direction."""
    near: float
    """The furthest distance at which f is known to be unchanged. It is in steps, like `far`."""
    far: float


class Plateau:
    """The surroundings of a point `x` that differences have shown to be stationary."""

    def __init__(
        self, fun: Callable[[Vector], float], x: Vector, f: float, box: Box | None
    ) -> None:
        self._fun, self._x, self._f, self._box = fun, x, f, box

    def hidden_slope(
        self, steps: Vector, narrowings: Mapping[int, float], fall: float, rounding: float
    ) -> float:
        """The slope that differences with these `steps` may have missed, or 0 if none matters.

        `narrowings` has the share of its step that a variable used, if that was less. `fall` is how
        far f has fallen in the run. `rounding` is the change in f that the precision of its type
        can hide, for which the caller has allowed already.
        """
        size = min(fall, max(abs(self._f), 1.0))
        fine, lower = max(_FINE * size, rounding), max(_LOWER * size, 4 * rounding)
        edges = []
        for variable, sign in product(range(steps.size), (-1, 1)):
            step = sign * float(steps[variable])
            near, far = 0.0, narrowings.get(variable, 1.0)
            for stride in range(_STRIDES + 1):
                change = self._change(variable, far * step)
                if not isfinite(change):
                    break
                if change:
                    edges.append(Edge(abs(change), variable, step, near, far))
                if change > fine or (change and stride == 0):
                    break
                if change < -lower:
                    return -change / abs(far * step)
                if self._is_outside(variable, far * step):
                    break
                if not change:
                    near = far
                far *= _GROWTH
        return self._slope_under_jump(min(edges), fine) if edges else 0.0

    def _slope_under_jump(self, edge: Edge, fine: float) -> float:
        """Close in on the edge. If f jumps there, a step can miss a change as large as the jump."""
        jump, variable, step, near, far = edge
        for _ in range(_BISECTIONS):
            if jump <= fine:
                return 0.0
            middle = (near + far) / 2
            if change := self._change(variable, middle * step):
                far, jump = middle, min(jump, abs(change))
            else:
                near = middle
        beyond = self._change(variable, (far + max(1, 1e-6 * far)) * step)
        return 0.0 if jump <= _SMOOTH * abs(beyond) else jump / abs(step)

    def _is_outside(self, variable: int, distance: float) -> bool:
        if not self._box:
            return False
        place = self._x[variable] + distance
        return not self._box.lower[variable] < place < self._box.upper[variable]

    def _change(self, variable: int, distance: float) -> float:
        """How much higher f is at this distance from x, or at the bound if that is nearer."""
        moved = self._x.copy()
        moved[variable] += distance
        moved = confined(moved, self._box)
        if moved[variable] == self._x[variable]:
            return 0.0
        with np.errstate(all="ignore"):
            return self._fun(moved) - self._f
