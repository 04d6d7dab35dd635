"""Limited-memory BFGS."""

from typing import NamedTuple

from ..problems.interface.arithmetic import Matrix, Vector, accumulate, combine, dot, rescale, scale
from ..problems.interface.kernels import part
from ..problems.interface.options import Flag, Whole, option
from .descent import DescentSolver, DirectionRule
from .run import Run
from .storage import Scalars, Storage


class Ring(Scalars):
    newest: int
    kept: int
    gamma: float


@part
class RecentPairs(NamedTuple):
    """d = −Hg, where H is γI after BFGS updates with the latest pairs (s, y)."""

    scaling: bool
    S: Matrix
    Y: Matrix
    sy: Vector
    alpha: Vector
    ring: Ring

    def reset(self) -> None:
        self.ring.newest, self.ring.kept, self.ring.gamma = 0, 0, 1.0

    def slot(self, age: int) -> int:
        slot = self.ring.newest - age
        return slot if slot >= 0 else slot + len(self.S)

    def direction(self, run: Run, d: Vector) -> None:
        """The two-loop recursion."""
        S, Y, alpha = self.S, self.Y, self.alpha
        scale(-1.0, run.g, d)
        for age in range(self.ring.kept):
            k = self.slot(age)
            alpha[k] = dot(S[k], d) / self.sy[k]
            accumulate(-alpha[k], Y[k], d)
        rescale(self.ring.gamma, d)
        for age in range(self.ring.kept - 1, -1, -1):
            k = self.slot(age)
            accumulate(alpha[k] - dot(Y[k], d) / self.sy[k], S[k], d)

    def update(self, run: Run, t: float, d: Vector) -> None:
        ring, memory = self.ring, len(self.S)
        k = self.slot(memory - 1)
        s, y = self.S[k], self.Y[k]
        scale(t, d, s)
        combine(run.trial_g, -1.0, run.g, y)
        self.sy[k] = dot(s, y)
        if self.sy[k] > 0:  # the Wolfe condition ensures it, but for rounding
            ring.newest, ring.kept = k, min(ring.kept + 1, memory)
            ring.gamma = self.sy[k] / dot(y, y) if self.scaling else 1.0
        else:
            ring.kept = min(ring.kept, memory - 1)


class Lbfgs(DescentSolver):
    """L-BFGS: d = −Hg, where H is γI after BFGS updates with the last `memory` steps.

    It takes O(memory·n) time a step and as much space. On nonsmooth functions it is far less
    accurate than `bfgs`, and with `scaling` it can converge to a point that is not stationary.

    Source: Asl, chapter 3.
    """

    memory: Whole = option(10, "How many steps to remember.", ge=1)
    scaling: Flag = option(True, "Take γ = s'y/y'y from the latest step; otherwise γ = 1.")

    def rule(self, n: int, storage: Storage) -> DirectionRule:
        m = self.memory
        S, Y = storage.reals(m, n), storage.reals(m, n)
        return RecentPairs(
            self.scaling, S, Y, storage.reals(m), storage.reals(m), storage.scalars(Ring)
        )

    def reals(self, n: int) -> int:
        return (2 * self.memory + 1) * n
