"""BFGS updates for separating 0 from a convex set."""

from typing import NamedTuple

from ...base.arrays import Vector
from ...base.options import Flag, option
from ...kernels.arithmetic import accumulate, combine, copy, dot, multiply, norm, rescale, sqrt
from ...kernels.cholesky import factor
from ...kernels.marks import component
from ...kernels.storage import Storage
from ..loop.run import Run
from ..steps.dilation import Transformation, avert_underflow, transformation
from ..steps.initial import Initial, WithH0, initial
from ..steps.separation import Guesser, SeparationSolver
from ..steps.updates import bfgs_update


@component
class BfgsGuesser(NamedTuple):
    cholesky: bool
    H0: Initial
    space: Transformation
    """The matrix of this is H itself, or with `cholesky` a factor of H."""
    g: Vector
    y: Vector

    def reset(self, run: Run) -> None:
        V = self.space.V
        self.H0.write(V)
        if self.cholesky and factor(V, len(V), 0):
            for i in range(len(V)):
                for j in range(i):
                    V[j, i], V[i, j] = V[i, j], 0.0
        copy(run.g, self.g)

    def guess(self, x: Vector) -> bool:
        if self.cholesky:
            self.space.descend(self.g, x)
        else:
            multiply(self.space.V, self.g, x)
            rescale(-1.0, x)
        return dot(self.g, x) < 0

    def learn(self, x: Vector, q: Vector) -> bool:
        space, y = self.space, self.y
        combine(q, -1.0, self.g, y)
        beta = dot(x, y)
        if beta > 0 and self.cholesky:
            h, a = space.h, self.g  # `guess` has left h = Vg.
            multiply(space.V, y, a)
            accumulate(sqrt(beta) / norm(h), h, a)
            space.shear(1 / beta, a, h)
        elif beta > 0:
            bfgs_update(space.V, x, y, space.w)
        copy(q, self.g)
        avert_underflow(space)
        return True


class SeparateBfgs(WithH0, SeparationSolver):
    """BFGS updates for a hyperplane between 0 and the convex set whose support function is f.

    From a point g of the set it tests the normal s = −Hg. If the point q refutes that, H gets the
    BFGS update for s and y = q − g, and q is the next g. With `cholesky` it keeps V, where H = V'V:
    V ← (I − eh'/β + hh'/(‖h‖√β))V, with h = Vg, e = −Vy and β = h'e. The statuses are those of
    `separate_shor`. On `norm`, the unit ball, f is the length of s, which tends to 0.

    Source: Guo, Algorithms 3.5.3 and 3.7.1, and Conjecture 3.6.3.
    """

    cholesky: Flag = option(False, "Update a factor of H, which rounding cannot make indefinite.")

    def guesser(self, n: int, storage: Storage) -> Guesser:
        g, y = storage.reals(n), storage.reals(n)
        H0, space = initial(self.h0, n, storage), transformation(n, storage)
        return BfgsGuesser(self.cholesky, H0, space, g, y)
