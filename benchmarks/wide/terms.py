"""Convex terms, each written twice: in NumPy for the solver, and as cones for Clarabel.

Calling a term gives its value and gradient. `pose` adds it to a `Program` whose variables include
x. Throughout, r = Ax − b, and a group is `size` consecutive elements of r.
"""

import clarabel
import numpy as np
from scipy import sparse, special
from scipy.sparse import eye_array as eye


def repeated(count, column):
    """The matrix that turns each of `count` variables into a group: itself times `column`."""
    return sparse.kron(eye(count), np.reshape(column, (-1, 1)))


class Linear:
    """c'x + constant."""

    def __init__(self, c, constant=0.0):
        self.c, self.constant = c, constant

    def __call__(self, x):
        return self.c @ x + self.constant, self.c

    def pose(self, program, x):
        program.cost[x] += self.c
        program.constant += self.constant


class OfResiduals:
    """weight·h(r), where `outer` gives h and its gradient."""

    def __init__(self, A, b=0.0, weight=1.0, size=1):
        self.A = sparse.csr_array(A) if sparse.issparse(A) else np.atleast_2d(A)
        self.m, self.transposed = self.A.shape[0], self.A.T
        self.b, self.weight, self.size = np.broadcast_to(b, self.m), weight, size
        self.groups = self.m // size

    def __call__(self, x):
        value, slopes = self.outer(self.A @ x - self.b)
        return self.weight * value, self.transposed @ (self.weight * slopes)

    def pose(self, program, x):
        r = program.variables(self.m)
        program.zero(-self.b, (self.A, x), (-eye(self.m), r))
        self.pose_outer(program, r)


class Squares(OfResiduals):
    """½‖r‖²."""

    def outer(self, r):
        return r @ r / 2, r

    def pose(self, program, x):
        r = program.variables(self.m, curvature=self.weight)
        program.zero(-self.b, (self.A, x), (-eye(self.m), r))


class Magnitudes(OfResiduals):
    """Σ |rᵢ|."""

    def outer(self, r):
        return np.abs(r).sum(), np.sign(r)

    def pose_outer(self, program, r):
        t = program.variables(self.m, self.weight)
        for side in (1, -1):
            program.nonnegative(0, (eye(self.m), t), (side * eye(self.m), r))


class Excesses(OfResiduals):
    """Σ max(0, rᵢ)."""

    def outer(self, r):
        return np.maximum(r, 0).sum(), 1.0 * (r > 0)

    def pose_outer(self, program, r):
        t = program.variables(self.m, self.weight)
        program.nonnegative(0, (eye(self.m), t))
        program.nonnegative(0, (eye(self.m), t), (-eye(self.m), r))


class Maxima(OfResiduals):
    """The sum over the groups of their largest elements."""

    def outer(self, r):
        top = r.reshape(-1, self.size).argmax(axis=1) + self.size * np.arange(self.groups)
        slopes = np.zeros(self.m)
        slopes[top] = 1
        return r[top].sum(), slopes

    def pose_outer(self, program, r):
        t = program.variables(self.groups, self.weight)
        program.nonnegative(0, (repeated(self.groups, np.ones(self.size)), t), (-eye(self.m), r))


def largest_magnitude(A, b):
    """‖r‖∞."""
    return Maxima(np.vstack([A, -A]), np.r_[b, -b], size=2 * len(b))


class Norms(OfResiduals):
    """The sum over the groups of their Euclidean norms."""

    def outer(self, r):
        norms, directions = self._polar(r)
        return norms.sum(), directions.ravel()

    def pose_outer(self, program, r):
        self._bound(program, r, program.variables(self.groups, self.weight))

    def _polar(self, r):
        groups = r.reshape(-1, self.size)
        norms = np.linalg.norm(groups, axis=1)
        return norms, groups / np.where(norms > 0, norms, 1)[:, None]

    def _bound(self, program, r, t):
        identity = np.eye(self.size + 1)
        program.require(
            [clarabel.SecondOrderConeT(self.size + 1)] * self.groups,
            0,
            (repeated(self.groups, identity[0]), t),
            (sparse.kron(eye(self.groups), identity[:, 1:]), r),
        )


class LargestNorm(Norms):
    """The largest Euclidean norm of a group."""

    def outer(self, r):
        norms, directions = self._polar(r)
        directions[np.arange(self.groups) != norms.argmax()] = 0
        return norms.max(), directions.ravel()

    def pose_outer(self, program, r):
        self._bound(program, r, program.variables(1, self.weight).repeat(self.groups))


class Huber(OfResiduals):
    """Σ ½rᵢ² where |rᵢ| ≤ 1, and |rᵢ| − ½ elsewhere."""

    def outer(self, r):
        slopes = r.clip(-1, 1)
        return slopes @ (r - slopes / 2), slopes

    def pose_outer(self, program, r):
        inner, identity = program.variables(self.m, curvature=self.weight), eye(self.m)
        t = program.variables(self.m, self.weight)
        for side in (identity, -identity):
            program.nonnegative(0, (identity, t), (side, r), (-side, inner))


class Logistic(OfResiduals):
    """Σ log(1 + exp rᵢ)."""

    def outer(self, r):
        return np.logaddexp(0, r).sum(), special.expit(r)

    def pose_outer(self, program, r):
        """u ≥ exp(−t) and v ≥ exp(r − t), with u + v ≤ 1."""
        m = self.m
        t, u, v = program.variables(m, self.weight), program.variables(m), program.variables(m)
        exponent, bound = repeated(m, [1, 0, 0]), repeated(m, [0, 0, 1])
        cones, ones = [clarabel.ExponentialConeT()] * m, np.tile([0, 1, 0], m)
        program.require(cones, ones, (-exponent, t), (bound, u))
        program.require(cones, ones, (-exponent, t), (exponent, r), (bound, v))
        program.nonnegative(1, (-eye(m), u), (-eye(m), v))


class LargestEigenvalue(OfResiduals):
    """The largest eigenvalue of the symmetric matrix whose rows are the groups."""

    def outer(self, r):
        values, vectors = np.linalg.eigh(r.reshape(self.size, self.size))
        return values[-1], np.outer(vectors[:, -1], vectors[:, -1]).ravel()

    def pose_outer(self, program, r):
        i, j = np.tril_indices(self.size)
        program.require(
            [clarabel.PSDTriangleConeT(self.size)],
            0,
            (1.0 * (i == j)[:, None], program.variables(1, self.weight)),
            (-sparse.diags_array(np.where(i == j, 1, np.sqrt(2))), r[i * self.size + j]),
        )
