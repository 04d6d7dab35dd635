"""The subgradient method, whose step lengths are fixed in advance."""

from typing import NamedTuple

from ...base.arrays import Vector
from ...base.options import Real, option
from ...kernels.arithmetic import is_finite
from ...kernels.marks import component
from ...kernels.storage import Scalars, Storage
from ...problems.interface.problem import Problem
from ..loop.loop_solver import LoopSolver
from ..loop.run import Method
from ..status import ACCEPT, NON_FINITE
from ..steps.descent import Descent, Steepest


class Counter(Scalars):
    k: float


@component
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


class Subgradient(LoopSolver):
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
