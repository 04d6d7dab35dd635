"""The numbers in Lukšan and Vlček's small problems, laid out as their kernels read them.

They are those of the authors' test routines TIUD19 and TFFU19.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Vector


def _separable(squares: ArrayLike, b: ArrayLike, c: float) -> Vector:
    """The piece Σ squaresᵢ xᵢ² + b'x + c of `largest_quadratic`."""
    return np.hstack([np.diag(np.broadcast_to(squares, np.shape(b))).ravel(), b, c])


def _penalised(objective: Vector, weight: float, *constraints: Vector) -> Vector:
    """The pieces of objective + weight·max(0, constraints)."""
    return np.hstack([objective, *(objective + weight * piece for piece in constraints)])


def dem() -> Vector:
    return np.hstack(
        [_separable(0, [5, 1], 0), _separable(0, [-5, 1], 0), _separable(1, [0, 4], 0)]
    )


def ql() -> Vector:
    constraints = _separable(0, [-4, -1], 4), _separable(0, [-1, -2], 6)
    return _penalised(_separable(1, [0, 0], 0), 10, *constraints)


def mifflin_1() -> Vector:
    return _penalised(_separable(0, [-1, 0], 0), 20, _separable(1, [0, 0], -1))


def rosen_suzuki() -> Vector:
    return _penalised(
        _separable([1, 1, 2, 1], [-5, -5, -21, 7], 0),
        10,
        _separable([1, 1, 1, 1], [1, -1, 1, -1], -8),
        _separable([1, 2, 1, 2], [-1, 0, 0, -1], -10),
        _separable([1, 1, 1, 0], [2, -1, 0, -1], -5),
    )


def shor() -> Vector:
    weights = 1, 5, 10, 2, 4, 3, 1.7, 2.5, 6, 3.5
    centres = np.transpose(
        [
            [0, 2, 1, 1, 3, 0, 1, 1, 0, 1],
            [0, 1, 2, 4, 2, 2, 1, 0, 0, 1],
            [0, 1, 1, 1, 1, 1, 1, 1, 2, 2],
            [0, 1, 1, 2, 0, 0, 1, 2, 1, 0],
            [0, 3, 2, 2, 1, 1, 1, 1, 0, 0],
        ]
    )
    pairs = zip(weights, centres, strict=True)
    return np.hstack([weight * _separable(1, -2 * a, a @ a) for weight, a in pairs])


def maxquad() -> Vector:
    i, pieces = np.arange(1, 11), []
    for k in range(1, 6):
        upper = np.triu(np.exp(np.divide.outer(i, i)) * np.cos(np.outer(i, i)) * np.sin(k), 1)
        A = upper + upper.T
        A += np.diag(i * abs(np.sin(k)) / 10 + np.abs(A).sum(axis=1))
        pieces.append(np.r_[A.ravel(), -np.exp(i / k) * np.sin(i * k), 0])
    return np.hstack(pieces)


def colville() -> Vector:
    A = np.transpose(
        [
            [-16, 0, -3.5, 0, 0, 2, -1, -1, 1, 1],
            [2, -2, 0, -2, -9, 0, -1, -2, 2, 1],
            [0, 0, 2, 0, -2, -4, -1, -3, 3, 1],
            [1, 4, 0, -4, 1, 0, -1, -2, 4, 1],
            [0, 2, 0, -1, -2.8, 0, -1, -1, 5, 1],
        ]
    )
    b = [-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1]
    C = [
        [30, -20, -10, 32, -10],
        [-20, 39, -6, -31, 32],
        [-10, -6, 10, -6, -10],
        [32, -31, -6, 39, -20],
        [-10, 32, -10, -20, 30],
    ]
    d, e = [4, 8, 10, 6, 2], [-15, -27, -36, -18, -12]
    return np.hstack([A.ravel(), b, np.ravel(C), d, e])


def el_attar() -> Vector:
    t = np.arange(51) / 10
    y = np.exp(-t) / 2 - np.exp(-2 * t) + np.exp(-3 * t) / 2
    y += 1.5 * np.exp(-1.5 * t) * np.sin(7 * t) + np.exp(-2.5 * t) * np.sin(5 * t)
    return np.column_stack([t, y]).ravel()


def gill() -> Vector:
    t, j = np.arange(1, 30)[:, None] / 29, np.arange(10)
    return np.hstack([t**j, j * t ** (j - 1)]).ravel()


_TERMINALS = np.array([[0, 2], [2, 3], [3, -1], [4, -0.5], [5, 2], [6, 2]])
_FIRST, _LAST = np.array([0, 0]), np.array([5.5, -1])


def steiner_2() -> Vector:
    spurs = [[weight, i, -1, *_TERMINALS[i]] for i, weight in enumerate([2, 1, 1, 5, 1, 1])]
    path = [[weight, i, i + 1, 0, 0] for i, weight in enumerate([1, 1, 2, 3, 2])]
    return np.ravel([[1, 0, -1, *_FIRST], [1, 5, -1, *_LAST], *spurs, *path])


def steiner_2_start() -> Vector:
    """Each point is the centroid of the point before it, its own terminal and the next."""
    fixed, points = np.vstack([_TERMINALS, _LAST]), [_FIRST]
    for i in range(6):
        points.append((points[-1] + fixed[i] + fixed[i + 1]) / 3)
    return np.transpose(points[1:]).ravel()
