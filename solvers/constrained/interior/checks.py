"""Tests, by evaluations around a point, of what the interior-point method believes about it."""

import numpy as np
from scipy import sparse

from ....base.arrays import Vector
from ..system import Point, row_lengths
from .kinks import Kinks
from .region import Probe

_CHORDS = 4
_REACH = 1e-5  # Each chord reaches this many units to either side.
_EPS = float(np.finfo(float).eps)


class Surroundings:
    """The smooth part of f, and the constraints, at the ends of a few short chords near x."""

    def __init__(self, probe: Probe, kinks: Kinks, x: Vector) -> None:
        centre, self._kinks = kinks.region.inside(x, _REACH), kinks
        moves = [kinks.region.move(_REACH) for _ in range(_CHORDS)]
        self._centre = kinks.smooth_part(probe, centre)
        self._chords = [
            [kinks.smooth_part(probe, centre + way * d) for way in (-1, 1)] for d in moves
        ]

    def confirmed_kinks(self) -> Vector:
        """Which kinks the chords cross, with just the jump in the gradient that was expected.

        A smooth gradient is at the centre the mean of those at a chord's ends.
        """
        A, b, unit = self._kinks.A, self._kinks.b, self._kinks.region.unit
        is_crossed, bend = np.zeros(b.size, bool), np.zeros(unit.size)
        for low, high in self._chords:
            is_crossed |= (A @ low.x > b) != (A @ high.x > b)
            bend = np.maximum(bend, np.abs(low.g + high.g - 2 * self._centre.g))
        return np.asarray(is_crossed & (abs(A).sign() @ (bend * unit) <= 1e-6 * abs(A) @ unit))

    def wrong_derivative(self) -> int | None:
        """The first value whose slopes disagree with its changes along most chords; 0 is f's."""
        reach = np.abs(self._centre.x) + self._kinks.region.unit
        removed = np.sum(abs(self._kinks.A) @ reach + np.abs(self._kinks.b))
        verdicts = [_disagrees(self._centre, low, high, removed) for low, high in self._chords]
        faults = np.mean(verdicts, axis=0) > 0.5
        return int(np.argmax(faults)) if np.any(faults) else None


def _disagrees(centre: Point, low: Point, high: Point, removed: float) -> Vector:
    """For f and each constraint, whether its change along a chord is not what its slopes give.

    `removed` is the size of the terms that were taken out of f, whose rounding error stays in it.
    """
    d = high.x - low.x
    first, middle, last = (
        sparse.vstack([p.g[None], sparse.csr_array(p.J)]) for p in (low, centre, high)
    )
    before, after = np.append(low.f, low.c), np.append(high.f, high.c)
    bend = abs(first + last - 2 * middle) @ np.abs(d)
    terms = np.abs(before) + abs(middle) @ np.abs(centre.x)
    terms[0] += removed
    allowed = 1e-3 * row_lengths(last * d) + bend + 1e3 * _EPS * terms
    return np.asarray(np.abs(after - before - (first + last) @ d / 2) > allowed)
