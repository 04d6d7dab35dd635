"""The kernels of Lukšan and Vlček's small problems. `LuksanVlcek` gives their formulas."""

import numpy as np

from ...base.arrays import Vector
from ...kernels.arithmetic import Number, accumulate, dot, exp, fill, is_finite, sign, sqrt
from ...kernels.marks import allocating_kernel, inline_kernel, kernel
from ..maxima import larger, largest, largest_magnitude, largest_of_three
from .rosenbrock import chained_valley


@kernel
def classical_rosenbrock(x: Vector, g: Vector, data: Vector) -> Number:
    f, miss = 100 * chained_valley(x, g, data), x[0] - 1
    g[0], g[1] = 100 * g[0] + 2 * miss, 100 * g[1]
    return f + miss * miss


@kernel
def cb2(x: Vector, g: Vector, data: Vector) -> Number:
    a, b = x[0], x[1]
    p, q, r = a * a + (b * b) * (b * b), (2 - a) * (2 - a) + (2 - b) * (2 - b), 2 * exp(b - a)
    f, u, v, w = largest_of_three(p, q, r, 0.0)
    g[0] = 2 * u * a + 2 * v * (a - 2) - w * r
    g[1] = 4 * u * b * b * b + 2 * v * (b - 2) + w * r
    return f


@kernel
def wolfe(x: Vector, g: Vector, data: Vector) -> Number:
    a, b = x[0], x[1]
    if a > abs(b):
        slope = b / a  # a² may underflow
        root = sqrt(9 + 16 * slope * slope)
        g[0], g[1] = 45 / root, 80 * slope / root
        return 5 * a * root
    eighth = a**8 if a < 0 else 0.0
    g[0], g[1] = 9 - 9 * eighth, 16 * sign(b)
    return (9 - eighth) * a + 16 * abs(b)


@kernel
def largest_quadratic(x: Vector, g: Vector, data: Vector) -> Number:
    """max x'Ax + b'x + c. For each piece, `data` has the rows of a symmetric A, then b and c."""
    n = x.size
    top, f = 0, 0.0
    for A in range(0, data.size, n * n + n + 1):
        piece = data[A + n * n + n]
        for i in range(n):
            piece += x[i] * (dot(data[A + i * n : A + i * n + n], x) + data[A + n * n + i])
        if A == 0 or piece > f:
            top, f = A, piece
    for i in range(n):
        g[i] = 2 * dot(data[top + i * n : top + i * n + n], x) + data[top + n * n + i]
    return f


@inline_kernel
def colville_tables(data: Vector) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    """A (10 × 5, by rows), b, C (5 × 5), d and e."""
    return data[:50], data[50:60], data[60:85], data[85:90], data[90:]


@kernel
def colville_1(x: Vector, g: Vector, data: Vector) -> Number:
    A, b, C, d, e = colville_tables(data)
    f, worst, row = 0.0, 0.0, 0
    for j in range(5):
        Cx = dot(C[5 * j : 5 * j + 5], x)
        f += x[j] * (d[j] * x[j] * x[j] + Cx + e[j])
        g[j] = 3 * d[j] * x[j] * x[j] + 2 * Cx + e[j]
    for i in range(10):
        shortfall = b[i] - dot(A[5 * i : 5 * i + 5], x)
        if shortfall > worst:
            worst, row = shortfall, i
    if worst > 0:
        accumulate(-50.0, A[5 * row :], g)
    return f + 50 * worst


@kernel
def shell_dual(x: Vector, g: Vector, data: Vector) -> Number:
    A, b, C, d, e = colville_tables(data)
    y, cubic, f = x[:5], 0.0, -dot(b, x[5:])
    for j in range(5):
        cubic += 2 * d[j] * y[j] * y[j] * y[j]
    fill(0.0, g)
    accumulate(-1.0, b, g[5:])
    for j in range(5):
        Cy, bend = dot(C[5 * j : 5 * j + 5], y), 3 * d[j] * y[j]
        violation = -bend * y[j] - 2 * Cy - e[j]
        for i in range(10):
            violation += A[5 * i + j] * x[5 + i]
        excess, w = larger(violation, 0.0, 0.0)
        f += y[j] * Cy + 100 * excess
        g[j] += 2 * sign(cubic) * bend * y[j] + 2 * Cy - 200 * w * bend
        accumulate(-200 * w, C[5 * j :], g[:5])
        for i in range(10):
            g[5 + i] += 100 * w * A[5 * i + j]
    for i in range(15):
        if x[i] < 0:
            f -= 100 * x[i]
            g[i] -= 100
    return f + abs(cubic)


@kernel
def hs78(x: Vector, g: Vector, data: Vector) -> Number:
    a, b, c, d, e = x[0], x[1], x[2], x[3], x[4]
    p, q, r = dot(x, x) - 10, b * c - 5 * d * e, a * a * a + b * b * b + 1
    u, v, w = 10 * sign(p), 10 * sign(q), 10 * sign(r)
    g[0] = b * c * d * e + 2 * u * a + 3 * w * a * a
    g[1] = a * c * d * e + 2 * u * b + v * c + 3 * w * b * b
    g[2] = a * b * d * e + 2 * u * c + v * b
    g[3] = a * b * c * e + 2 * u * d - 5 * v * e
    g[4] = a * b * c * d + 2 * u * e - 5 * v * d
    return a * b * c * d * e + u * p + v * q + w * r


