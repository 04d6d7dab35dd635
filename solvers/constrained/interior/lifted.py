"""A problem in the form that the interior-point method takes: smooth, with equations and bounds.

Its variables v are the move in x, a slack for each inequality, and the positive and the negative
part of each kink's argument. They are scaled so that v, the gradients and the rows are of size 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....base.arrays import Sparse, Vector
from ..system import Point, System, row_lengths
from .kinks import Kinks
from .pattern import Pattern
from .region import Probe

_PUSH = 1e-2  # The start is moved this many units inside its bounds.
_SHAKE = 1e-5  # It is also moved this far at random, or a symmetry could lead to a saddle point.
_STEP = 1e-7  # The Hessian's differences take steps of this many units.


class Iterate(NamedTuple):
    """A value of v, with its distance to each bound, its cost, and the equations' residuals."""

    v: Vector
    gaps: Vector
    """They are kept apart from v, since they become smaller than its rounding error."""
    cost: float
    residuals: Vector
    point: Point
    smooth: Point
    """The same evaluation as `point`, without the kinks of f."""

    @property
    def violation(self) -> float:
        return float(np.abs(self.residuals).sum())

    @property
    def size(self) -> float:
        return float(1 + np.abs(self.v).max())

    def barrier(self, mu: float) -> float:
        return float(self.cost - mu * np.log(self.gaps).sum())


class Lifted:
    """Minimise the cost of v, where the residuals are 0 and the gaps, Bv − limits, are positive."""

    def __init__(self, system: System, probe: Probe, kinks: Kinks, pattern: Pattern) -> None:
        self.kinks, self.pattern, self.region = kinks, pattern, (region := kinks.region)
        self.origin, unit = region.inside(region.x + region.move(_SHAKE), _PUSH), region.unit
        smooth = kinks.smooth_part(probe, self.origin)
        # Gradients often vanish at a start, so their sizes are taken from a point nearby.
        nearby = kinks.smooth_part(probe, region.sample(1.0)[0])
        typical = nearby if nearby.is_finite else smooth
        weights, lengths = row_lengths(kinks.A * unit), row_lengths(typical.J * unit)
        slopes = np.append(np.abs(typical.g * unit), weights)
        self.of_f = float(np.mean(slopes[slopes > 0])) if (slopes > 0).any() else 1.0
        self.of_rows = np.append(np.where(lengths > 0, lengths, 1.0), weights)

        # S holds the columns of the slacks and of the kinks' parts, which have prices in the cost.
        (n, m, k), is_slack = (unit.size, lengths.size, weights.size), system.lower < system.upper
        self._targets = np.append(np.where(is_slack, 0.0, system.lower), kinks.b)
        parts = sparse.hstack([-sparse.eye_array(k), sparse.eye_array(k)])
        self._S = sparse.block_diag([-sparse.eye_array(m, format="csc")[:, is_slack], parts], "csr")
        self._prices = np.r_[np.zeros(is_slack.sum()), weights, weights] / self.of_f

        def side(of_x: Vector, of_c: Vector, of_parts: float) -> Vector:
            """The bounds of v on one side. A variable that is fixed gets NaN, and so no bound."""
            moves = np.where(unit > 0, (of_x - self.origin) / unit, np.nan)
            slacks = (of_c / self.of_rows[:m])[is_slack]
            return np.concatenate([moves, slacks, np.full(2 * k, of_parts)])

        lower, upper = side(region.lower, system.lower, 0), side(region.upper, system.upper, np.inf)
        limits, identity = np.append(lower, -upper), sparse.eye_array(lower.size)
        self.B = sparse.vstack([identity, -identity], format="csr")[np.isfinite(limits)]

        wanted = -self._values(smooth) @ self._S
        push = _PUSH * np.fmin(upper - lower, 1)[n:]
        v = np.append(np.zeros(n), wanted.clip(lower[n:] + push, upper[n:] - push))
        self.start = self.at(probe, v, self.B @ v - limits[np.isfinite(limits)])

    def _values(self, point: Point) -> Vector:
        rows = np.append(point.c, self.kinks.A @ point.x)
        return np.asarray((rows - self._targets) / self.of_rows)

    def at(self, probe: Probe, v: Vector, gaps: Vector) -> Iterate:
        move, rest = np.split(v, [self.origin.size])
        point = probe(self.kinks.beside(self.origin + self.region.unit * move))
        smooth = self.kinks.without(point)
        cost = smooth.f / self.of_f + self._prices @ rest
        return Iterate(v, gaps, cost, self._values(point) + self._S @ rest, point, smooth)

    def derivatives(self, at: Iterate) -> tuple[Vector, Sparse]:
        """The gradient of the cost, and the Jacobian of the residuals."""
        unit, J = self.region.unit, sparse.vstack([sparse.csr_array(at.point.J), self.kinks.A])
        J = sparse.diags_array(1 / self.of_rows) @ J @ sparse.diags_array(unit)
        g = np.append(at.smooth.g * unit / self.of_f, self._prices)
        return g, sparse.hstack([J, self._S], format="csr")

    def multipliers(self, y: Vector) -> list[Vector]:
        """In the problem's own units, the multipliers of the constraints and those of the kinks."""
        return np.split(y * self.of_f / self.of_rows, [y.size - self.kinks.b.size])

    def hessian(
        self, probe: Probe, at: Iterate, y: Vector
    ) -> tuple[Sparse, Callable[[Vector], Vector] | None]:
        """The sparse part of the Lagrangian's Hessian, and the product with the rest, if any."""
        y, h, is_coupled = self.multipliers(y)[0], _STEP * self.region.unit, self.pattern.coupled

        def gradient(x: Vector) -> Vector:
            point = self.kinks.smooth_part(probe, x)
            return np.asarray(point.g + y @ point.J)

        def remainder(d: Vector) -> Vector:
            own = d[: x.size] * is_coupled
            size = np.abs(own).max() or 1.0
            product = (gradient(x + h * own / size) - g) * h * size * scale - diagonal * own
            return np.append(product * is_coupled, np.zeros(d.size - x.size))

        x, scale = self.region.inside(at.point.x, _STEP), 1 / (_STEP**2 * self.of_f)
        blur = np.abs(at.point.g) + np.abs(y) @ abs(at.point.J) + abs(self.kinks.A).sum(axis=0)
        H = sparse.csr_array(self.pattern.hessian(gradient, x, h, blur) * scale)
        diagonal, g = H.diagonal(), gradient(x) if is_coupled.any() else 0.0
        H.resize(at.v.size, at.v.size)
        return H, remainder if is_coupled.any() else None
