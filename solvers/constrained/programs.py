"""The quadratic programs of a step, solved by scipy's nonnegative least squares.

Source: Lawson and Hanson's reduction of a least-distance problem (1974, chapter 23).
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from ...base.arrays import Matrix, Vector
from ...kernels.blas import scipy_in_one_thread
from ..certificate.least_squares import nonnegative_fit

_ROUNDING = 1e-14
# The price of a violated row rises by this share over the extent of its violation.
_SOFTNESS = 1e-2


@scipy_in_one_thread()
def least(
    a: Vector, A: Matrix, b: Vector, likely: Vector, heed: Callable[[], None]
) -> tuple[Vector, Vector] | None:
    """The z that minimises a′z + ‖z‖²/2 with Az <= b, and its multipliers; None if there is none.

    It begins with the `likely` rows alone, and takes in those that the answer violates. It calls
    `heed` before each such round.
    """
    lengths = np.linalg.norm(A, axis=1)
    if (b[lengths == 0] < 0).any():
        return None
    lengths[lengths == 0] = 1.0
    A, b, used = A / lengths[:, None], b / lengths, likely | (b < 0)
    while True:
        heed()
        if (found := _nearest(a, A[used], b[used])) is None:
            return None
        z, multipliers = found[0], np.zeros(b.size)
        if not (violated := ~used & (A @ z > b)).any():
            multipliers[used] = found[1]
            return z, multipliers / lengths
        used |= violated


def least_penalised(
    a: Vector, A: Matrix, b: Vector, prices: Vector, likely: Vector, heed: Callable[[], None]
) -> tuple[Vector, Vector] | None:
    """As `least`, but a row that z = 0 violates may stay violated, at its price for each unit."""
    soft = np.flatnonzero(b < 0)
    found = least(a, A, b, likely, heed)
    if not soft.size or (found and (found[1][soft] <= prices[soft]).all()):
        return found
    unit, k = np.sqrt(-b[soft] / (_SOFTNESS * prices[soft])), soft.size
    slacks = np.zeros((b.size, k))
    slacks[soft, np.arange(k)] = -unit
    found = least(
        np.append(a, (1 - _SOFTNESS) * prices[soft] * unit),
        np.block([[A, slacks], [np.zeros((k, a.size)), -np.eye(k)]]),
        np.append(b, np.zeros(k)),
        np.append(likely, np.ones(k, bool)),
        heed,
    )
    return found and (found[0][: a.size], found[1][: b.size])


def _nearest(a: Vector, A: Matrix, b: Vector) -> tuple[Vector, Vector] | None:
    """Solve the problem of `least`, for rows of length 1.

    Each row is loosened by its rounding error, so that two equal rows cannot conflict.
    """
    beyond = -(b + A @ a + _ROUNDING * (np.linalg.norm(a) + np.abs(b)))
    if not (size := beyond.max(initial=0.0)) > 0:
        return -a, np.zeros(b.size)
    E = np.vstack([-A.T, beyond / size])
    u = nonnegative_fit(E)
    if u is None or not (rest := 1 - E[-1] @ u) > 1e-11:
        return None
    multipliers, active = size * u / rest, u > 0
    z = -a - multipliers @ A
    # Near a solution z is far shorter than a, and has lost as many digits.
    miss = b[active] - A[active] @ z
    z += linalg.lstsq(A[active], miss, 1e-10, lapack_driver="gelsy", check_finite=False)[0]
    return z, multipliers
