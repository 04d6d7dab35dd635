"""The hull's earlier gradients, worked out from the changes y that a method keeps anyway.

The gradient at an earlier iterate is the one at the next iterate less that step's y. Only the few
that no y leads to are copied: at a refused trial, or before a step that the method did not keep.
"""

from typing import NamedTuple

from ...base.arrays import Matrix, Vector
from ...kernels.arithmetic import combine, copy, sqrt
from ...kernels.marks import part
from ...kernels.storage import Scalars, Storage
from .hull import ASIDE, Hull, hull

_GRADIENTS = 20
_ROUNDING = 2.0**-52


class Turn(Scalars):
    copy: int


@part
class Reconstructed(NamedTuple):
    """`Gradients` in the rows of the method's Y, or failing that in the few rows of G."""

    Y: Matrix
    G: Matrix
    origin: Vector
    """For each of the hull's slots, as `Hull.keep` was told it."""
    row: Vector
    """For each slot, its row of Y, or −1 − its row of G."""
    turn: Turn

    def put(self, hull: Hull, g: Vector, origin: int) -> None:
        row, window = origin, hull.window
        if origin < 0:
            self.turn.copy = (self.turn.copy + 1) % len(self.G) if window.kept > 1 else 0
            copy(g, self.G[self.turn.copy])
            row = -1 - self.turn.copy
        self.origin[window.newest], self.row[window.newest] = origin, row
        # What this row held before is gone, and with it the way to all older gradients.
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
        """A huge gradient on the way rounds the small ones behind it to nothing."""
        lengths = 0.0
        for k in range(earlier):
            lengths += sqrt(Q[k, k])
        return _ROUNDING * lengths


def reconstructing(own: Hull, Y: Matrix, storage: Storage) -> Hull:
    """A hull in place of `own`, which reads the rows of Y that `Progress.change` names."""
    origin, row = storage.integers(_GRADIENTS), storage.integers(_GRADIENTS)
    store = Reconstructed(Y, own.store.G, origin, row, storage.scalars(Turn))
    return hull(own.x, own.g, own.lower, own.upper, own.radius, _GRADIENTS, storage, store)
