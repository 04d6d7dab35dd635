"""BFGS with no line search."""

from typing import NamedTuple

from ...base.arrays import Vector
from ...kernels.arithmetic import combine, is_finite, rescale
from ...kernels.marks import component
from ...kernels.storage import Storage
from ...problems.interface.problem import Problem
from ..loop.run import Method, Run, moves, trial_is_finite
from ..status import ACCEPT, NOT_DESCENT, REJECT, RUNNING, STALLED
from ..steps.updates import DenseBfgsSolver, InverseHessian, inverse_hessian


@component
class UnitStep(NamedTuple):
    """Tries x − Hg once in each iteration, and updates H whether or not it moves there."""

    rule: InverseHessian
    d: Vector

    def reset(self, run: Run) -> None:
        self.rule.reset()

    def prepare(self, run: Run) -> int:
        slope = self.rule.direction(run, self.d)
        if not (slope < 0 and is_finite(slope)):
            return NOT_DESCENT
        return RUNNING if moves(run.x, self.d) else STALLED

    def place(self, run: Run) -> None:
        run.now.t = 1.0
        combine(run.x, 1.0, self.d, run.trial_x)

    def judge(self, run: Run) -> int:
        finite = trial_is_finite(run)
        updated = finite and self.rule.learn(run, 1.0, self.d, False)
        if finite and run.now.trial_f < run.now.f:
            return ACCEPT
        if not updated:  # Otherwise the same step would be tried for ever.
            for i in range(self.d.size):
                rescale(0.5, self.rule.H[i])
        return REJECT


class BfgsUnitStep(DenseBfgsSolver):
    """BFGS with no line search: try x − Hg, update H, and move only if f has fallen.

    Each trial counts as an iteration. The method is meant for strictly convex functions, on which
    s'y > 0. Where that fails, or f is not finite, H is not updated; it is halved if f did not fall.

    Source: Guo, Algorithm 3.3.2.
    """

    def method(self, problem: Problem, storage: Storage) -> Method:
        rule = inverse_hessian(self.h0, False, problem.n, storage)
        return UnitStep(rule, storage.reals(problem.n))
