"""The weak Wolfe line search (Asl, Algorithm 1)."""

from typing import NamedTuple

from ..problems.interface.arithmetic import INFINITY, Vector, is_finite, norm
from ..problems.interface.kernels import part
from .status import ACCEPT, AGAIN, LINE_SEARCH_FAILED, STALLED, UNBOUNDED
from .storage import Scalars

_FAR = 2.0**50  # a step this long that still has no bracket shows that f is unbounded below
_LONG = 1e4  # a direction gets one more bisection for each doubling of its length beyond this
_LEVEL_STEPS = 5  # accepted in a row with no fall in f


class Bracket(Scalars):
    t: float
    alpha: float
    beta: float
    f: float
    slope: float
    bisections: int
    level_steps: int


@part
class WeakWolfe(NamedTuple):
    """From t = 1, double until a bracket exists and then bisect, until

    f(x + td) <= f(x) + c₁·t·g'd  (Armijo)  and  g(x + td)'d >= c₂·g'd  (weak Wolfe).

    There is no interpolation, which would seek out the kinks.
    """

    c1: float
    c2: float
    max_bisections: int
    at: Bracket

    def reset(self) -> None:
        self.at.level_steps = 0

    def begin(self, f: float, slope: float) -> None:
        at = self.at
        at.t, at.alpha, at.beta = 1.0, 0.0, INFINITY
        at.f, at.slope, at.bisections = f, slope, 0

    def length(self) -> float:
        return self.at.t

    def judge(self, f: float, slope: float, d: Vector) -> int:
        at = self.at
        # NaN fails every comparison, and so fails Armijo.
        armijo = f <= at.f + self.c1 * at.t * at.slope and is_finite(slope)
        if f == at.f:
            # Rounding can hide the fall near a smooth minimiser, where the slope still shows it.
            armijo = armijo and at.level_steps < _LEVEL_STEPS and slope <= -self.c2 * at.slope
        if not armijo:
            at.beta = at.t
        elif slope < self.c2 * at.slope:
            at.alpha = at.t
        else:
            at.level_steps = at.level_steps + 1 if f == at.f else 0
            return ACCEPT

        if at.beta == INFINITY:
            if at.t >= _FAR and not at.t * norm(d) < _FAR:
                return UNBOUNDED if f < at.f else STALLED
            at.t = 2 * at.alpha
            return AGAIN
        extra = at.bisections - self.max_bisections
        if extra >= 0 and not _LONG * 2.0 ** (extra + 1) <= norm(d) < INFINITY:
            return LINE_SEARCH_FAILED
        at.bisections += 1
        at.t = (at.alpha + at.beta) / 2
        return AGAIN
