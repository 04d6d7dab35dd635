"""The largest eigenpairs of a symmetric matrix, also where they are multiple or nearly so.

Near an optimum a cluster of eigenvalues slows Lanczos's method many times over. So an objective
uses inverse iteration where it can, and otherwise LAPACK up to order 1000. Only above that does a
sparse matrix go to ARPACK.
"""

from contextlib import AbstractContextManager, nullcontext, suppress

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from ...base.arrays import Matrix
from ...kernels.arithmetic import INFINITY
from ...kernels.blas import scipy_in_one_thread
from ..instances import generator
from . import inverse_iteration
from .affine import Symmetric
from .eigenpairs import Eigenpairs

DENSE_ORDER = 1000
_FIRST_COUNT = 32
_RESTARTS = 300
_PANEL = 32  # LAPACK's blocked loops get this many columns of workspace.
_TOLERANCE = 1e-13
"""The tolerance on the residuals, relative to the matrix's norm."""


def threads_for(order: int) -> AbstractContextManager[None]:
    """A context that limits SciPy's BLAS to one thread, unless the matrix is large.

    NumPy's threads spin for a while after each call, and compete with SciPy's. Only on a large
    matrix does a call of LAPACK last long enough to gain from threads all the same.
    """
    return scipy_in_one_thread() if order <= DENSE_ORDER else nullcontext()


def largest(W: Symmetric, count: int) -> Eigenpairs:
    """The `count` largest eigenpairs of a finite matrix, each as often as its multiplicity."""
    order = W.shape[0]
    if sparse.issparse(W):
        if order > DENSE_ORDER and (pairs := _by_lanczos(W, count)):
            return pairs
        W = W.toarray()
    if 4 * count <= order:
        # Bisection can fail, or return too few, when the range ends inside a tight cluster.
        with suppress(linalg.LinAlgError):
            last = (order - count, order - 1)
            pairs = Eigenpairs(*linalg.eigh(W, subset_by_index=last, check_finite=False))
            if pairs.values.size == count:
                return pairs.leading(count)
    return Eigenpairs(*linalg.eigh(W, driver="evd", check_finite=False)).leading(count)


def near_largest(W: Symmetric, most: int, reach: float, floor: float = -INFINITY) -> Eigenpairs:
    """Find the eigenpairs within `reach` of max(λ₁, floor), but only the `most` largest.

    The result may hold further eigenpairs too.
    """
    if pairs := inverse_iteration.near_largest(W, most, reach, floor):
        return pairs
    order, count = W.shape[0], _FIRST_COUNT
    if most > 1 and (order <= DENSE_ORDER or not sparse.issparse(W)):
        W = W.toarray() if sparse.issparse(W) else W
        return _by_reduction(W, most, reach, floor) or largest(W, most)
    while True:
        count = most if 4 * count > order else min(count, most)
        pairs = largest(W, count)
        if count == most or pairs.values[-1] < max(pairs.values[0], floor) - reach:
            return pairs
        count *= 2


def footprint(W: Symmetric, count: int) -> int:
    """About the most bytes that finding `count` eigenpairs of a matrix like W takes."""
    order = W.shape[0]
    if sparse.issparse(W) and order > DENSE_ORDER and 4 * count <= order:
        lanczos: int = 8 * order * (3 * _basis_size(count) + 3 * count)
        return max(lanczos, inverse_iteration.footprint(W))
    return int(8 * 5 * order * order)


def _by_reduction(W: Matrix, most: int, reach: float, floor: float) -> Eigenpairs | None:
    """Do as `near_largest`, by reducing W to tridiagonal form. Return None if that does not suit.

    All the eigenvalues are found first, and then only the vectors within reach, if those are few.
    LAPACK's own drivers must be told which to find before the values are known.
    """
    order = len(W)
    reflectors, d, e, tau, _ = lapack.dsytrd(W, lower=True, lwork=_PANEL * order)
    values, failed = lapack.dsterf(d, e)
    count = min(int(np.count_nonzero(values >= max(values[-1], floor) - reach)) or 1, most)
    if failed or 4 * count > order:
        return None
    top, block = values[-count:], np.ones(order, np.intc)
    Q, failed = lapack.dstein(d, e, top, block, order * block)
    Q[1:] = lapack.dormqr("L", "N", reflectors[1:, :-1], tau, Q[1:], _PANEL * count)[0]
    # Inverse iteration can go wrong in a cluster, or where the matrix falls into blocks.
    error, skew = abs(W @ Q - Q * top).max(), abs(Q.T @ Q - np.eye(count)).max()
    is_right = error <= _TOLERANCE * max(values[-1], -values[0]) and skew <= _TOLERANCE
    return Eigenpairs(top[::-1], Q[:, ::-1]) if is_right and not failed else None


def _by_lanczos(W: Symmetric, count: int) -> Eigenpairs | None:
    """Find the `count` largest eigenpairs by ARPACK, or return None if a dense method is better."""
    order = W.shape[0]
    bound = abs(W).sum(axis=1).max()
    if bound < np.finfo(float).tiny:
        return Eigenpairs(np.zeros(count), np.eye(order, count))
    # ARPACK's tolerance is relative to each eigenvalue, and those that matter are near 0. The
    # eigenvalues of S lie in [1, 3].
    S = W / bound + 2 * sparse.eye_array(order, format="csr")
    found = Eigenpairs(np.empty(0), np.empty((order, 0)))
    wanted = count
    # A Krylov space holds one vector of each eigenspace, so ARPACK may return too few copies of
    # a multiple eigenvalue. Search the rest of the space until nothing there belongs in the list.
    while more := _arpack(S, found, wanted):
        if found.values.size >= count:
            if more.values.max() <= found.leading(count).values[-1] + 10 * _TOLERANCE:
                break
            wanted = min(2 * wanted, count)
        else:
            wanted = 1
        found = Eigenpairs(*map(np.hstack, zip(found, more, strict=True)))
        if count == 1:
            break
    else:
        return None
    Q = found.leading(count).vectors
    return Eigenpairs(np.einsum("ik,ik->k", Q, W @ Q), Q).leading(count)


def _arpack(S: Symmetric, known: Eigenpairs, count: int) -> Eigenpairs | None:
    """At least `count` leading eigenpairs of S that are orthogonal to the `known` ones."""
    order, (values, Q) = S.shape[0], known
    if values.size:
        matrix = S
        S = LinearOperator(S.shape, lambda v: matrix @ v - Q @ (values * (v @ Q)), dtype=float)
    # Each search needs a new start, since the last one has nothing along the copies that it missed.
    start = generator(order, values.size).standard_normal(order)
    while 4 * (count + values.size) <= order:
        settings = {"ncv": _basis_size(count), "maxiter": _RESTARTS, "tol": _TOLERANCE}
        with suppress(ArpackError):
            return Eigenpairs(*eigsh(S, count, which="LA", v0=start, rng=0, **settings))
        # ARPACK converges once it is asked for the whole cluster.
        count = max(2 * count, _FIRST_COUNT)
    return None


def _basis_size(count: int) -> int:
    return max(64, 2 * count + 32)
