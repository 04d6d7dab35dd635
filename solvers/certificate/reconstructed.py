"""The hull's earlier gradients, worked out from the changes y that a method keeps anyway.

The gradient at an earlier iterate is the one at the next iterate less that step's y. Only the few
that no y leads to are copied: at a refused trial, or before a step that the method did not keep.
"""

from typing import NamedTuple

from ...base.arrays import Matrix, Vector
from ...kernels.arithmetic import combine, copy, sqrt
from ...kernels.marks import component
from ...kernels.storage import Scalars, Storage
from .hull import ASIDE, Hull, hull

_GRADIENTS = 20
_ROUNDING = 2.0**-52


class CopyRing(Scalars):
    """Which row of `Reconstructed.G` was written last."""

    newest: int


@component
class Reconstructed(NamedTuple):
    """Rebuilds the hull's gradients from the method's Y, and copies the rest to the rows of G."""

    Y: Matrix
    G: Matrix
    origin: Vector
    """For each of the hull's slots, the origin that `Hull.keep` was given."""
    row: Vector
    """For each slot, its row of Y, or −1 − its row of G."""
    ring: CopyRing

    def put(self, hull: Hull, g: Vector, origin: int) -> None:
        row, window = origin, hull.window
        if origin < 0:
            self.ring.newest = (self.ring.newest + 1) % len(self.G) if window.kept > 1 else 0
            copy(g, self.G[self.ring.newest])
            row = -1 - self.ring.newest
        self.origin[window.newest], self.row[window.newest] = origin, row
        # What this row held before is overwritten, so that gradient and all older ones are lost.
        for age in range(1, window.kept):
            if self.row[hull.slot(age)] == row:
                window.kept = age
                break

    def load(self, hull: Hull, earlier: int, first: int, last: int, tile: Matrix) -> None:
        width, successor = last - first, 0
        for age in range(earlier):
            row, out = self.row[hull.slot(age)], tile[age + 1, :width]
            if row >= 0:
                combine(tile[successor, :width], -1.0, self.Y[row, first:last], out)
            else:
                copy(self.G[-1 - row, first:last], out)
            if self.origin[hull.slot(age)] != ASIDE:
                successor = age + 1

    def error(self, Q: Matrix, earlier: int) -> float:
        """A bound on the error of rebuilding, in which a huge gradient can swamp the older ones."""
        lengths = 0.0
        for k in range(earlier):
            lengths += sqrt(Q[k, k])
        return _ROUNDING * lengths


def reconstructing(own: Hull, Y: Matrix, storage: Storage) -> Hull:
    """A hull in place of `own`, which reads the rows of Y that `Progress.change` names."""
    origin, row = storage.integers(_GRADIENTS), storage.integers(_GRADIENTS)
    store = Reconstructed(Y, own.store.G, origin, row, storage.scalars(CopyRing))
    return hull(own.x, own.g, own.lower, own.upper, own.radius, _GRADIENTS, storage, store)
