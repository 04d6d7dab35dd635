"""The line searches. Each doubles t from 1 until it has a bracket, and then bisects.

Those that a user can choose do not interpolate, which would seek out the kinks. `auto` has one that
does, for smooth functions. The searches differ in little but when a step is too long or too short,
so they are one type, and a solver compiles once for all of them.
"""

from typing import NamedTuple

from ...base.arrays import Vector
from ...kernels.arithmetic import INFINITY, is_finite, norm, sqrt
from ...kernels.marks import component
from ...kernels.storage import Scalars
from ..status import ACCEPT, AGAIN, LINE_SEARCH_FAILED, STALLED, UNBOUNDED

KINDS = ("weak_wolfe", "strong_wolfe", "exact", "fitted")
_WEAK, _STRONG, _EXACT, _FITTED = range(4)

FAR = 2.0**50
"""A step that has grown by this factor, and to this length, shows that f is unbounded below."""
_LONG = 1e4  # A direction gets one more bisection for each doubling of its length beyond this.
_LEVEL_STEPS = 5  # This many steps in a row may be accepted with no fall in f.
# An exact search has stopped on a kink if the slope is still this share of that at t = 0.
_KINK = 1e-4
_LEAP = 100  # A fitted step grows by this factor at most.
_MARGIN = 0.01  # A fitted step keeps this share of the bracket away from its ends.


class Bracket(Scalars):
    """A search in progress. The step lies between `alpha` and `beta`, and `f` is at t = 0."""

    t: float
    alpha: float
    beta: float
    longest: float
    f: float
    slope: float
    bisections: int
    level_steps: int
    f_alpha: float
    slope_alpha: float
    f_beta: float
    slope_beta: float


@component
class LineSearch(NamedTuple):
    """With φ(t) = f(x + td), find a t that has

    - φ(t) <= φ(0) + c₁·t·φ'(0) and φ'(t) >= c₂·φ'(0), if weak (Asl, Algorithm 1);
    - those and φ'(t) <= −c₂·φ'(0), if strong, and if fitted until there is a bracket;
    - φ(t) <= φ(0) and φ'(t) = 0 to the last bit of t, if exact (Lewis and Zhang 3).
    """

    kind: int
    c1: float
    c2: float
    max_bisections: int
    at: Bracket

    def reset(self) -> None:
        self.at.level_steps = 0

    def begin(self, f: float, slope: float, longest: float) -> None:
        """Start along a direction with this value and slope at t = 0; t may go up to `longest`."""
        at = self.at
        at.t, at.alpha, at.beta, at.longest = 1.0, 0.0, INFINITY, longest
        at.f, at.slope, at.bisections = f, slope, 0
        at.f_alpha, at.slope_alpha = f, slope

    def needs_slope(self, f: float) -> bool:
        """Whether the verdict on this value depends on the slope, which takes a pass to find."""
        at = self.at
        if self.kind == _FITTED:
            return True
        return f <= at.f + (0.0 if self.kind == _EXACT else self.c1) * at.t * at.slope or f == at.f

    def is_steep(self, slope: float) -> bool:
        """Whether this slope calls for a longer step, if there is room for one."""
        return slope < (0.0 if self.kind == _EXACT else self.c2) * self.at.slope

    def judge(self, f: float, slope: float, d: Vector) -> int:
        """Given the value and the slope at ``at.t``, return ACCEPT, AGAIN or a status."""
        at, exact = self.at, self.kind == _EXACT
        c1, c2 = (0.0, 0.0) if exact else (self.c1, self.c2)
        # NaN fails every comparison, and so fails Armijo.
        armijo = f <= at.f + c1 * at.t * at.slope and is_finite(slope)
        if f == at.f:
            # Rounding can hide the fall near a smooth minimiser, where the slope still shows it.
            armijo = armijo and at.level_steps < _LEVEL_STEPS and slope <= -self.c2 * at.slope
        is_weak = self.kind == _WEAK or (self.kind == _FITTED and at.bisections > 0)
        if not armijo or (not is_weak and slope > -c2 * at.slope):
            at.beta, at.f_beta, at.slope_beta = at.t, f, slope
        elif self.is_steep(slope) and at.t < at.longest:
            at.alpha, at.f_alpha, at.slope_alpha = at.t, f, slope
        else:
            return self.accept(f)

        if at.beta == INFINITY:
            if at.t >= FAR and at.longest == INFINITY and not at.t * norm(d) < FAR:
                return UNBOUNDED if f < at.f else STALLED
            at.t = min(self.growth() * at.alpha, at.longest)
            return AGAIN
        middle = (at.alpha + at.beta) / 2
        if exact and at.alpha > 0:
            if not at.alpha < middle < at.beta:
                smooth = armijo and abs(slope) <= -_KINK * at.slope
                return self.accept(f) if smooth else LINE_SEARCH_FAILED
        elif at.bisections >= self.max_bisections:
            extra = at.bisections - self.max_bisections
            if not _LONG * 2.0 ** (extra + 1) <= norm(d) < INFINITY:
                return LINE_SEARCH_FAILED
        at.bisections += 1
        at.t = self.fitted() if self.kind == _FITTED else middle
        return AGAIN

    def growth(self) -> float:
        """How many times longer the next step should be, while there is no bracket."""
        at = self.at
        if self.kind != _FITTED or not at.slope_alpha > at.slope:
            return 2.0
        return min(max(at.slope / (at.slope - at.slope_alpha), 2.0), _LEAP)

    def fitted(self) -> float:
        """The least point of the cubic that has φ's values and slopes at the bracket's ends."""
        at = self.at
        width, first, last = at.beta - at.alpha, at.slope_alpha, at.slope_beta
        z = first + last - 3 * (at.f_beta - at.f_alpha) / width
        if not 0 < z * z - first * last < INFINITY:
            return at.alpha + width / 4
        root = sqrt(z * z - first * last)
        share = (root + z - first) / (2 * root + last - first)
        return at.alpha + width * (min(share, 1 - _MARGIN) if share > _MARGIN else _MARGIN)

    def accept(self, f: float) -> int:
        self.at.level_steps = self.at.level_steps + 1 if f == self.at.f else 0
        return ACCEPT
