"""A cone program that is put together piece by piece, and solved by Clarabel."""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse


class Solution(NamedTuple):
    z: np.ndarray
    value: float
    dual_value: float
    """A lower bound on the minimum, as far as the dual solution is feasible."""


class Program:
    """Minimise constant + Σ (costᵢ zᵢ + ½ curvatureᵢ zᵢ²), with affine images of z in cones."""

    def __init__(self):
        self.constant, self.cost, self._curvature = 0.0, np.zeros(0), np.zeros(0)
        self._cones, self._offsets, self._entries = [], [], []

    def variables(self, count, cost=0.0, curvature=0.0):
        """Add variables, and give their indices."""
        self.cost = np.r_[self.cost, np.broadcast_to(cost, count)]
        self._curvature = np.r_[self._curvature, np.broadcast_to(curvature, count)]
        return np.arange(self.cost.size - count, self.cost.size)

    def require(self, cones, offset, *products):
        """offset + Σ M z[indices], over the pairs (M, indices), lies in these cones in turn."""
        first_row = sum(map(len, self._offsets))
        for matrix, indices in products:
            block = sparse.coo_array(matrix)
            self._entries.append((block.data, first_row + block.row, indices[block.col]))
        self._offsets.append(np.broadcast_to(offset, block.shape[0]))
        self._cones += cones

    def nonnegative(self, offset, *products):
        self.require([clarabel.NonnegativeConeT(products[0][0].shape[0])], offset, *products)

    def zero(self, offset, *products):
        self.require([clarabel.ZeroConeT(products[0][0].shape[0])], offset, *products)

    def solve(self, **changes):
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        offset = np.concatenate(self._offsets).astype(float)
        A = sparse.csc_array((-values, (rows, columns)), (offset.size, self.cost.size), float)
        P = sparse.diags_array(self._curvature, format="csc")
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
        for name, value in changes.items():
            setattr(settings, name, value)
        found = clarabel.DefaultSolver(P, self.cost, A, offset, self._cones, settings).solve()
        return Solution(
            np.array(found.x), found.obj_val + self.constant, found.obj_val_dual + self.constant
        )
