"""Loops over the pairs (s, y) that a quasi-Newton method learns from."""

from typing import Any

from ...base.arrays import Matrix, Vector
from ...kernels.arithmetic import accumulate
from ...kernels.marks import kernel, lanewise, streaming


@lanewise
def new_pair(t: float, d: Vector, g: Vector, next_g: Vector, s: Vector, y: Vector) -> float:
    """Write the step s = t·d and the change y in the gradient, and return s'y."""
    sy = 0.0
    for i in range(y.size):
        s_i, y_i = t * d[i], next_g[i] - g[i]
        s[i], y[i] = s_i, y_i
        sy += s_i * y_i
    return sy


@streaming
def eight_products(
    u: Vector, v: Vector, a: Vector, b: Vector, c: Vector, d: Vector
) -> tuple[float, ...]:
    """The products of u, and then of v, with the four others."""
    ua = ub = uc = ud = va = vb = vc = vd = 0.0
    for i in range(d.size):
        ua, ub, uc, ud = ua + u[i] * a[i], ub + u[i] * b[i], uc + u[i] * c[i], ud + u[i] * d[i]
        va, vb, vc, vd = va + v[i] * a[i], vb + v[i] * b[i], vc + v[i] * c[i], vd + v[i] * d[i]
    return ua, ub, uc, ud, va, vb, vc, vd


@kernel
def accumulate_rows(w: Vector, A: Matrix, tile: slice, out: Vector) -> None:
    """out += Σ wₖ·A[k, tile], in order. Memory is fastest when several rows are read at once."""
    whole = w.size - w.size % 5
    for k in range(0, whole, 5):
        a, b, c, d, e = A[k, tile], A[k + 1, tile], A[k + 2, tile], A[k + 3, tile], A[k + 4, tile]
        _accumulate_five(w[k], a, w[k + 1], b, w[k + 2], c, w[k + 3], d, w[k + 4], e, out)
    for k in range(whole, w.size):
        accumulate(w[k], A[k, tile], out)


@streaming
def _accumulate_five(*terms: Any) -> None:
    p, a, q, b, r, c, s, d, t, e, out = terms
    for i in range(out.size):
        out[i] = out[i] + p * a[i] + q * b[i] + r * c[i] + s * d[i] + t * e[i]
