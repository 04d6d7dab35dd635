"""The cutting-plane model of f around a centre x, which gives both a step and a certificate.

A cut's error α is f(x) less the cut's linear prediction there. For convex weights w, let
p = Σ wⱼgⱼ and e = Σ wⱼαⱼ. If f is convex, then f(z) >= f(x) − e − ‖p‖‖z − x‖ for every z. The
weights that minimise t‖p‖²/2 + e give the step −tp, and promise a fall of e + t‖p‖².

A bound is a ray, whose α is the distance to it. With too many variables for that, each gradient
loses the components that push outward at a bound, as in ``hull``.
"""

import numpy as np

from ...base.arrays import Matrix, Vector, norm
from ...problems.interface.box import Box
from .evidence import Evidence
from .weights import Rows, Weights

_SLACK = 0.05  # The weights need only be optimal to within this share of the promised fall.
_RESCALED = 1e4  # The rows get a new unit once the gradient has changed by this factor.


def inward(g: Vector | Matrix, x: Vector, box: Box | None) -> Vector:
    """`g` without the components against which x could step only by leaving the box."""
    if box is None:
        return g
    return np.where(np.where(g > 0, x <= box.lower, x >= box.upper), 0.0, g)


class Model:
    """The model that is made of the cuts in `evidence`. Its lengths are in units of `shape`."""

    def __init__(self, evidence: Evidence, box: Box | None) -> None:
        n = evidence.x.size
        self._evidence, self._box = evidence, box
        self._has_rays = box is not None and len(evidence.G) > n + 2
        self._weights, self._faces = Weights(n, 0), b""
        self.shape, self.steepness = np.ones(n), np.nan
        self.work = 0.0
        """Roughly how many multiplications the model has made so far."""

    def centre(self, x: Vector, f: float, g: Vector, negligible: float) -> None:
        """Work out every cut's error at `x`. A concavity that is `negligible` is ignored."""
        seen, box, shape = self._evidence, self._box, self._evidence.shape()
        k, m = seen.count, len(seen.G)
        steepness = norm(g * shape) or norm(seen.steepest * shape)
        G, faces = seen.G[:k], b""
        if box and not self._has_rays:
            G, faces = inward(G, x, box), (x <= box.lower).tobytes() + (x >= box.upper).tobytes()
        alike = 1 / _RESCALED < steepness / self.steepness < _RESCALED
        if not (alike and faces == self._faces and (shape == self.shape).all()):
            self.shape, self.steepness, self._faces = shape, float(steepness), faces
            self._weights = Weights(x.size, m)
        self._rows = Rows(G, seen.norms[:k], m, shape / self.steepness, self._has_rays)

        errors, rises = f - seen.intercepts[:k] - seen.G[:k] @ x, seen.F[:k] - f
        self.rises = np.abs(rises) + seen.blur[:k]
        """For each cut, how far f there is from f here."""
        # A cut that lies above f shows a concavity, which may be as strong between any others.
        if (
            above := (errors < -negligible - 1e-12 * np.abs(seen.intercepts[:k]))
            & (seen.used[:k] > 0)
        ).any():
            squares = (seen.Y[:k] - x) ** 2 @ shape**-2.0
            bend = np.max(-errors / squares, where=above & (squares > 0), initial=0.0)
            errors = np.maximum(np.abs(errors), bend * squares)
            self.work += 10 * k * x.size
        self._errors = np.full(self._rows.lengths.size, np.inf)
        self._errors[:k] = np.where(seen.used[:k] > 0, np.abs(errors), np.inf)
        if box and self._has_rays:
            self._room = np.concatenate([x - box.lower, box.upper - x])
            self._errors[m:] = self._room / np.concatenate([shape, shape]) * self.steepness
        self.work += k * x.size

    def step(self, t: float) -> tuple[Vector, float]:
        """Return p and e for the step −tp, where `t` is the step's length for a gradient of 1."""
        p, weights = self._solve(self._errors / (t * self.steepness**2), 0.0), self._weights
        return p, float(weights.w @ self._errors[weights.active])

    def shortest(self, error: float, enough: float) -> Vector:
        """The shortest p, or one as short as `enough`, from the cuts with at most this `error`."""
        costs = np.where(
            self._errors <= max(error, self._errors[: self._rows.count].min()), 0, np.inf
        )
        if self._has_rays:  # A bound's weight is no more than its variable's gradient.
            near = self._room * np.tile(self._evidence.steepest, 2) <= error
            costs[self._rows.count :] = np.where(near, 0, np.inf)
        p = self._solve(costs, (enough / self.steepness / 2) ** 2)
        if norm(p) > enough:
            return p
        # A certificate is summed afresh from its rows, so that no earlier rounding is in it.
        active, w = self._weights.active, self._weights.w
        if not w @ (active < self._rows.count) > 0.5:  # A vast gradient has spoilt the weights.
            return p * np.nan
        return np.asarray(w @ [self._rows.row(j) for j in active] * self.steepness)

    def _solve(self, costs: Vector, enough: float) -> Vector:
        weights, seen, before = self._weights, self._evidence, self._weights.work
        p = weights.solve(self._rows, costs, enough, _SLACK)
        self.work += weights.work - before
        seen.used[seen.used == np.inf] = seen.evaluations
        seen.used[self.cuts] = np.inf
        return p * self.steepness

    @property
    def cuts(self) -> Vector:
        """The numbers of the cuts that have any weight."""
        active = self._weights.active
        return np.asarray(active[active < len(self._evidence.G)])

    def terms(self) -> float:
        """The length that the latest p would have if none of its terms cancelled."""
        weights = self._weights
        return float(weights.w @ self._rows.lengths[weights.active] * self.steepness)

    def support(self) -> tuple[Vector, Matrix]:
        """The weights of the `cuts`, and their points."""
        weights, seen = self._weights, self._evidence
        return weights.w[weights.active < len(seen.G)], seen.Y[self.cuts]

    def faces(self) -> tuple[Vector, Vector]:
        """The variables whose lower bounds have any weight, and those whose upper ones do."""
        rays, n = self._weights.active - len(self._evidence.G), self.shape.size
        return rays[(rays >= 0) & (rays < n)], rays[rays >= n] - n

    def forget(self, cuts: Vector) -> None:
        self._weights.discard(cuts)
        self._evidence.used[cuts] = 0

    def make_room(self) -> None:
        """If all cuts have weight, merge the two lightest, so that the next has a row."""
        if (cuts := self.cuts).size == len(self._evidence.G):
            w = self._weights.w
            lightest = np.argsort(w)[:2]
            self._evidence.merge(cuts[lightest], w[lightest] + 1e-300)
            self._weights.discard(cuts[lightest])
