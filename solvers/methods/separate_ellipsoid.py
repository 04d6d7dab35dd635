"""The ellipsoid method for separating 0 from a convex set."""

from typing import NamedTuple

from ...base.arrays import Matrix, Vector
from ...kernels.arithmetic import combine, copy, dot, multiply, norm, rescale, sqrt
from ...kernels.marks import component
from ...kernels.storage import Storage
from ...kernels.symmetric import add_square, identity
from ..loop.run import Run
from ..steps.separation import Guesser, SeparationSolver


@component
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
        if n == 1:  # In one variable, the formula below tends to bisection.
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
