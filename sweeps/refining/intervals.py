"""Intervals for a mean that stay true although the runs stop once the interval is narrow.

An ordinary interval is too narrow just when a sample has missed its rare large values, and that is
when a sweep would stop. So these are drawn at a higher confidence than they claim, are stretched on
the side of the skew, and are unbounded for a sample that is too small for its skew.
"""

import math

import numpy as np

from ...base.arrays import Vector

RISK = 0.03
"""The nominal chance that one interval misses. The rest of 5% is for looking more than once."""
FEWEST = 16
"""No interval of other values than 0 and 1 is bounded with fewer runs."""
_ALIKE = 400  # So many equal values show that any other is rarer than 1 in 100.
_UNBOUNDED = -math.inf, math.inf


def interval(values: Vector, is_binary: bool, risk: float = RISK) -> tuple[float, float]:
    """Return bounds on the mean. If `is_binary`, no value can be other than 0 or 1."""
    from scipy import special  # Every driver imports this module, and few need scipy.

    n = len(values)
    is_constant = bool(n and values.min() == values.max())
    if n and (is_binary or (is_constant and n >= _ALIKE and values[0] in (0, 1))):
        return _clopper_pearson(int(values.sum()), n, risk)
    if is_constant and n >= _ALIKE:
        return float(values[0]), float(values[0])
    if is_constant or n < FEWEST:
        return _UNBOUNDED
    t, skew = special.stdtrit(n - 1, 1 - risk / 2), _skew(values)
    # This is twice the first term of the Cornish-Fisher expansion (Johnson, 1978), since a sample
    # understates its skew.
    stretch = skew * (2 * t**2 + 1) / (3 * math.sqrt(n))
    mean, error = values.mean(), values.std(ddof=1) / math.sqrt(n)
    return float(mean - (t - min(stretch, 0)) * error), float(mean + (t + max(stretch, 0)) * error)


def runs_to_trust(values: Vector, is_binary: bool) -> int:
    """Return how many values an interval needs before it can be an answer.

    The rule for skewed values is Cochran's, as Sugden, Smith and Jones (2000) refined it.
    """
    if is_binary:
        return 1
    if not len(values) or values.min() == values.max():
        return _ALIKE if len(values) >= FEWEST else FEWEST
    return math.ceil(28 + 25 * _skew(values) ** 2)


def _skew(values: Vector) -> float:
    centred = values - values.mean()
    centred /= np.abs(centred).max()
    return float(np.mean(centred**3) / np.mean(centred**2) ** 1.5)


def _clopper_pearson(ones: int, n: int, risk: float) -> tuple[float, float]:
    from scipy import special

    low = special.betaincinv(ones, n - ones + 1, risk / 2) if ones else 0.0
    high = special.betaincinv(ones + 1, n - ones, 1 - risk / 2) if ones < n else 1.0
    return float(low), float(high)
