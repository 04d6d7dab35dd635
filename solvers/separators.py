"""Shor's, the ellipsoid and the BFGS algorithm for separating 0 from a convex set.

Guo transforms the set at every step. Here it stays as it is and the normals are transformed back,
which gives the same steps with nothing but the support function.
"""

from typing import NamedTuple

from ..problems.interface.arithmetic import (
    Matrix,
    Vector,
    accumulate,
    combine,
    copy,
    dot,
    multiply,
    norm,
    rescale,
    sqrt,
)
from ..problems.interface.kernels import inline_kernel, part
from ..problems.interface.options import Flag, Real, option
from .bfgs import bfgs_update
from .cholesky import factor
from .initial import Initial, WithH0, initial
from .run import Run
from .separation import Guesser, SeparationSolver
from .shor import Transformation, transformation
from .storage import Scalars, Storage
from .stream import Stream, stream
from .symmetric import add_square, identity

_TINY = 2.0**-100


@inline_kernel
def avert_underflow(space: Transformation) -> None:
    """The matrix keeps shrinking, and its scale has no effect on the normals' directions."""
    largest = 0.0
    for i in range(len(space.V)):
        largest = max(largest, norm(space.V[i]))
    if largest < _TINY:
        space.magnify(1 / _TINY)


class Turn(Scalars):
    drawing: bool
    """Whether the next evaluation only draws a random point of the set."""


@part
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


@part
class EllipsoidGuesser(NamedTuple):
    H: Matrix
    centre: Vector
    g: Vector
    s: Vector

    def reset(self, run: Run) -> None:
        # The normals form a cone, so a ball that has 0 inside it holds some of them.
        identity(self.H)
        for i in range(len(self.H)):
            self.H[i, i] = (1 + norm(run.x)) * (1 + norm(run.x))
        self.learn(run.x, run.g)

    def guess(self, x: Vector) -> bool:
        H, s, n = self.H, self.s, x.size
        multiply(H, self.g, s)
        gHg = dot(self.g, s)
        if not gHg > 0:
            return False
        combine(self.centre, -1 / ((n + 1) * sqrt(gHg)), s, x)
        if n == 1:  # the limit of the formula below, which is bisection
            H[0, 0] /= 4
        else:
            add_square(s, -(n + 1) * gHg / 2, H)
            for i in range(n):
                rescale(n * n / (n * n - 1), H[i])
        return True

    def learn(self, x: Vector, q: Vector) -> bool:
        copy(x, self.centre)
        copy(q, self.g)
        return True


class SeparateEllipsoid(SeparationSolver):
    """The ellipsoid method for a hyperplane between 0 and the set whose support function is f.

    If the point g of the set refutes the normal x, then with s = −Hg,
    x ← x + s/((n + 1)√(g'Hg)) and H ← n²/(n² − 1)·(H − 2ss'/((n + 1)·g'Hg)). The first ellipsoid
    is the ball of radius 1 + ‖x‖ about the start. The statuses are those of `separate_shor`.

    Source: Guo, Algorithm 3.2.6.
    """

    def guesser(self, n: int, storage: Storage) -> Guesser:
        centre, g, s = (storage.reals(n) for _ in range(3))
        return EllipsoidGuesser(storage.reals(n, n), centre, g, s)


@part
class BfgsGuesser(NamedTuple):
    cholesky: bool
    H0: Initial
    space: Transformation
    """Its matrix is H itself, unless `cholesky`."""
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
            h, a = space.h, self.g  # `guess` left h = Vg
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
