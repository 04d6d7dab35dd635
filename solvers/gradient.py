"""The two methods that step along the negative gradient."""

from typing import NamedTuple

from ..problems.interface.arithmetic import Vector, dot, is_finite, scale
from ..problems.interface.kernels import part
from ..problems.interface.options import Real, option
from ..problems.interface.problem import Problem
from .descent import Descent, DescentSolver, DirectionRule
from .driven import DrivenSolver
from .run import Method, Run
from .status import ACCEPT, NON_FINITE
from .storage import Scalars, Storage


@part
class Steepest(NamedTuple):
    """d = −g."""

    def reset(self) -> None:
        pass

    def direction(self, run: Run, d: Vector) -> float:
        run.team.apply(scale, (-1.0, run.g, d))
        return run.team.sum(dot, (run.g, d))

    def update(self, run: Run, t: float, d: Vector) -> None:
        pass


class Gradient(DescentSolver):
    """Steepest descent with a line search: d = −g.

    On a nonsmooth function it can converge to a point that is not stationary.

    Source: Asl, chapter 2.
    """

    def rule(self, n: int, storage: Storage) -> DirectionRule:
        return Steepest()

    def reals(self, n: int) -> int:
        return n


class Counter(Scalars):
    k: float


@part
class Prescribed(NamedTuple):
    """tₖ = step / k^decay, taken whether or not f falls."""

    step: float
    decay: float
    at: Counter

    def reset(self) -> None:
        self.at.k = 0.0

    def begin(self, f: float, slope: float, longest: float) -> None:
        self.at.k += 1

    def length(self) -> float:
        t: float = self.step / self.at.k**self.decay
        return t

    def needs_slope(self, f: float) -> bool:
        return True

    def judge(self, f: float, slope: float, d: Vector) -> int:
        return ACCEPT if is_finite(f) and is_finite(slope) else NON_FINITE


class Subgradient(DrivenSolver):
    """The subgradient method: x ← x − tₖg, with tₖ = step / k^decay.

    f does not fall at every step, so the result is the best point seen.

    Source: Asl 2.4.
    """

    step: Real = option(1.0, "The first step length.", gt=0)
    decay: Real = option(1.0, "How fast the steps shrink: 1 gives 1/k, 0 a constant step.", ge=0)

    def method(self, problem: Problem, storage: Storage) -> Method:
        steps = Prescribed(self.step, self.decay, storage.scalars(Counter))
        return Descent(Steepest(), steps, storage.reals(problem.n))

    def reals(self, n: int) -> int:
        return n
