"""The three standard large-scale problems that are a maximum of about n pieces."""

import numpy as np

from ...base.arrays import Vector
from ...base.options import Whole, option
from ...kernels.arithmetic import Number, accumulate, copy, dot, fill, log1p, total
from ...kernels.marks import allocating_kernel, kernel
from ..interface.problem import Problem
from ..maxima import MaxType, largest, largest_magnitude


@kernel
def maxq(x: Vector, g: Vector, data: Vector) -> Number:
    for i in range(x.size):
        g[i] = x[i] * x[i]
    f = largest(g, data[0])
    for i in range(x.size):
        g[i] *= 2 * x[i]
    return f


class Maxq(MaxType):
    """f(x) = max xᵢ². Convex.

    The standard start is xᵢ = i for i ≤ n/2, else −i. The minimum is 0, at the origin, for every
    `mu`.

    Source: Haarala, Miettinen and Mäkelä (2004).
    """

    n: Whole = option(1000, "Number of variables.", ge=1)

    def build(self) -> Problem:
        return self._formula(maxq, self.n, (), self._start, f_min=0, for_every_mu=True)

    def _start(self) -> Vector:
        x = np.arange(1.0, self.n + 1)
        x[self.n // 2 :] *= -1
        return x


@allocating_kernel
def mxhilb(x: Vector, g: Vector, data: Vector) -> Number:
    n = x.size
    one = 0 * x[0] + 1  # in the precision of x
    h = np.empty(2 * n - 1, x.dtype)  # row i of Hilbert's matrix is h[i : i + n]
    for k in range(h.size):
        h[k] = one / (k + 1)
    y = np.empty(n, x.dtype)
    for i in range(n):
        y[i] = dot(h[i : i + n], x)
    f = largest_magnitude(y, data[0])
    fill(0.0, g)
    for i in range(n):
        if y[i] != 0:
            accumulate(y[i], h[i:], g)
    return f


class Mxhilb(MaxType):
    """f(x) = maxᵢ |Σⱼ xⱼ/(i + j − 1)|. Convex. An evaluation takes O(n²) time and O(n) space.

    The standard start is xᵢ = 1. The minimum is 0, at the origin, for every `mu`.

    Source: Haarala, Miettinen and Mäkelä (2004).
    """

    n: Whole = option(1000, "Number of variables.", ge=1)

    def build(self) -> Problem:
        n = self.n
        problem = self._formula(mxhilb, n, (), lambda: np.ones(n), f_min=0, for_every_mu=True)
        problem._footprint = 8 * 3 * n
        return problem


@allocating_kernel
def active_faces(x: Vector, g: Vector, data: Vector) -> Number:
    n = x.size
    y = np.empty(n + 1, x.dtype)
    copy(x, y[:n])
    y[n] = total(x)
    top = largest_magnitude(y, data[0])
    slope, shared = 1 / (1 + top), y[n]
    for i in range(n):
        g[i] = slope * (y[i] + shared)
    return log1p(top)


class ActiveFaces(MaxType):
    """f(x) = ln(1 + max |y|) over y in {x₁, …, xₙ, x₁ + … + xₙ}. Not convex.

    The standard start is xᵢ = 1. The minimum is 0, at the origin, for every `mu`.

    Source: Haarala, Miettinen and Mäkelä (2004).
    """

    n: Whole = option(1000, "Number of variables.", ge=1)

    def build(self) -> Problem:
        n = self.n
        problem = self._formula(active_faces, n, (), lambda: np.ones(n), f_min=0, for_every_mu=True)
        problem._footprint = 8 * n
        return problem
