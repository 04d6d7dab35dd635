"""Which variables each element of a gradient depends on, and the Hessian that follows from that.

Variables of one colour share no element of the gradient, so one difference of gradients gives all
their columns of the Hessian (Curtis, Powell and Reid 1974).
"""

from math import isqrt

import numpy as np
from scipy import sparse

from ....base.arrays import Matrix, Sparse, Vector
from .region import Gradient, Region

_GROUPS = 64  # The variables are divided into at least this many groups.
_DENSE = 24  # A row is dense if it responds to more groups than this.
_SAMPLED = 20  # At most this many dense rows get a colour of their own.
_NEAR = 1e-3  # A short move, in units of x.
_EPS = float(np.finfo(float).eps)


class Pattern:
    """The elements of a Hessian that may be nonzero, and the `colours` of its columns.

    `known` holds those that differences will give. If many rows are dense, the block that they
    share is not among them, and their variables are `coupled`.
    """

    def __init__(self, gradient: Gradient, region: Region, width: float) -> None:
        found, is_dense = _dependence(gradient, region, width)
        dense, n = np.flatnonzero(is_dense), is_dense.size
        self._sampled = dense[:: -(-dense.size // _SAMPLED) or 1]
        self.coupled = is_dense & (dense.size > _SAMPLED)
        block = np.isin(np.arange(n), self._sampled)[:, None] & ~self.coupled.any()
        sparse_rows = sparse.diags_array(1.0 * ~is_dense) @ (found + found.T)
        shared = sparse.csr_array(block) @ sparse.csr_array(block.T)
        self.known = (sparse_rows + shared + sparse.eye_array(n)).astype(bool).tocsc()
        self.colours = _colours(self.known)

    def hessian(self, gradient: Gradient, x: Vector, h: Vector, blur: Vector) -> Sparse:
        """The change in the gradient for a step `h` in each variable, as a symmetric matrix.

        It is the Hessian in units of h. A change within `blur` is put down to rounding.
        """

        def change(is_moved: Vector) -> Vector:
            difference = (gradient(x + h * is_moved) - gradient(x - h * is_moved)) / 2
            return np.where(np.abs(difference) > 16 * _EPS * blur, difference * h, 0.0)

        changes = np.array([change(self.colours == k) for k in range(self.colours.max() + 1)])
        rows, columns = self.known.nonzero()
        values = changes[self.colours[columns], rows]
        if self.coupled.any():
            diagonal = [change(np.arange(x.size) == j)[j] for j in self._sampled]
            values[self.coupled[rows]] = np.median(np.abs(diagonal))
        H = sparse.csr_array((values, (rows, columns)), self.known.shape)
        return (H + H.T).multiply((1.0 * self.known + self.known.T).power(-1))


def _dependence(gradient: Gradient, region: Region, width: float) -> tuple[Sparse, Vector]:
    """The variables that each sparse row depends on, perhaps with a few more, and the dense rows.

    The variables are laid out at random in a square, and divided into groups in four ways: by rows,
    by columns and twice at random. An element of the gradient can depend on a variable only if it
    responds to all four of its groups. The groups move far both ways, so that they cross kinks,
    and also a short way, for the terms that fade with distance.
    """
    n, side = region.x.size, max(isqrt(region.x.size) + 1, _GROUPS)
    places = region.random.permutation(side**2)[:n]
    groups = np.array([*np.divmod(places, side), *region.random.integers(side, size=(2, n))])
    responds: Matrix = np.zeros((4, side, n), bool)
    (centre, low, high), (near, _, beside) = region.sample(width), region.sample(_NEAR)
    for x, corner in (centre, low), (centre, high), (near, beside):
        g = gradient(x)
        for way, group in np.ndindex(4, side):
            is_moved = groups[way] == group
            for share in 1, 1e-1, 1e-3:  # A function need not be finite so far away.
                if np.isfinite(moved := gradient(x + share * is_moved * (corner - x))).all():
                    break
            responds[way, group] |= is_moved | (np.abs(moved - g) > 0)
    is_dense, square, rows = responds[0].sum(axis=0) > _DENSE, np.full((side, side), -1), []
    square.flat[places] = np.arange(n)
    for i in range(n):
        first, second, third, fourth = responds[:, :, i]
        j = square[np.ix_(first & ~is_dense[i], second)].ravel()
        rows.append(j[(j >= 0) & third[groups[2, j]] & fourth[groups[3, j]]])
    starts = np.cumsum([0, *map(len, rows)])
    found = sparse.csr_array((np.ones(starts[-1]), np.concatenate(rows), starts), (n, n))
    # A variable that shares groups with a dense one is mistaken for it in many rows.
    is_mistaken = ~is_dense & (found.sum(axis=0) > found.sum(axis=1) + _DENSE)
    return found.multiply(~is_mistaken) + found.multiply(found.T), is_dense


def _colours(pattern: Sparse) -> Vector:
    """Give each column the first colour that none of its rows has met yet."""
    met, colours = [0] * pattern.shape[0], []  # A row has a bit for each colour.
    for column in np.split(pattern.indices, pattern.indptr[1:-1]):
        rows, taken = column.tolist(), 0
        for i in rows:
            taken |= met[i]
        first_free = ~taken & (taken + 1)
        for i in rows:
            met[i] |= first_free
        colours.append(first_free.bit_length() - 1)
    return np.array(colours)
