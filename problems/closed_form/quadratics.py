"""Random quadratic functions, and maxima of them."""

import math

import numpy as np

from ...base.arrays import Vector
from ...base.options import Whole, option
from ...kernels.arithmetic import Number, accumulate, copy, dot, fill
from ...kernels.marks import allocating_kernel
from ..instances import check_size, generator
from ..interface.formula import Formula
from ..interface.problem import Family, Problem
from ..maxima import MaxType, largest


@allocating_kernel
def quadratic(x: Vector, g: Vector, data: Vector) -> Number:
    n = x.size
    e = np.empty(n, x.dtype)
    for i in range(n):
        e[i] = x[i] - data[i]
    f = 0.0
    fill(0.0, g)
    for row in range(n, data.size, n):
        m = data[row : row + n]
        r = dot(m, e)
        f += r * r / 2
        accumulate(r, m, g)
    return f


class Quadratic(Family):
    """f(x) = ½‖M(x − c)‖², which is smooth and strongly convex, with minimum 0 at c.

    The elements of c and of √(2n)·M are standard normal. M has 2n rows, which keeps the Hessian's
    condition number near 30 or below.

    Source: Guo 4.6.1, who does not say how he draws his.
    """

    n: Whole = option(5, "Number of variables.", ge=1)
    instance: Whole = option(0, "Which random instance.", ge=0)

    def build(self) -> Problem:
        n = self.n
        check_size(2 * n * n, "n")
        data = generator(self.instance).standard_normal(n + 2 * n * n)
        data[n:] /= math.sqrt(2 * n)
        return Problem(Formula(quadratic, n, data), n=n, f_min=0)


@allocating_kernel
def max_quadratic(x: Vector, g: Vector, data: Vector) -> Number:
    n, mu, rows = x.size, data[0], data[1:]  # each piece is the n rows of H, then b
    w = np.empty(rows.size // (n * (n + 1)), x.dtype)
    gradients = np.empty(w.size * n, x.dtype)
    for k in range(w.size):
        piece, gradient = rows[k * n * (n + 1) :], gradients[k * n : (k + 1) * n]
        b = piece[n * n : n * (n + 1)]
        for i in range(n):
            g[i] = dot(piece[i * n : (i + 1) * n], x)
        w[k] = dot(g, x) + dot(b, x)
        copy(b, gradient)
        accumulate(2.0, g, gradient)
    f = largest(w, mu)
    fill(0.0, g)
    for k in range(w.size):
        accumulate(w[k], gradients[k * n :], g)
    return f


class MaxQuadratic(MaxType):
    """f(x) = maxᵢ (x'Hᵢx + bᵢ'x), which is not convex, with minimum 0 at the origin.

    In every piece but the last, Hᵢ = Aᵢ + Aᵢ', and Aᵢ and bᵢ are standard normal. The last makes
    Σbᵢ = 0, and its H is the multiple of I that makes the least eigenvalue of ΣHᵢ equal 1. The
    minimum is the same for every `mu`. There is no standard start: Guo draws normal ones with
    standard deviation 10.

    Source: Guo 4.6.4.
    """

    n: Whole = option(5, "Number of variables.", ge=1)
    pieces: Whole = option(4, "Number of quadratic functions.", ge=2)
    instance: Whole = option(0, "Which random instance.", ge=0)

    def build(self) -> Problem:
        n = self.n
        check_size(self.pieces * n * (n + 1), "n or pieces")
        data = generator(self.instance).standard_normal((self.pieces, n + 1, n))
        H, b = data[:, :n], data[:, n]
        H[:] = H + H.transpose(0, 2, 1)
        # LAPACK's last digits differ between processors, and the instance must not.
        least = round(float(np.linalg.eigvalsh(H[:-1].sum(axis=0))[0]), 6)
        H[-1], b[-1] = (1 - least) * np.eye(n), -b[:-1].sum(axis=0)
        return self._formula(max_quadratic, n, data.ravel(), f_min=0, for_every_mu=True)
