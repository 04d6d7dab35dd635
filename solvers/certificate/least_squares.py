"""The one call of scipy's nonnegative least squares, by which Python code finds a shortest vector.

Put some vectors in the columns of a matrix, with a last row of ones below them. The nonnegative
combination of the columns that is nearest to (0, …, 0, 1) then gives the shortest vector in their
convex hull, once its weights are scaled to sum to 1. ``min_norm`` solves the same problem in
compiled code, and ``weights`` solves it from a warm start, with a cost for each vector.
"""

import numpy as np

from ...base.arrays import Matrix, Vector


def nonnegative_fit(E: Matrix, last: float = 1.0, *, is_patient: bool = True) -> Vector | None:
    """The u >= 0 for which Eu is nearest to (0, …, 0, `last`), or None if scipy finds none.

    With `is_patient`, scipy is allowed many more iterations than its default.
    """
    from scipy.optimize import nnls  # It is slow to import, and many runs never need it.

    target = np.append(np.zeros(len(E) - 1), last)
    try:
        return np.asarray(nnls(E, target, maxiter=10 * sum(E.shape) if is_patient else None)[0])
    except (RuntimeError, ValueError):  # It ran out of iterations, or E is not finite.
        return None
