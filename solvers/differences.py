"""Gradients by central differences, for an objective that gives none."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from math import frexp, inf, isfinite, nan
from typing import Any

import numpy as np

from ..base.arrays import Vector
from ..kernels.arithmetic import clock
from ..problems.interface.box import Box, confined
from ..problems.interface.evaluation import value_only
from .noise import noise_beside
from .plateau import Plateau

DOUBLE, SINGLE = float(np.finfo(np.float64).eps), float(np.finfo(np.float32).eps)
NARROWINGS = (1, 2.0**-6, 2.0**-12)
SIDESTEPS, _ASIDE = 3, 16  # A kink is left by so many moves, each of so many narrowest steps.
_SHARP = 1e3  # A second derivative above this, relative to max(1, |f|), is taken for a kink.
SMALL = 1e-3  # An x or an f that has always been smaller than this has a unit of its own.
VISIBLE = 1e3  # Some step should change f by at least this many times its rounding.
WALL = 1e3  # A slope that is this many times any other may be a jump in f.
_HARMLESS = 1e-7  # Noise below this share of f's change over 1e-4 of x spoils no difference.
_NEGLIGIBLE = 1e-6  # A scale-free certificate bears noise of this share of the steepest gradient.
_WIDENING, _WIDEST = 2.0**6, 2.0**30


def fits_single(value: float) -> bool:
    """Whether `value` could have been computed in single precision, whatever its type is now."""
    return not (frexp(value)[0] * 2**24) % 1 > 0


class OutOfCalls(Exception):
    """The next call of the objective would be one more than is allowed."""


@dataclass
class Calibration:
    """What the calls so far have shown of the precision and the scales of the objective."""

    calls: int = 0
    not_finite: int = 0
    epsilon: float = DOUBLE
    may_be_single: bool = True
    # These are the largest |xᵢ|, |f| and gradient at any point that was the lowest in its time.
    x: float = 0.0
    f: float = 0.0
    steepest: float = 0.0
    lowest: float = inf
    width: float = 1.0
    """The factor by which the steps were widened at the lowest point."""
    level: dict[int, float] = field(default_factory=dict)
    """Maps a variable to the narrowing of its latest step that left f unchanged, if any did."""

    def is_blurred(self, noise: float) -> bool:
        """Whether a gradient with this `noise` is too rough, or its steps too long, to certify."""
        if self.epsilon >= SINGLE:
            return noise > 1e-3 * self.steepest
        return self.width > _WIDENING**3 and self.steepest > 0


class Differenced:
    """Turns ``fun(x) -> f`` into ``(f, gradient)``, without ever leaving the box.

    A step of ε^0.4 lies between the usual ε^(1/3), which would blur the kinks over a wider band,
    and ε^(1/2), which would let rounding swamp a small gradient. ε is that of the values which
    `fun` returns, so that a single-precision objective does not look flat. A step that straddles a
    kink gives a slope that belongs to neither side, so it is narrowed and tried again. If rounding
    hides the effect of every step, they are all widened. A step that crosses a jump gives no slope
    at all, so only its other half is used.
    """

    def __init__(
        self,
        fun: Callable[[Vector], Any],
        box: Box | None,
        most: float = inf,
        step: float | None = None,
        leaves_kinks: bool = False,
    ) -> None:
        """Allow `most` calls of `fun`, though the first gradient is always finished.

        If `step` is given, it takes the place of the steps that would be chosen.

        Where several kinks meet, each variable's slope may be of another piece of f, and together
        they are no gradient at all. A solver that steps onto such points needs `leaves_kinks`,
        with which the gradient is taken at a point just beside them.
        """
        self._fun, self._box, self._most, self._step = fun, box, most, step
        self.calibration, self._limit, self._change = Calibration(), inf, 0.0
        self._leaves_kinks = leaves_kinks

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        calibration = self.calibration
        self._limit = self._most if calibration.calls else inf
        f = self._value(x)
        if not isfinite(f):
            return f, np.zeros(x.size)
        if is_lowest := f <= calibration.lowest:
            calibration.lowest, calibration.f = f, max(calibration.f, abs(f))
            calibration.x = max(calibration.x, float(np.abs(x).max()))
        g, width = self._widened(x, f)
        if calibration.may_be_single and calibration.epsilon < SINGLE and not self._step:
            # f is either flat here, or in single precision behind a double's type.
            wide = self._gradient(x, f, SINGLE)
            if calibration.may_be_single and wide.any():
                calibration.epsilon, g, width = SINGLE, wide, 1.0
        if is_lowest:
            calibration.width, calibration.steepest = (
                width,
                max(calibration.steepest, float(np.linalg.norm(g))),
            )
        return f, g

    def noise(self, x: Vector, f: float, width: float | None = None) -> float:
        """How much of the gradient at x the rounding of f can hide."""
        steps = self._steps(x, self.calibration.epsilon) * (width or self.calibration.width)
        return float(self.calibration.epsilon * abs(f) * np.linalg.norm(0.5 / steps))

    def hidden_slope(
        self, x: Vector, f: float, first_f: float, tolerance: float | None, deadline: float
    ) -> float:
        """The slope at x that a noisy or rounded f may have hidden, in a run from `first_f`.

        It is 0 if the differences can be trusted to `tolerance`. Finding out takes more calls, and
        raises `OutOfCalls` if they would exceed the limit, or go on after the clock's `deadline`.
        """
        calibration, self._limit = self.calibration, self._most
        value = partial(self._value_if_defined, deadline)
        slope = self._noisy_slope(value, x, f)
        if slope > (tolerance or _NEGLIGIBLE * calibration.steepest):
            return slope
        if not calibration.level:
            return 0.0
        fall = abs(first_f - f) if isfinite(first_f) else 0.0
        steps, rounding = self._steps(x, calibration.epsilon), 4 * calibration.epsilon * abs(f)
        return Plateau(value, x, f, self._box).hidden_slope(
            steps, calibration.level, fall, rounding
        )

    def _noisy_slope(self, value: Callable[[Vector], float], x: Vector, f: float) -> float:
        """The error that noise gives a gradient near x. Such errors can cancel a gradient."""
        epsilon, sizes = self.calibration.epsilon, np.maximum(self._unit(), np.abs(x))
        deviation = float(noise_beside(value, x, f, sizes, self._box, _HARMLESS))
        if deviation <= epsilon * abs(f):  # `noise` has allowed for this much.
            return 0.0
        steps = self.calibration.width * self._steps(x, epsilon)
        if self._is_kink(4 * deviation / steps.min(), steps.min(), f, epsilon):
            steps = NARROWINGS[-1] * steps
        return float(deviation * np.linalg.norm(0.5 / steps))

    def _is_kink(self, bend: float, step: float, f: float, epsilon: float) -> bool:
        """Whether `step` must be narrowed, if the slopes of its two halves differ by `bend`."""
        sharp = _SHARP * max(min(1, self.calibration.f / SMALL), abs(f)) / self._unit() ** 2
        return not self._step and epsilon < SINGLE and bend > sharp * step

    def _value_if_defined(self, deadline: float, x: Vector) -> float:
        """The value of f at x, or NaN if the objective raises an exception there.

        The objective may refuse a distant point, and that should not fail a run which never went
        near it.
        """
        if clock() >= deadline:
            raise OutOfCalls
        try:
            return self._value(x)
        except OutOfCalls:
            raise
        except Exception:
            return nan

    def _widened(self, x: Vector, f: float) -> tuple[Vector, float]:
        """The gradient, from the shortest steps whose effect shows or does not matter."""
        calibration, visible = self.calibration, VISIBLE * DOUBLE * abs(f)
        g, width = self._gradient(x, f, calibration.epsilon), 1.0
        while self._change <= visible and width < _WIDEST and calibration.epsilon < SINGLE:
            if self._step or self.noise(x, f, width) <= 1e-7 * min(calibration.steepest, 1.0):
                break
            wide = self._gradient(x, f, DOUBLE, width * _WIDENING)
            if self._change > 2 * _WIDENING**2 * visible:  # The wider step has left a plateau.
                break
            g, width = wide, width * _WIDENING
        return g, width

    def _unit(self) -> float:
        return self.calibration.x if 0 < self.calibration.x < SMALL else 1.0

    def _steps(self, x: Vector, epsilon: float) -> Vector:
        if self._step:
            return np.asarray(np.maximum(self._step, 4 * np.spacing(np.abs(x))))
        return np.asarray(epsilon**0.4 * np.maximum(self._unit(), np.abs(x)))

    def _gradient(
        self, x: Vector, f: float, epsilon: float, width: float = 1.0, tries: int = SIDESTEPS
    ) -> Vector:
        g, is_on_kink, self._change = np.zeros(x.size), False, 0.0
        for i, step in enumerate((steps := width * self._steps(x, epsilon)).tolist()):
            for narrowing in NARROWINGS:
                g[i], left, right = self._slopes(x, f, i, narrowing * step)
                if left == 0 or right == 0:
                    self.calibration.level[i] = narrowing
                if not self._is_kink(abs(right - left), step, f, epsilon):
                    break
            else:
                is_on_kink = True
            if self._is_wall(x, f, i, narrowing * step, right, left):
                g[i] = left
            elif self._is_wall(x, f, i, -narrowing * step, -left, right):
                g[i] = right
        if self._leaves_kinks and is_on_kink and tries and self._is_patchwork(x, f, g, steps):
            x, f = beside(self._value, x, f, steps, self._box, self.calibration.calls) or (x, f)
            return self._gradient(x, f, epsilon, width, tries - 1)
        return g

    def _is_patchwork(self, x: Vector, f: float, g: Vector, steps: Vector) -> bool:
        """Whether the slopes `g` fail to add up, when all variables take their narrowest steps.

        They do add up where each variable has a kink of its own, and then g is a subgradient.
        """
        ways = np.random.default_rng(self.calibration.calls).choice([-1, 1], x.size)
        move = ways * NARROWINGS[-1] * steps
        low, high = confined(x - move, self._box), confined(x + move, self._box)
        before, after = self._value(low), self._value(high)
        allowed = 1e-4 * (abs(after - f) + abs(before - f)) + x.size * DOUBLE * abs(f)
        return bool(abs(after - before - g @ (high - low)) > allowed)

    def _is_wall(self, x: Vector, f: float, i: int, step: float, rise: float, other: float) -> bool:
        """Whether f jumps up within `step`, over which it has the slope `rise`.

        `other` is the slope on the other side of x. Half of the step meets all of a jump or none
        of it, but a fair share of a slope.
        """
        if not rise > WALL * max(abs(other), self.calibration.steepest):
            return False
        moved = x.copy()
        moved[i] += step / 2
        halfway = self._value(confined(moved, self._box))
        return not 0.1 < (halfway - f) / (rise * abs(step)) < 0.9

    def _slopes(self, x: Vector, f: float, i: int, step: float) -> tuple[float, float, float]:
        """The difference quotient, and those of its left and right halves.

        It is one-sided at a bound, and where f is not finite at one end.
        """
        middle = float(x[i])
        ends = [middle - step, middle + step]
        if self._box:
            ends = [max(ends[0], self._box.lower[i]), min(ends[1], self._box.upper[i])]
        if ends[0] == ends[1]:
            return 0.0, 0.0, 0.0
        moved, samples = x.copy(), []
        for end in ends:
            moved[i] = end
            value = f if end == middle else self._value(moved)
            samples.append((float(end), value) if isfinite(value) else (middle, f))
        (left, f_left), (right, f_right) = samples
        self._change = max(self._change, abs(f_left - f), abs(f_right - f))
        slope = (f_right - f_left) / (right - left) if left < right else nan
        if not left < middle < right:
            return slope, slope, slope
        return slope, (f - f_left) / (middle - left), (f_right - f) / (right - middle)

    def _value(self, x: Vector) -> float:
        calibration = self.calibration
        if calibration.calls >= self._limit:
            raise OutOfCalls
        calibration.calls += 1
        value = self._fun(x.copy())
        kind = getattr(value, "dtype", None)
        if isinstance(kind, np.dtype) and kind.kind == "f":
            calibration.epsilon = max(calibration.epsilon, float(np.finfo(kind).eps))
        f = value_only(value)
        calibration.not_finite += not isfinite(f)
        calibration.may_be_single = calibration.may_be_single and fits_single(f)
        return f


def beside(
    fun: Callable[[Vector], Any], x: Vector, here: Any, steps: Vector, box: Box | None, seed: int
) -> tuple[Vector, Any] | None:
    """A point at random just beside x, and its value, unless that has jumped from the one `here`.

    Without a jump, a much longer move changes the value much more.
    """
    move = steps * np.random.default_rng(seed).standard_normal(x.size)
    near = confined(x + _ASIDE * NARROWINGS[-1] * move, box)
    there, far = fun(near), fun(confined(x + move, box))
    is_gentle = np.abs(there - here) <= np.abs(far - here) / 2 + 16 * DOUBLE * np.abs(here)
    return (near, there) if np.all(is_gentle & np.isfinite(there)) else None
