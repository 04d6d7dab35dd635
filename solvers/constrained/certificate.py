"""What a constrained run has seen, and whether that shows a point to be stationary.

A point is stationary if a convex combination of nearby gradients of f is cancelled by a nonnegative
combination of nearby gradients of the active constraints and bounds. The weights of the second
combination are called *forces*. Everything is measured against the run's own ``sizes``.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ...base.arrays import Matrix, Vector
from ...kernels.blas import scipy_in_one_thread
from ...problems.interface import traits
from ...problems.interface.problem import Problem
from ..certificate.least_squares import nonnegative_fit
from ..certificate.sizes import Sizes
from ..loop.solver import Stop
from ..steps.bundle_steps import Criteria
from .system import Point, System, is_large

_NUMBERS = 5_000_000  # The kept gradients hold about this many numbers at most.
_SPARSE_BYTES = 5000  # A sparse run takes about this much for each variable and each constraint.
_NEAR = 1e-4  # A point is near if it lies within this share of the run's length.
_CANCELLING = 10  # Forces beyond this many times those at the point itself only cancel each other.

# The next three are counted in negligible changes of f.
_ERROR = 4  # The tangent planes may miss the point by this much.
_LEVEL = 30  # At a nearby point, f or a constraint may differ by this much.
_FLAT = 10  # The combination may gain this much over the whole length of the run.


def capacity(n: int, m: int) -> int:
    """How many points are kept, for `n` variables and `m` values of constraints."""
    return min(2 * n + 20, max(_NUMBERS // (n * (m + 1)), 2))


def constrained_footprint(stop: Stop, problem: Problem, dense: bool) -> int:
    """The bytes that the constraints take. Without `dense`, a large Jacobian is held sparse."""
    n, m = problem.n, traits.constraint_count(problem)
    if not dense and is_large(n, m):
        return _SPARSE_BYTES * (n + m)
    matrices = 6 * n if dense else 0
    return 8 * n * (min(capacity(n, m), stop.budget()[1]) * (m + 2) + 10 * m + matrices)


class PointsSeen:
    """A run's `first` point, its `recent` ones, and its `best`.

    The best is the lowest feasible point, or the least violated if none is feasible.
    """

    def __init__(self, x0: Vector) -> None:
        self.x0, self.x, self.f, self.g = x0, x0, np.nan, x0 * np.nan
        self.evaluations, self.first_f, self.multipliers = 0, np.nan, np.zeros(0)
        self.recent: deque[Point] = deque()

    @property
    def count(self) -> int:
        return len(self.recent)

    def add(self, point: Point) -> None:
        if not self.evaluations:
            self.first_f, self.multipliers = point.f, np.zeros(point.c.size)
            self.recent = deque(maxlen=capacity(point.x.size, point.c.size))
        if not self.evaluations or (point.is_finite and not self.recent):
            self.first = point
            self.choose(point)
        elif point.is_finite and _rank(point) <= _rank(self.best):
            self.choose(point)
        if point.is_finite:
            self.recent.append(point)
        self.evaluations += 1

    def choose(self, point: Point) -> None:
        self.best, self.x, self.f, self.g = point, point.x, point.f, point.g

    def sizes(self, point: Point, multipliers: Vector) -> Sizes:
        """The sizes of the Lagrangian at `point`, whose fall includes the cost of feasibility."""
        first, y = self.first, np.abs(multipliers)
        sizes = Sizes(first.x)
        sizes.x, sizes.f, sizes.g = point.x, point.f, np.abs(point.g) + y @ abs(point.J)
        sizes.top = point.f + abs(first.f - point.f) + y @ np.abs(first.excess)
        sizes.steepest = np.maximum(sizes.g, np.abs(first.g) + y @ abs(first.J))
        return sizes


def _rank(point: Point) -> tuple[bool, float]:
    return not point.is_feasible, point.f if point.is_feasible else point.violation


class Verdict(NamedTuple):
    """The length of a certificate, its multipliers, and whether it shows stationarity."""

    stationarity: float
    multipliers: Vector
    """A multiplier is positive at an upper limit, so that J′·multipliers cancels f's gradient."""
    holds: bool


def judge(
    record: PointsSeen,
    system: System,
    point: Point,
    guess: Vector,
    criteria: Criteria,
    *,
    alone: bool = False,
    is_last: bool = False,
) -> Verdict:
    """Look for a certificate at `point`.

    `guess` gives the rough size of the multipliers. With `alone`, no other point's gradients are
    used. `is_last` says that the method can get no further, so a gradient that the rounding of f
    would hide is allowed. With a sparse Jacobian, `guess` itself is judged.
    """
    if system.is_sparse:
        return judge_multipliers(record, system, point, guess, criteria, is_last=is_last)
    sizes = record.sizes(point, guess)
    shape, negligible = sizes.shape(), sizes.negligible(criteria.share)
    if not (steepness := float(np.linalg.norm(sizes.steepest * shape))):
        return Verdict(0.0, np.zeros(point.c.size), point.is_feasible)
    length = sizes.length(shape)
    near = [point] + [
        other
        for other in ([] if alone else record.recent)
        if other is not point
        and np.linalg.norm(other.x - point.x) <= criteria.radius
        and np.linalg.norm((other.x - point.x) / shape) <= _NEAR * length
    ]
    force = float(np.linalg.norm(sizes.g * shape)) or steepness
    G, errors = _cuts(near, negligible)
    N, gaps, owners = _normals(near, system, shape, _LEVEL * negligible / force)
    rows, k = np.vstack([G * shape / steepness, N]), len(G)
    weights = _shortest(rows, k)
    p, forces = weights @ rows * steepness, weights[k:] * steepness
    multipliers = owners.T @ forces

    stationarity = float(np.linalg.norm(p / shape))
    hidden = sizes.hidden_gain() if is_last else 0.0
    holds = (
        point.is_feasible
        and stationarity <= criteria.tolerance
        and np.linalg.norm(p) * length <= max(_FLAT * negligible, hidden)
        and weights[:k] @ errors + forces @ gaps <= _ERROR * negligible
        and np.abs(multipliers * point.excess).sum() <= _ERROR * negligible
        and (len(near) == 1 or np.linalg.norm(forces) <= _CANCELLING * _pull(point, sizes, guess))
    )
    return Verdict(stationarity, multipliers, bool(holds))


