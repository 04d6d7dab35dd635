"""Tests, by evaluations around a point, of what the interior-point method believes about it."""

import numpy as np

from ....base.arrays import Vector
from ..system import Point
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
        self._chords = [[kinks.smooth_part(probe, centre + way * d) for way in (-1, 1)] for d in moves]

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
        removed = np.sum(abs(self._kinks.A) @ np.abs(self._centre.x) + np.abs(self._kinks.b))
        faults = sum(_disagrees(low, high, removed) for low, high in self._chords) > _CHORDS / 2
        return int(np.argmax(faults)) if np.any(faults) else None


def _disagrees(low: Point, high: Point, removed: float) -> Vector:
    """For f and each constraint, whether its change lies outside what its slopes at the ends give."""
    d = high.x - low.x
    first, last = (np.append(end.g @ d, end.J @ d) for end in (low, high))
    values = [np.append(end.f, end.c) for end in (low, high)]

    def terms(v: Vector) -> Vector:
        return np.append(np.abs(high.g) @ v, abs(high.J) @ v)

    bend = np.append(np.abs(high.g - low.g) @ np.abs(d), abs(high.J - low.J) @ np.abs(d))
    slope = np.sqrt(np.append(high.g**2 @ d**2, high.J**2 @ d**2))
    rounding = 1e3 * _EPS * (np.abs(values[0]) + terms(np.abs(high.x)))
    rounding[0] += 1e3 * _EPS * removed
    return np.asarray(np.abs(values[1] - values[0] - (first + last) / 2) > 1e-3 * slope + bend + rounding)
