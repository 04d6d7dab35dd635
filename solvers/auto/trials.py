"""Whether a stage of `auto` is still worth its turn.

Three methods are very fast on one kind of function each, and slow on the rest. Each is put on
trial, and goes on only while the run looks as it would on that kind.
"""

from collections import deque

import numpy as np

from ...base.arrays import Vector, norm
from ..certificate.evidence import Evidence
from ..steps.bundle_steps import BundleSteps

Evaluation = tuple[Vector, float, Vector]

FEW = 20  # Up to this many variables, kinks are best left to the bundle method and the r-algorithm.
_KINK = 0.5  # This is the bend of a step across a kink. On a quadratic it is 0.
_RECENT, _BENT = 24, 0.11  # f is not smooth if so many steps have this mean bend.
_SHARP = 0.25  # With this mean bend, the kinks are too sharp for a quasi-Newton method.
_JUMPS, _ALIGNED = 8, 0.7  # One kink is met if this share of so many jumps lies along one line.


class Trial:
    """Notes the lowest f, and the fall that the bundle method promises, after every window."""

    def __init__(self, seen: Evidence, bundle: BundleSteps) -> None:
        self._began, self._values, self._promises = seen.evaluations, [seen.f], [bundle.promised]

    def lags(self, seen: Evidence, bundle: BundleSteps, latest: Evaluation) -> bool:
        """Take in the `latest` evaluation, and say whether the stage should now give way."""
        raise NotImplementedError

    def _closes(self, window: int, seen: Evidence, bundle: BundleSteps) -> bool:
        if seen.evaluations - self._began < window * len(self._values):
            return False
        self._values.append(seen.f)
        self._promises.append(bundle.promised)
        return True

    def _gains_shrink(self, factor: float) -> bool:
        """Whether each window has gained `factor` times less than the one before, on average."""
        gains = -np.diff(self._values)
        return bool(0 < gains[-1] * factor ** (gains.size - 1) < gains[0])


class Smooth(Trial):
    """A quasi-Newton method goes on while f bends gently between its points.

    The *bend* of a step is the error of the trapezoid rule along it, over the change in the slope.
    With many variables, one kink, or mild ones, are borne while the method converges fast.
    """

    def __init__(self, seen: Evidence, bundle: BundleSteps) -> None:
        super().__init__(seen, bundle)
        self._last: Evaluation | None = None
        self._bends: list[float] = []
        self._jumps: deque[Vector] = deque(maxlen=_JUMPS)
        """The directions in which the gradient has lately jumped."""

    def lags(self, seen: Evidence, bundle: BundleSteps, latest: Evaluation) -> bool:
        last, self._last = self._last, latest
        if last is None or last[0] is latest[0]:
            return False
        self._bends.append(_bend(last, latest))
        if self._bends[-1] > _BENT:
            jump = latest[2] - last[2]
            self._jumps.append(jump / (norm(jump) or 1.0))
        is_judged = self._closes(_RECENT // 2, seen, bundle) and len(self._values) > 2
        if sum(self._bends[-_RECENT:]) < _BENT * _RECENT:
            return False
        if seen.x.size <= FEW or (np.mean(self._bends) > _SHARP and not self._meets_one_kink()):
            return True
        return is_judged and not self._gains_shrink(4)

    def _meets_one_kink(self) -> bool:
        jumps = np.nan_to_num(self._jumps)
        return bool(np.linalg.norm(jumps, 2) ** 2 > _ALIGNED * len(jumps))


class PiecewiseLinear(Trial):
    """The bundle method goes on while the fall that it promises shrinks fast, or is nearly nil."""

    def lags(self, seen: Evidence, bundle: BundleSteps, latest: Evaluation) -> bool:
        if bundle.is_nearly_done or not self._closes(seen.x.size // 2 + 30, seen, bundle):
            return False
        first, *later = self._promises[1:][-3:]
        return bool(later and not later[-1] * 2.8 ** len(later) < first)


class KinkedAlongAxes(Trial):
    """Steps by signs go on if they gain half of what the bundle method promised, and converge."""

    def lags(self, seen: Evidence, bundle: BundleSteps, latest: Evaluation) -> bool:
        if not self._closes(60, seen, bundle):
            return False
        if len(self._values) == 2:
            return bool(self._values[0] - seen.f < bundle.promised / 2)
        return not self._gains_shrink(5)


def _bend(start: Evaluation, end: Evaluation) -> float:
    (x0, f0, g0), (x1, f1, g1) = start, end
    before, after = float(g0 @ (x1 - x0)), float(g1 @ (x1 - x0))
    error, change = abs(f1 - f0 - (before + after) / 2), abs(after - before)
    # A slope that has not changed shows a linear piece, and so kinks elsewhere.
    return min(error / change, _KINK) if change > 1e-9 * abs(before) else _KINK