@kernel
def cosine_and_sine(angle: Number) -> tuple[Number, Number]:
    """The cosine and sine of `angle`, in its own precision.

    The angle is halved until Taylor's series converges fast, and the result is doubled back.
    """
    if not is_finite(angle):
        return angle - angle, angle - angle
    halvings = 0
    while abs(angle) > 0.5:
        angle, halvings = angle / 2, halvings + 1
    s, term, k = 0 * angle, angle, 1
    while s + term != s:
        s, term, k = s + term, -term * angle * angle / ((k + 1) * (k + 2)), k + 2
    c = sqrt(1 - s * s)
    for _ in range(halvings):
        # This is 1 but for rounding. Dividing by it keeps that error from growing.
        square = c * c + s * s
        c, s = (c - s) * (c + s) / square, 2 * c * s / square
    return c, s


@kernel
def el_attar(x: Vector, g: Vector, data: Vector) -> Number:
    """El-Attar's fit of a damped wave. `data` has each t, followed by the value to fit there."""
    f = 0.0
    fill(0.0, g)
    for i in range(0, data.size, 2):
        t = data[i]
        c, s = cosine_and_sine(x[2] * t + x[3])
        first, second = exp(-x[1] * t), exp(-x[5] * t)
        r = x[0] * first * c + x[4] * second - data[i + 1]
        f += abs(r)
        u, v = sign(r) * first, sign(r) * second
        g[0] += u * c
        g[1] -= u * c * x[0] * t
        g[2] -= u * s * x[0] * t
        g[3] -= u * s * x[0]
        g[4] += v
        g[5] -= v * x[4] * t
    return f


@kernel
def watson(x: Vector, g: Vector, data: Vector) -> Number:
    """Gill's second piece. For each t, `data` has the powers tʲ and then their derivatives."""
    n, r = x.size, x[1] - x[0] * x[0] - 1
    f = x[0] * x[0] + r * r
    fill(0.0, g)
    g[0], g[1] = 2 * x[0] * (1 - 2 * r), 2 * r
    for i in range(0, data.size, 2 * n):
        powers, slopes = data[i : i + n], data[i + n : i + 2 * n]
        p = dot(powers, x)
        r = dot(slopes, x) - p * p - 1
        f += r * r
        accumulate(2 * r, slopes, g)
        accumulate(-4 * r * p, powers, g)
    return f


@kernel
def gill(x: Vector, g: Vector, data: Vector) -> Number:
    excess = dot(x, x) - 0.25
    first, second, third = excess * excess / 1000 + (x[0] - 1) * (x[0] - 1), watson(x, g, data), 0.0
    for i in range(1, x.size):
        miss, bend = x[i] - 1, x[i] - x[i - 1] * x[i - 1]
        first += miss * miss
        third += 100 * bend * bend + miss * miss
    f, u, v, w = largest_of_three(first, second, third, 0.0)
    for i in range(x.size):
        g[i] = u * (excess * x[i] / 250 + 2 * (x[i] - 1)) + v * g[i]
    for i in range(1, x.size):
        bend = x[i] - x[i - 1] * x[i - 1]
        g[i] += w * (200 * bend + 2 * (x[i] - 1))
        g[i - 1] -= 400 * w * bend * x[i - 1]
    return f


@kernel
def steiner_2(x: Vector, g: Vector, data: Vector) -> Number:
    """The weighted length of a tree.

    Each edge is five numbers in `data`: its weight, the indices of its two ends, and two
    coordinates. If the second index is −1, that end is fixed at those coordinates.
    """
    m, f = x.size // 2, 0.0
    fill(0.0, g)
    for k in range(0, data.size, 5):
        weight, i, j = data[k], int(data[k + 1]), int(data[k + 2])
        across = x[i] - (x[j] if j >= 0 else data[k + 3])
        up = x[m + i] - (x[m + j] if j >= 0 else data[k + 4])
        length = sqrt(across * across + up * up)
        f += weight * length
        pull = weight / length if length > 0 else 0.0
        g[i] += pull * across
        g[m + i] += pull * up
        if j >= 0:
            g[j] -= pull * across
            g[m + j] -= pull * up
    return f


@kernel
def maxl(x: Vector, g: Vector, data: Vector) -> Number:
    for i in range(x.size):
        g[i] = x[i]
    return largest_magnitude(g, 0.0)


@kernel
def goffin(x: Vector, g: Vector, data: Vector) -> Number:
    for i in range(x.size):
        g[i] = x[i]
    top, f = largest(g, 0.0), 0.0
    for i in range(x.size):
        f += top - x[i]
        g[i] = x.size * g[i] - 1
    return f


@allocating_kernel
def l1hilb(x: Vector, g: Vector, data: Vector) -> Number:
    n, f = x.size, 0.0
    one = 0 * x[0] + 1  # in the precision of x
    h = np.empty(2 * n - 1, x.dtype)  # row i of Hilbert's matrix is h[i : i + n]
    for k in range(h.size):
        h[k] = one / (k + 1)
    fill(0.0, g)
    for i in range(n):
        y = dot(h[i : i + n], x)
        f += abs(y)
        accumulate(sign(y), h[i:], g)
    return f
