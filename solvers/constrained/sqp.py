"""The steps of BFGS-SQP (Curtis, Mitchell and Overton 2017).

The merit of a point is μf plus a weighted sum of its violations. A direction minimises the linear
model of that plus d′H⁻¹d/2, within the bounds. H is kept as LL′, so it stays positive definite,
and in the variables z with d = Lz the model's quadratic term is ‖z‖²/2.
"""

from collections.abc import Callable

import numpy as np

from ...base.arrays import Vector
from ...problems.interface.box import confined
from .programs import least_penalised
from .system import Point, System, row_lengths

_EPS = float(np.finfo(float).eps)
# A violation is first priced at this many times the slope of f over the constraint's slope.
_PRICE = 10.0
# By the option `lagrangian`, this gives the share of the violation that a step should remove, and
# the factor that lowers μ if it does not. The first pair is the paper's. The second is bolder,
# since there μ only limits the multipliers.
_STEERING = {False: (0.1, 0.9), True: (0.5, 0.5)}
_LOWERINGS = 10  # μ is lowered at most this many times for one step.
# f has led the run astray if the violation grows to this many times a first step's worth.
_LOST = 1e4
_C1, _C2, _TRIALS = 1e-4, 0.5, 50  # These are the parameters of the weak Wolfe search.
# An update takes at least this share of the curvature that H expected (Powell 1978).
_DAMPING = 0.2
_SHAKE = 1e-2  # A restart from an infeasible point moves at random by this share of a first step.
_LEVEL = 5  # This many steps in a row may be taken though rounding hides their effect.


def slopes(point: Point, length: float) -> tuple[float, Vector]:
    """The lengths of the gradients of f and of each constraint, with a guess for any that is 0."""
    of_c = row_lengths(point.J)
    of_c = np.where(of_c > 0, of_c, np.abs(point.c) / length)
    of_f = float(np.linalg.norm(point.g)) or abs(point.f) / length
    return of_f or 1.0, np.where(of_c > 0, of_c, 1.0)


def first_length(point: Point) -> float:
    """The length of a first step, which reaches the constraints and is not tiny beside x."""
    rows = row_lengths(point.J)
    distance = np.max(np.abs(point.excess[rows > 0]) / rows[rows > 0], initial=0.0)
    to_zero = abs(point.f) / (np.linalg.norm(point.g) or np.inf)
    return float(max(distance, 0.3 * np.linalg.norm(point.x)) or min(to_zero, 1.0) or 1.0)


