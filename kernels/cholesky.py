"""Symmetric systems, solved in a fixed order of operations and at any precision.

A = LJL', where J is diagonal with −1 in its first `negatives` places and 1 in the rest. With none
that is Cholesky's factorisation; with some it serves the saddle-point matrices of L-BFGS-B.
"""

from ..base.arrays import Matrix, Vector
from .arithmetic import accumulate, dot, is_finite, sqrt
from .marks import kernel


@kernel
def factor(A: Matrix, size: int, negatives: int) -> bool:
    """Overwrite the lower triangle of A's leading block by L, and say whether L exists."""
    for i in range(size):
        for j in range(i + 1):
            k = min(j, negatives)
            rest = A[i, j] + dot(A[i, :k], A[j, :k]) - dot(A[i, k:j], A[j, k:j])
            rest = -rest if j < negatives else rest
            if j < i:
                A[i, j] = rest / A[j, j]
            elif rest > 0 and is_finite(rest):
                A[i, i] = sqrt(rest)
            else:
                return False
    return True


@kernel
def forward(L: Matrix, b: Vector) -> None:
    """b ← L⁻¹b."""
    for i in range(b.size):
        b[i] = (b[i] - dot(L[i, :i], b[:i])) / L[i, i]


@kernel
def solve(L: Matrix, negatives: int, b: Vector) -> None:
    """b ← A⁻¹b, where L is what `factor` made of A."""
    forward(L, b)
    for i in range(negatives):
        b[i] = -b[i]
    for i in range(b.size - 1, -1, -1):
        b[i] /= L[i, i]
        accumulate(-b[i], L[i, :i], b[:i])
