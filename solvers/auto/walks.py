"""Two methods with no line search and no memory, for more kinks than the others can learn.

Each offers a point to evaluate as `trial`. Its `learn` takes the value and the gradient there,
moves `trial`, and returns whether it is worth going on.
"""

import numpy as np

from ...base.arrays import Vector
from ...problems.interface.box import Box, confined
from ..certificate.evidence import Evidence
from ..certificate.model import inward

_GROWTH, _CUT = 1.2, 0.5
_RECENT = 0.05  # The latest gradient has this weight in the running mean.
# The last step is this share of the first, which would cross the whole length of the run.
_LAST = 1e-7


class Signs:
    """Steps by the signs of the gradient, with a length for each variable.

    A length grows while its sign holds, and is halved when the sign turns, so every variable
    bisects its own kink at the same time. Kinks that lie across the axes defeat it.

    Source: Riedmiller and Braun's Rprop (1993), without its backtracking.
    """

    def __init__(self, seen: Evidence, box: Box | None, evaluations: float) -> None:
        self._box, self._x, self.trial = box, seen.x, seen.x
        self._lengths = 1e-3 * seen.shape() * seen.length(seen.shape())
        self._signs = np.zeros(seen.x.size)
        self.learn(seen.f, seen.g)

    def learn(self, f: float, g: Vector) -> bool:
        if np.isfinite(f) and np.isfinite(g).all():
            self._x, signs = self.trial, np.sign(inward(g, self.trial, self._box))
            factors = np.array([_CUT, 1.0, _GROWTH])[(1 + signs * self._signs).astype(int)]
            self._lengths, self._signs = self._lengths * factors, signs
        else:
            self._lengths *= _CUT
        self.trial = confined(self._x - self._signs * self._lengths, self._box)
        return not np.array_equal(self.trial, self._x)


class Momentum:
    """Steps against a running mean of the gradients, with a length that shrinks geometrically.

    The iterate chatters across every kink at once, and so the mean leads along them all. Its
    accuracy depends on the number of steps, and hardly on the number of variables.

    Source: Polyak's heavy ball (1964), with the steps of Shor's subgradient method (Goffin 1977).
    """

    def __init__(self, seen: Evidence, box: Box | None, evaluations: float) -> None:
        self._seen, self._box, shape = seen, box, seen.shape()
        self._unit = shape**2 * seen.length(shape) / np.linalg.norm(seen.steepest * shape)
        self._t, self._decay = 1.0, _LAST ** (1 / evaluations)
        self.learn(np.inf, seen.g)

    def learn(self, f: float, g: Vector) -> bool:
        # The step was too long, so the walk begins again from the lowest point.
        if not (f <= self._seen.top and np.isfinite(g).all()):
            self.trial, g, self._mean = self._seen.x, self._seen.g, np.zeros(g.size)
            self._t /= 2
        self._mean += _RECENT * (g - self._mean)
        self._t *= self._decay
        self.trial = confined(self.trial - self._t * self._unit * self._mean, self._box)
        return bool(self._t > _LAST)
