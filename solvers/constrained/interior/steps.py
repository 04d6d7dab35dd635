"""The steps of a primal-dual interior-point method with a filter line search.

Source: Wächter and Biegler 2006, whose constants these are. Unlike there, feasibility is restored
by Levenberg and Marquardt's steps on the squared residuals.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ....base.arrays import Sparse, Vector
from .lifted import Iterate, Lifted
from .newton import NewtonSystem
from .region import Probe

import os
E=lambda k,v: float(os.environ.get(k,v))
_EPS = float(np.finfo(float).eps)
_LEAST_MU = 1e-16
_HALVINGS = 20  # A search fails after this many trials.
_CORRECTIONS = 4  # A first trial gets up to this many corrections for the constraints' curvature.
_PATIENCE = 300  # The method is stuck if μ has not fallen in this many iterations.
_MARGIN = 1e-5  # A trial must improve on each entry of the filter by this share of its violation.


class InteriorSteps:
    """An iterate `at`, the multipliers y of the equations and z of the bounds, and the barrier μ."""

    def __init__(self, lifted: Lifted) -> None:
        self.lifted, self.at, self.mu = lifted, lifted.start, 0.1
        self.y, self.z = np.zeros(self.at.residuals.size), np.ones(self.at.gaps.size)
        self._usual = max(1.0, self.at.violation)
        self._filter: list[tuple[float, float]] = []
        self._shift, self._damping, self._waited = 0.0, 1.0, 0
        self._restoring_from: float | None = None
        self._is_fresh, self._floor = True, 0.0
        self.setbacks = 0
        self.is_infeasible = False
        """Whether the steps have ended at a local minimum of the violation."""

    @property
    def multipliers(self) -> Vector:
        return self.lifted.multipliers(self.y)[0]

    def step(self, probe: Probe, heed: Callable[[], None]) -> bool:
        """Take one step, or return False if the method can get no further."""
        g, A = self.lifted.derivatives(self.at)
        self._waited += 1 if getattr(self,'t',1)>0.1 else E('W',10)
        if self._waited > _PATIENCE or not self.at.point.is_finite:
            return False
        if self._restoring_from is not None:
            return self._restore(probe, A)
        at, B = self.at, self.lifted.B
        if self._is_fresh:
            self.y, self._is_fresh = self._fitted_multipliers(g, A), False
        H, remainder = self.lifted.hessian(probe, at, self.y)
        W, g = H + B.T @ sparse.diags_array(self.z / at.gaps) @ B, g - (self.mu / at.gaps) @ B
        shift, downhill = self._floor, -g - self.y @ A
        force = max(1.0, np.abs(self.y).mean()) ** E("P",.5)
        while shift < 1e12:
            heed()
            newton = NewtonSystem(W + shift * sparse.eye_array(g.size), A, force)
            if newton.is_convex and (found := newton.solve_with(remainder, downhill, -at.residuals)):
                d, dy = found
                self.res = newton.res
                curvature = d @ (downhill - dy @ A)
                self._shift = shift or self._shift
                def correct(b):
                    e, ey = newton.solve(0 * d, b + at.residuals)
                    return d + e, dy + ey
                if not self._search(probe, g @ d, d, dy, correct):
                    break
                if self._cut >= E("CUT",2):
                    self.setbacks += 1
                    self._floor = min(max(4 * shift, abs(curvature) / (d @ d)), 1e4*force)
                elif not self._cut:
                    self._floor = self._floor / 10 * (self._floor > 1e-10)
                left = abs(curvature) + abs(self.y @ at.residuals)
                if shift * (d @ d) > 0.5 * abs(curvature):
                    left *= E("SH",100)
                self._is_fresh = shift * np.abs(d).max() > E("FR",10) * max(1,np.abs(g).max())
                if self._level or (self.t > 0.3 and left < E("K",1) * self.mu * at.gaps.size):
                    return self._lower_mu()
                return True
            shift = max(8 * shift, self._shift / 3) or 1e-4
        if at.point.is_feasible:
            return False
        self._filter.append((at.violation, self._barrier(at)))
        self._restoring_from = at.violation
        return self._restore(probe, A)

    def _fitted_multipliers(self, g: Vector, A: Sparse) -> Vector:
        """The multipliers that best cancel the gradient, where no near bound does so."""
        B = self.lifted.B
        newton = NewtonSystem(sparse.eye_array(g.size), A, 1.0)
        return newton.solve(self.z @ B - g, 0 * self.y)[1] if newton.is_convex else 0 * self.y

    def _lower_mu(self) -> bool:
        self.mu /= E("M",8)
        self._filter, self._waited = [], 0
        return self.mu > _LEAST_MU

    def _barrier(self, at: Iterate) -> float:
        return float(at.cost - self.mu * np.log(at.gaps).sum())

    def _longest(self, positive: Vector, change: Vector) -> float:
        """The longest step, up to 1, that leaves some of each of the `positive` numbers."""
        share = 1 - np.clip(self.mu, 1e-8, 0.01)
        return float(share / np.max(-change / positive, initial=share))

    def _trial(self, probe: Probe, d: Vector, most: float = 1.0) -> tuple[float, Iterate]:
        change = self.lifted.B @ d
        t = most * self._longest(self.at.gaps, change)
        return t, self.lifted.at(probe, self.at.v + t * d, self.at.gaps + t * change)

    def _passes_filter(self, trial: Iterate, entries: list[tuple[float, float]]) -> bool:
        violation, barrier = trial.violation, self._barrier(trial)
        return violation < E("TH",10) * self._usual and all(
            violation < (1 - _MARGIN) * old or barrier < value - 1e-8 * old for old, value in entries
        )

    def _accepts(self, trial: Iterate, t: float, slope: float) -> bool:
        """Test a trial, and add the iterate to the filter unless the cost alone decided."""
        entry = violation, barrier = self.at.violation, self._barrier(self.at)
        if not (trial.point.is_finite and self._passes_filter(trial, self._filter)):
            return False
        if violation <= 1e-4 * self._usual and slope < 0 and t * (-slope) ** 2.3 > violation**1.1:
            return self._barrier(trial) <= barrier + 1e-8 * t * slope
        if is_accepted := self._passes_filter(trial, [entry]):
            self._filter.append(entry)
        return is_accepted

    def _search(
        self, probe: Probe, slope: float, d: Vector, dy: Vector, solve: Callable[[Vector], tuple[Vector, Vector]]
    ) -> bool:
        """Move along d. `solve` gives the direction that would change the residuals as it is told."""
        at = self.at
        for halvings in range(_HALVINGS):
            t, trial = self._trial(probe, d, 0.5**halvings)
            self._cut, self._level = halvings, not halvings and self._is_level(trial, slope)
            if self._level or self._accepts(trial, t, slope):
                return self._move(trial, t, d, dy)
            wanted, length, before = -at.residuals, t, np.inf
            for _ in range(0 if halvings or trial.violation < at.violation else _CORRECTIONS):
                if not trial.violation < 0.99 * before:
                    break
                before, wanted = trial.violation, length * wanted - trial.residuals
                length, trial = self._trial(probe, (corrected := solve(wanted))[0])
                if self._accepts(trial, t, slope):
                    return self._move(trial, length, *corrected)
        return False

    def _is_level(self, trial: Iterate, slope: float) -> bool:
        """Whether the step is so short that rounding hides its effect."""
        at = self.at
        blur = 1e-11 if self.lifted.kinks.b.size else 100 * _EPS
        size = 1 + np.abs(at.v).sum() + at.v.size
        rounding = blur * size + 16 * _EPS * abs(at.cost) + np.abs(self.y) @ np.abs(at.residuals)
        change = max(abs(slope), self._barrier(trial) - self._barrier(at))
        return bool(change <= rounding and max(at.violation, trial.violation) <= blur * size)

    def _move(self, trial: Iterate, t: float, d: Vector, dy: Vector) -> bool:
        dz = (self.mu - self.z * (self.lifted.B @ d)) / self.at.gaps - self.z
        z, central = self.z + self._longest(self.z, dz) * dz, self.mu / trial.gaps
        self.at, self.y, self.z = trial, self.y + t * dy, z.clip(central / 1e10, central * 1e10)
        self.t = t
        return True

    def _restore(self, probe: Probe, A: Sparse) -> bool:
        """Take a step that lowers the squared residuals, until the filter accepts the iterate."""
        at, B, r = self.at, self.lifted.B, self.at.residuals
        # A variable is held back by its distance to the bound towards which it is pulled.
        pull = np.maximum(B @ (r @ A), 0) + 1e-2 * np.abs(r).max() * np.minimum(self._damping, 1)
        for _ in range(_HALVINGS):
            W = B.T @ sparse.diags_array(pull / at.gaps) @ B + self._damping * sparse.eye_array(at.v.size)
            newton = NewtonSystem(W, A, softness=1.0)
            if newton.is_convex:
                t, trial = self._trial(probe, d := newton.solve(0 * at.v, -r)[0])
                promised = r @ r - np.sum((r + t * (A @ d)) ** 2)
                gained = r @ r - trial.residuals @ trial.residuals
                if trial.point.is_finite and gained > 0.1 * promised > 0:
                    break
            self._damping *= 4
        else:
            return False
        self.at, self._damping, self.t = trial, max(self._damping / 4, 1e-10), -t
        assert self._restoring_from is not None
        if trial.violation < 0.5 * self._restoring_from and self._passes_filter(trial, self._filter):
            self._restoring_from, self._is_fresh, self.z = None, True, np.minimum(self.mu / trial.gaps, 1e3)
        self.is_infeasible = gained < 1e-8 * r @ r and self._damping < 1e-6
        return not self.is_infeasible
