"""Sums and eigenvalues of dense symmetric matrices, in a fixed order and at any precision."""

import numpy as np

from ..base.arrays import Matrix, Vector
from .arithmetic import copy, fill, sign, sqrt
from .marks import kernel

_SWEEPS = 60


@kernel
def identity(A: Matrix) -> None:
    for i in range(len(A)):
        fill(0.0, A[i])
        A[i, i] = 1.0


@kernel
def shifted(B: Matrix, shift: float, out: Matrix) -> None:
    """out = B + shift·I."""
    for i in range(len(B)):
        copy(B[i], out[i])
        out[i, i] += shift


@kernel
def add_square(v: Vector, divisor: float, A: Matrix) -> None:
    """A += vv'/divisor, which keeps A symmetric to the last bit."""
    for i in range(v.size):
        row, v_i = A[i], v[i]
        for j in range(v.size):
            row[j] += v_i * v[j] / divisor


@kernel
def diagonalise(A: Matrix, Q: Matrix) -> None:
    """Leave A's eigenvalues on its diagonal, and their eigenvectors in the rows of Q.

    Jacobi's rotations are slower than LAPACK, but give the same bits on every processor, and they
    keep the tiny eigenvalues that a quasi-Newton matrix has along a kink's normals.
    """
    identity(Q)
    for _ in range(_SWEEPS):
        finished = True
        for p in range(len(A)):
            for q in range(p):
                size = sqrt(abs(A[p, p])) * sqrt(abs(A[q, q]))
                if size + abs(A[p, q]) > size:
                    annihilate(A, Q, p, q)
                    finished = False
        if finished:
            break


@kernel
def annihilate(A: Matrix, Q: Matrix, p: int, q: int) -> None:
    """Rotate in the plane (p, q) so that A[p, q] = 0."""
    a_pp, a_qq, a_pq = A[p, p], A[q, q], A[p, q]
    cotangent = (a_qq - a_pp) / (2 * a_pq)
    t = sign(cotangent) / (abs(cotangent) + sqrt(1 + cotangent * cotangent))
    c = 1 / sqrt(1 + t * t)
    rotate(c, t * c, A[p], A[q])
    rotate(c, t * c, Q[p], Q[q])
    A[p, p], A[q, q], A[p, q], A[q, p] = a_pp - t * a_pq, a_qq + t * a_pq, 0.0, 0.0
    for i in range(len(A)):
        A[i, p], A[i, q] = A[p, i], A[q, i]


@kernel
def rotate(c: float, s: float, a: Vector, b: Vector) -> None:
    for i in range(a.size):
        a[i], b[i] = c * a[i] - s * b[i], s * a[i] + c * b[i]


def spectrum(H: Matrix) -> Vector:
    """The eigenvalues of H as doubles, largest first."""
    if not np.isfinite(np.array(H, float)).all():
        return np.full(len(H), np.nan)
    if H.dtype != object:
        return np.linalg.eigvalsh(H)[::-1]
    A = H.copy()
    diagonalise(A, H.copy())
    return np.sort(np.array(A.diagonal(), float))[::-1]
