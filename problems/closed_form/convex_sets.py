"""Support functions of convex sets, for the algorithms that separate a set from the origin.

f(h) is the largest q'h over the set, and its gradient is the q that attains it. So f(h) < 0 says
that h is the normal of a separating hyperplane.
"""

import math

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError
from ...base.options import Real, Whole, option
from ...kernels.arithmetic import Number, dot, norm
from ...kernels.marks import kernel
from ..instances import check_unused, generator
from ..interface.formula import Formula
from ..interface.problem import Family, Problem
from ..maxima import MaxType
from .max_affine import max_affine


class Polytope(MaxType):
    """f(h) = max q'h over the simplex with vertices −p and 4ⁱeᵢ − (1 + margin)·p, i = 1 … n.

    Here p = (1, …, 1)/Σ4⁻ⁱ. With a positive margin the origin lies just outside one face, and f
    is unbounded below. Otherwise it lies in the simplex, and the minimum is 0.

    Source: Guo 3.2.1, whose ε is the margin.
    """

    n: Whole = option(5, "Number of variables.", ge=1, le=25)
    margin: Real = option(0.01, "How far the origin is outside the set, relatively.", ge=-1)

    def build(self) -> Problem:
        n = self.n
        lengths = np.array([float(4**i) for i in range(1, n + 1)])
        p = 1 / math.fsum(1 / lengths)
        rows = np.zeros((n + 1, n + 1))  # the last column, max_affine's r, stays zero
        rows[:n, :n], rows[n, :n] = np.diag(lengths) - (1 + self.margin) * p, -p
        problem = self._formula(max_affine, n, rows.ravel(), f_min=None if self.margin > 0 else 0)
        problem._sublinear = self.mu == 0
        return problem


@kernel
def ellipsoid(x: Vector, g: Vector, data: Vector) -> Number:
    n = x.size
    a, c = data[:n], data[n:]
    for i in range(n):
        g[i] = a[i] * x[i]
    r = norm(g)
    for i in range(n):
        g[i] = (a[i] * g[i] / r if r != 0 else r) - c[i]
    return r - dot(c, x)


class Ellipsoid(Family):
    """f(h) = ‖Ah‖ − c'h, the largest q'h over the ellipsoid {Ax − c : ‖x‖ ≤ 1}.

    Here A = diag(1, 10, 100, …) and c = (1 + margin)·Au for a unit vector u. With a positive
    margin the origin lies outside, and f is unbounded below. Otherwise the minimum is 0.
    Shor's algorithm can cycle for n = 2, direction = (−10, −39) and margin = 0.01.

    Source: Guo 3.2.2, whose d is the margin.
    """

    n: Whole = option(5, "Number of variables.", ge=1, le=16)
    margin: Real = option(0.01, "How far the origin is outside the set, relatively.", ge=-1)
    direction: tuple[Real, ...] | None = option(None, "The direction of u; random if unset.")
    instance: Whole = option(0, "Which random direction.", ge=0)

    def build(self) -> Problem:
        check_unused(self, "direction", "instance")
        n, u = self.n, self.direction
        if u is None:
            u = tuple(generator(self.instance).standard_normal(n))
        if len(u) != n or not any(u):
            raise InputError(f"direction should have n = {n} elements, not all of them zero.")
        a = np.array([float(10**i) for i in range(n)])
        c = (1 + self.margin) * a * (np.array(u) / math.hypot(*u))
        fun = Formula(ellipsoid, n, np.concatenate([a, c]))
        problem = Problem(fun, n=n, f_min=None if self.margin > 0 else 0)
        problem._sublinear = True
        return problem
