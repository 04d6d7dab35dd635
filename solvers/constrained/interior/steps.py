"""The steps of a primal-dual interior-point method.

Source: Wächter and Biegler 2006. Unlike there, μ follows the fall that a step promises, and
feasibility is restored by Levenberg and Marquardt's steps on the squared residuals.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ....base.arrays import Sparse, Vector
from .lifted import Lifted
from .newton import Direction, NewtonSystem
from .region import Probe
from .search import HALVINGS, FilterSearch, Move

# The barrier's weight μ, and the shifts of the Hessian, are in the units of the lifted problem.
_FIRST_MU, _LEAST_MU, _MOST_MU, _MU_FACTOR = 0.1, 1e-16, 1e3, 8
_FIRST_SHIFT, _MOST_SHIFT = 1e-4, 1e12
_REACH = 1e3  # A step may be this many times the size of the iterate.
_GRACE = 30  # Once patience has run out, this many steps may still restore feasibility.
_MISS = 1e-6  # A step may miss the linearised equations by this much.
_SHORT = 0.1  # A step shorter than this uses up ten times as much patience as any other.


class InteriorSteps:
    """An iterate `at`, with the multipliers y of the equations and z of the bounds.

    The method gives up if μ has not fallen in `patience` steps.
    """

    def __init__(self, lifted: Lifted, patience: int) -> None:
        self.lifted, self.at, self._search = lifted, lifted.start, FilterSearch(lifted, _FIRST_MU)
        self.y, self.z = np.zeros(self.at.residuals.size), np.ones(self.at.gaps.size)
        self._patience, self._waited, self._needs_multipliers = patience, 0, True
        self._last_shift = self._least_shift = 0.0
        """A shift is added to the Hessian's diagonal, to make it convex or to shorten the steps."""
        self._damping, self._may_raise = 1.0, True
        self._restored_at: float | None = None
        """While feasibility is being restored, the violation that will be low enough."""
        self.is_infeasible = False
        """Whether the steps have ended at a local minimum of the violation."""

    @property
    def multipliers(self) -> Vector:
        return self.lifted.multipliers(self.y)[0]

    def step(self, probe: Probe, heed: Callable[[], None]) -> bool:
        """Take one step, or return False if the method can get no further.

        `heed` is called before each factorisation, and raises if the time is up.
        """
        self._waited += 1
        if self._waited > self._patience + _GRACE or not self.at.point.is_finite:
            return False
        g, A = self.lifted.derivatives(self.at)
        if self._restored_at is None:
            if self._waited <= self._patience and self._newton_step(probe, heed, g, A):
                return self._search.mu > _LEAST_MU
            if self.at.point.is_feasible:
                return False
            self._search.forbid(self.at)
            self._restored_at = self.at.violation / 2
        return self._restore(probe, heed, A)

    def _newton_step(self, probe: Probe, heed: Callable[[], None], g: Vector, A: Sparse) -> bool:
        """Step towards the barrier function's minimiser, or return False if no step is found."""
        at, B, identity = self.at, self.lifted.B, sparse.eye_array(g.size)
        if self._needs_multipliers and (fit := NewtonSystem(identity, A)).is_convex:
            self.y = fit.solve(self.z @ B - g, 0 * self.y)[1]

        H, remainder = self.lifted.hessian(probe, at, self.y)
        W = H + B.T @ sparse.diags_array(self.z / at.gaps) @ B
        g = g - (self._search.mu / at.gaps) @ B
        shift, downhill = self._least_shift, -g - self.y @ A
        force = np.sqrt(max(1.0, np.abs(self.y).mean()))
        while True:
            heed()
            newton = NewtonSystem(W + shift * identity, A, force)
            found = newton.descent(remainder, downhill, -at.residuals)
            if found and np.abs(found[0]).max() < _REACH * at.size:
                # A step that misses the equations may come from tiny pivots, which a shift mends.
                misses = np.abs(at.residuals + A @ found[0]).sum() > max(at.violation / 2, _MISS)
                if not misses or shift >= _FIRST_SHIFT:
                    break
            shift = max(8 * shift, self._last_shift / 3) or _FIRST_SHIFT
            if shift > _MOST_SHIFT:
                return False
        (d, dy), self._last_shift = found, shift or self._last_shift
        if misses and not at.point.is_feasible:
            return False  # The linearised equations contradict each other.

        def corrected(residuals: Vector) -> Direction:
            e, ey = newton.solve(0 * d, at.residuals - residuals)
            return d + e, dy + ey

        if not (move := self._search.along(probe, at, self.y, float(g @ d), found, corrected)):
            return False

        # A search that had to cut the step back is a sign that the next one needs a larger shift.
        curvature = abs(d @ (downhill - dy @ A))
        if move.halvings > 1:
            self._least_shift = min(max(4 * shift, curvature / (d @ d)), 1e4 * force)
        elif not move.halvings:
            self._least_shift = self._least_shift / 10 if self._least_shift > 1e-10 else 0.0
        # A large shift spoils the multipliers, and makes the step understate what is left to gain.
        self._needs_multipliers = shift * np.abs(d).max() > 10 * max(1, np.abs(g).max())
        self._take(move)
        promised = curvature + abs(self.y @ at.residuals)
        self._revise_mu(move, 100 * promised if shift * (d @ d) > curvature / 2 else promised)
        return True

    def _take(self, move: Move) -> None:
        (d, dy), mu = move.direction, self._search.mu
        dz = (mu - self.z * (self.lifted.B @ d)) / self.at.gaps - self.z
        z, central = self.z + self._search.longest(self.z, dz) * dz, mu / move.trial.gaps
        self.at, self.y = move.trial, self.y + move.t * dy
        self.z = z.clip(central / 1e10, central * 1e10)
        if move.t < _SHORT:
            self._waited += 9

    def _revise_mu(self, move: Move, promised: float) -> None:
        """Lower μ once a step has `promised` less than the barrier costs.

        Until that first happens, raise it if the bounds cut a step short while feasibility costs
        more than the barrier. The iterates would otherwise creep along the bounds.
        """
        mu, bounds = self._search.mu, self.z.size
        owed = np.abs(self.y) @ np.abs(self.at.residuals)
        if move.is_level or (move.t > 0.3 and promised < mu * bounds):
            self._search, self._waited = FilterSearch(self.lifted, mu / _MU_FACTOR), 0
            self._may_raise = False
        elif self._may_raise and move.t < 0.3 and not move.halvings and owed > mu * bounds:
            self._search = FilterSearch(self.lifted, mu * _MU_FACTOR)
            self._may_raise = self._search.mu < _MOST_MU

    def _restore(self, probe: Probe, heed: Callable[[], None], A: Sparse) -> bool:
        """Take a step that lowers the squared residuals, until the filter accepts the iterate."""
        at, B, r = self.at, self.lifted.B, self.at.residuals
        # A variable is held back by its distance to the bound towards which it is pulled.
        pull = np.maximum(B @ (r @ A), 0) + 1e-2 * np.abs(r).max() * min(self._damping, 1)
        W, identity = B.T @ sparse.diags_array(pull / at.gaps) @ B, sparse.eye_array(at.v.size)
        for _ in range(HALVINGS):
            heed()
            newton = NewtonSystem(W + self._damping * identity, A, softness=1.0)
            if newton.is_convex:
                t, trial = self._search.trial(probe, at, d := newton.solve(0 * at.v, -r)[0])
                promised = r @ r - np.sum((r + t * (A @ d)) ** 2)
                gained = r @ r - trial.residuals @ trial.residuals
                if trial.point.is_finite and gained > 0.1 * promised > 0:
                    break
            self._damping *= 4
        else:
            self.is_infeasible = np.abs(r).max() > 1e-9 * at.size
            return False
        self.at, self._damping = trial, max(self._damping / 4, 1e-10)
        if trial.violation < (self._restored_at or 0.0) and self._search.allows(trial):
            self._restored_at, self._needs_multipliers = None, True
            self.z = np.minimum(self._search.mu / trial.gaps, 1e3)
        self.is_infeasible = gained < 1e-8 * r @ r and self._damping < 1e-6
        return not self.is_infeasible
