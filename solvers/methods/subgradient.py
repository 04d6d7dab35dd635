"""The subgradient method, whose step lengths are fixed in advance."""

from typing import NamedTuple

from ...base.arrays import Vector
from ...base.options import Real, option
from ...kernels.arithmetic import combine, dot, is_finite
from ...kernels.marks import component
from ...kernels.storage import Storage
from ...problems.interface.problem import Problem
from ..loop.loop_solver import LoopSolver
from ..loop.run import Method, Run
from ..status import ACCEPT, NON_FINITE, NOT_DESCENT, RUNNING
from ..steps.descent import Steepest


@component
class Prescribed(NamedTuple):
    """The method x ← x − tₖg, with tₖ = step / k^decay, which moves whether or not f falls."""

    rule: Steepest
    step: float
    decay: float
    d: Vector

    def reset(self, run: Run) -> None:
        pass

    def prepare(self, run: Run) -> int:
        return RUNNING if self.rule.direction(run, self.d) < 0 else NOT_DESCENT

    def place(self, run: Run) -> None:
        run.now.t = self.step / (run.now.iterations + 1.0) ** self.decay
        run.stripes.apply(combine, (run.x, run.now.t, self.d, run.trial_x))

    def judge(self, run: Run) -> int:
        slope = run.stripes.sum(dot, (run.trial_g, self.d))
        return ACCEPT if is_finite(run.now.trial_f) and is_finite(slope) else NON_FINITE


class Subgradient(LoopSolver):
    """The subgradient method: x ← x − tₖg, with tₖ = step / k^decay.

    f does not fall at every step, so the result is the best point seen.

    Source: Asl 2.4.
    """

    step: Real = option(1.0, "The first step length.", gt=0)
    decay: Real = option(1.0, "How fast the steps shrink: 1 gives 1/k, 0 a constant step.", ge=0)

    def method(self, problem: Problem, storage: Storage) -> Method:
        return Prescribed(Steepest(), self.step, self.decay, storage.reals(problem.n))

    def reals(self, n: int) -> int:
        return n