class SqpSteps:
    """The state of BFGS-SQP. `plan` places an iteration's first `trial`, and `learn` the others."""

    _passed: Point | None
    """The furthest trial of this search that lowered the merit enough."""

    def __init__(self, point: Point, length: float, lagrangian: bool) -> None:
        """With `lagrangian`, the multipliers weigh the merit and H learns the Lagrangian."""
        self._lagrangian, self.restarts = lagrangian, 0
        self._initialise(point, length)

    def restart(self, system: System, point: Point) -> None:
        """Forget H, and go on from `point` with ten times the regard for the constraints.

        A violated constraint may have no gradient there, so then a point nearby is tried instead.
        """
        self.restarts += 1
        self._initialise(point, length := first_length(point))
        if not point.is_feasible:
            self._d = np.random.default_rng(self.restarts).normal(size=point.x.size) * length
            self._place(system, _SHAKE / np.sqrt(point.x.size))

    def _initialise(self, point: Point, length: float) -> None:
        self.at, self.trial, (of_f, of_c) = point, point.x, slopes(point, length)
        self.mu, self.prices = 1.0, _PRICE * 10**self.restarts * of_f / of_c
        self._L = np.eye(point.x.size) * np.sqrt(length / of_f)
        self._y, self._weights = np.zeros(of_c.size), np.zeros(of_c.size)
        self._active = np.zeros(2 * (of_c.size + point.x.size), bool)
        self._ceiling = _LOST * self.prices @ (np.abs(point.excess) + of_c * length)
        self.iterations = self._level = 0
        self._is_planned = False
        self.promised = np.inf
        """The fall in merit that the direction promises, in units of f."""

    @property
    def multipliers(self) -> Vector:
        return self._y / self.mu

    def plan(self, system: System, heed: Callable[[], None]) -> bool:
        """Find a direction and place the first trial. Return False if none leads downhill.

        `heed` is called between the long computations, and raises if the time is up.
        """
        at, (progress, lowering) = self.at, _STEERING[self._lagrangian]
        violation = self.prices @ np.abs(at.excess)
        if violation > self._ceiling and violation > 1e-3 * self.prices @ abs(at.J) @ abs(at.x):
            return False

        def gain(d: Vector) -> float:
            return float(violation - self.prices @ np.abs(system.excess(at.c + at.J @ d)))

        found = self._direction(system, self.mu, heed)
        if found and not at.is_feasible and gain(found[0]) < progress * violation:
            most = gain(best[0]) if (best := self._direction(system, 0.0, heed)) else 0.0
            for _ in range(_LOWERINGS):
                if not found or gain(found[0]) >= progress * most:
                    break
                self.mu *= lowering
                found = self._direction(system, self.mu, heed)
        # If μ has vanished, f no longer counts, and still the violation will not fall.
        if not found or self.mu < _EPS:
            return False
        (self._d, self._z, self._y), self._is_planned = found, True
        change, y = np.abs(system.excess(at.c + at.J @ self._d)) - np.abs(at.excess), abs(self._y)
        # This is Powell's rule for the weights.
        kept = np.maximum(1.1 * y, (self._weights + y) / 2)
        kept = np.maximum(kept, self.prices / _PRICE * (self.restarts > 0))
        self._weights = np.where(change > 0, y, kept) if self._lagrangian else self.prices
        self._slope = self.mu * at.g @ self._d + self._weights @ change
        self.promised = -self._slope / self.mu
        self._low, self._high, self._trials, self._passed = 0.0, np.inf, 0, None
        self._place(system, 1.0)
        return bool(self._slope < self._rounding()) and not np.array_equal(self.trial, at.x)

    def _direction(
        self, system: System, mu: float, heed: Callable[[], None]
    ) -> tuple[Vector, Vector, Vector] | None:
        """Solve the quadratic program for d, z and the multipliers, or return None if it fails.

        Its rows are the upper limits of c and of x, and then their lower limits.
        """
        at, L, m = self.at, self._L, self.at.c.size
        lower, upper = system.box or (np.full(len(L), -np.inf), np.full(len(L), np.inf))
        b = np.concatenate([system.upper - at.c, upper - at.x, at.c - system.lower, at.x - lower])
        blur = np.append(4 * _EPS * (np.abs(at.J) @ np.abs(at.x) + np.abs(at.c)), np.zeros(len(L)))
        b[(b < 0) & (b >= -np.tile(blur, 2))] = 0.0
        rows = np.flatnonzero(b < np.inf)
        side, row = np.divmod(rows, m + len(L))
        A = np.vstack([at.J @ L, L])[row] * (1 - 2 * side)[:, None]
        prices = np.tile(np.append(self.prices, np.zeros(len(L))), 2)[rows]
        found = least_penalised(mu * at.g @ L, A, b[rows], prices, self._active[rows], heed)
        if not found:
            return None
        y = np.zeros(b.size)
        y[rows] = found[1]
        self._active, (above, below) = y > 0, y.reshape(2, -1)
        d = np.select([above[m:] > 0, below[m:] > 0], [upper - at.x, lower - at.x], L @ found[0])
        return d, found[0], (above - below)[:m]

    def _place(self, system: System, t: float) -> None:
        self._t, self.trial = t, confined(self.at.x + t * self._d, system.box)

    def _merit(self, point: Point) -> float:
        return float(self.mu * point.f + self._weights @ np.abs(point.excess))

    def _rounding(self) -> float:
        at = self.at
        terms = self.mu * np.abs(at.g) + self._weights @ np.abs(at.J)
        return float(16 * _EPS * (self.mu * abs(at.f) + terms @ np.abs(at.x)))

    def _gradient(self, point: Point, of_merit: bool) -> Vector:
        y = self._weights * np.sign(point.excess) if of_merit else self._y
        return np.asarray(self.mu * point.g + y @ point.J)

    def learn(self, system: System, point: Point) -> bool | None:
        """Say whether the iteration has moved to a new point; None if it needs another trial."""
        if not self._is_planned:
            self._initialise(point if point.is_finite else self.at, first_length(self.at))
            return True
        t, d, self._trials = self._t, self._d, self._trials + 1
        rise = self._merit(point) - self._merit(self.at) if point.is_finite else np.inf
        is_level = max(rise, -t * self._slope) <= self._rounding()
        if is_level and t == 1 and self._level < _LEVEL:
            self._level += 1
            return self._move(point, t)
        if rise < _C1 * t * min(self._slope, 0.0):
            self._low, self._passed, self._level = t, point, self._level if is_level else 0
            is_flatter = self._gradient(point, True) @ d >= _C2 * self._slope
            # A damped update lengthens the next step, so t need not be doubled.
            if self._lagrangian:
                is_flatter |= t == 1 or self._gradient(point, False) @ d >= -_C2 * self._z @ self._z
            beyond = self.at.x + 2 * t * d
            is_blocked = system.box and not np.array_equal(beyond, beyond.clip(*system.box))
            if is_flatter or (self._high == np.inf and is_blocked):
                return self._move(point, t)
        else:
            self._high = t
        following = min(2 * t, (self._low + self._high) / 2) if self._low else t / 2
        if self._lagrangian and not self._low and self._slope < 0:
            fitted = -self._slope * t / (2 * (rise - self._slope * t))
            following = t * np.clip(np.nan_to_num(fitted), 0.1, 0.5)
        self._place(system, following)
        if is_level or self._trials >= _TRIALS or np.array_equal(self.trial, point.x):
            return self._move(self._passed, self._low) if self._passed else False
        return None

    def _move(self, point: Point, t: float) -> bool:
        """Move to `point`, and update H by BFGS.

        The update is a change of rank one in L (Brodlie, Gourlay and Greenstadt 1973).
        """
        L, u, of_merit = self._L, t * self._z, not self._lagrangian
        w = (self._gradient(point, of_merit) - self._gradient(self.at, of_merit)) @ L
        if self._lagrangian and not self.iterations and u @ w > 0:
            factor = np.sqrt(np.clip((u @ u) / (u @ w), 1e-8, 1e2))
            L, u, w = L * factor, u / factor, w * factor
        if (expected := u @ u) > 0:
            if u @ w < _DAMPING * expected and (self._lagrangian or not u @ w > 0):
                share = (1 - _DAMPING) * expected / (expected - u @ w)
                w = share * w + (1 - share) * u
            self._L = L - np.outer(L @ u, w / (u @ w) - u / np.sqrt(u @ w) / np.sqrt(expected))
        self.at, self.iterations = point, self.iterations + 1
        return True