def judge_multipliers(
    record: PointsSeen,
    system: System,
    point: Point,
    y: Vector,
    criteria: Criteria,
    *,
    error: float = 0.0,
    is_last: bool = False,
) -> Verdict:
    """Test the certificate that the multipliers `y` give, which takes only products with J.

    The gradient in `point` may be a combination of nearby ones, whose tangent plane misses the
    point by `error`. Rounding excuses nothing until `is_last`, since long chains overstate it.
    """
    limit = np.where(y > 0, system.upper, system.lower)
    # A multiplier is dropped if it has the wrong sign, or if there is no gradient to cancel.
    y = np.where(np.isfinite(limit) & point.g.any(), y, 0.0)
    error += np.abs(y * (limit - point.c))[y != 0].sum()
    p, sizes = point.g + y @ point.J, record.sizes(point, y)
    if not sizes.steepest.any():
        return Verdict(0.0, y, point.is_feasible and not error)
    length = sizes.length(shape := sizes.shape())
    if system.box:
        gaps = np.abs(np.where(p > 0, *system.box) - point.x)
        is_held = gaps <= _NEAR * length * shape
        error, p = error + np.abs(p[is_held]) @ gaps[is_held], np.where(is_held, 0.0, p)
    negligible = sizes.negligible(criteria.share) if is_last else criteria.share * sizes.size()
    stationarity, hidden = float(np.linalg.norm(p)), sizes.hidden_gain() if is_last else 0.0
    holds = (
        point.is_feasible
        and stationarity <= criteria.tolerance
        and np.linalg.norm(p * shape) * length <= max(_FLAT * negligible, hidden)
        and error <= _ERROR * negligible
    )
    return Verdict(stationarity, y, bool(holds))


def _pull(point: Point, sizes: Sizes, guess: Vector) -> float:
    """How hard f and the constraints pull at the point itself, with the multipliers `guess`."""
    shape = sizes.shape()
    pulls = np.abs(guess) * np.linalg.norm(point.J * shape, axis=1)
    return float(np.linalg.norm(pulls) + np.linalg.norm(point.g * shape))


def _cuts(near: list[Point], negligible: float) -> tuple[Matrix, Vector]:
    """The gradients of f that are fit for a certificate at the first point, and their errors."""
    G, rises = np.array([p.g for p in near]), np.array([p.f - near[0].f for p in near])
    errors = np.abs(rises + np.array([p.g @ (near[0].x - p.x) for p in near]))
    fit = (errors <= _ERROR * negligible) & (np.abs(rises) <= _LEVEL * negligible)
    # The point's own gradient always stays, since scipy's nnls crashes on an empty matrix.
    fit[0] = True
    return G[fit], errors[fit]


def _normals(
    near: list[Point], system: System, shape: Vector, reach: float
) -> tuple[Matrix, Vector, Matrix]:
    """The outward normals of the limits whose tangent planes pass within `reach` of the point.

    It also returns the distance to each plane, and for each normal the multipliers that a force of
    1 along it stands for.
    """
    x, m = near[0].x, system.lower.size
    normals, gaps, owners = [], [], []
    for other in near:
        lengths = np.linalg.norm(J := other.J * shape, axis=1)
        is_new = (other.J != near[0].J).any(axis=1) | (other is near[0])
        for sign, limit in (1, system.upper), (-1, system.lower):
            gap = np.abs(other.c + other.J @ (x - other.x) - limit)
            is_level = np.abs(other.c - near[0].c) <= reach * lengths
            rows = np.flatnonzero(is_new & is_level & (gap < reach * lengths))
            normals.append(sign * J[rows] / lengths[rows, None])
            gaps.append(gap[rows] / lengths[rows])
            owners.append(_picks(rows, m) * (sign / lengths[rows, None]))
    for sign, side in zip((-1, 1), system.box or (), strict=False):
        held = np.flatnonzero((gap := np.abs(side - x) / shape) <= reach)
        normals.append(sign * _picks(held, x.size))
        gaps.append(gap[held])
        owners.append(np.zeros((held.size, m)))
    return np.vstack(normals), np.concatenate(gaps), np.vstack(owners)


def _picks(places: Vector, size: int) -> Matrix:
    """The rows of the identity matrix of this `size` that have the numbers `places`."""
    return np.asarray(places[:, None] == np.arange(size), float)


@scipy_in_one_thread()
def _shortest(rows: Matrix, convex: int) -> Vector:
    """The nonnegative weights of the shortest combination, of which the first `convex` sum to 1."""
    u = nonnegative_fit(np.vstack([rows.T, np.arange(len(rows)) < convex]))
    if u is None:
        u = np.eye(1, len(rows))[0]
    return np.asarray(u / u[:convex].sum())
