"""Shor's algorithm for separating 0 from a convex set."""

from typing import NamedTuple

from ...base.arrays import Vector
from ...base.options import Flag, Real, option
from ...kernels.arithmetic import copy, norm
from ...kernels.marks import component
from ...kernels.random import Stream, stream
from ...kernels.storage import Scalars, Storage
from ...kernels.symmetric import identity
from ..loop.run import Run
from ..steps.dilation import Transformation, avert_underflow, transformation
from ..steps.separation import Guesser, SeparationSolver


class Turn(Scalars):
    drawing: bool
    """Whether the next evaluation only draws a random point of the set."""


@component
class ShorGuesser(NamedTuple):
    dilation: float
    randomized: bool
    space: Transformation
    g: Vector
    random: Stream
    turn: Turn

    def reset(self, run: Run) -> None:
        identity(self.space.V)
        copy(run.g, self.g)
        self.random.seed(run.now.seed)
        self.turn.drawing = False

    def guess(self, x: Vector) -> bool:
        space = self.space
        if self.turn.drawing:
            self.random.normals(space.h)
            space.transposed(1.0, space.h, x)
        else:
            space.descend(self.g, x)
        return norm(x) > 0

    def learn(self, x: Vector, q: Vector) -> bool:
        drawn = self.turn.drawing
        if not drawn:
            self.space.dilate(self.dilation, self.g, q)
        copy(q, self.g)
        self.turn.drawing = self.randomized and not drawn
        avert_underflow(self.space)
        return not drawn


class SeparateShor(SeparationSolver):
    """Shor's algorithm for a hyperplane between 0 and the convex set whose support function is f.

    From a point g of the set it tests the normal x = −V'Vg. If the point q refutes that, then
    V ← (I − dilation·ee'/e'e)V with e = V(q − g), and q is the next g. This can cycle. If
    `randomized`, the next g is found from a random direction instead, at one more evaluation.

    The status is `target` if x separates, and `stationary` if the set comes within
    stationarity_tol of 0.

    Source: Guo, Algorithms 3.2.4, 3.2.5 and 3.2.7.
    """

    randomized: Flag = option(False, "Forget the last point of the set after each step.")
    dilation: Real = option(0.5, "The share of V that a step removes along e.", gt=0, lt=1)

    def guesser(self, n: int, storage: Storage) -> Guesser:
        space, g, turn = transformation(n, storage), storage.reals(n), storage.scalars(Turn)
        return ShorGuesser(self.dilation, self.randomized, space, g, stream(storage), turn)
