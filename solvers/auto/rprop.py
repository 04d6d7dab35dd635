"""Steps by the signs of the gradient, with a length for each variable: a stage of `auto`.

A length grows while its sign holds, and is halved when the sign turns, so every variable bisects
its own kink at the same time. L-BFGS has to learn such kinks a few at a time, and cannot remember
thousands. Kinks that lie across the axes defeat this method, and then it is soon given up.

Source: Riedmiller and Braun's Rprop (1993), without its backtracking.
"""

from typing import ClassVar, NamedTuple

from ...kernels.arithmetic import Vector, choose, clamp, combine, copy, fill, rescale
from ...kernels.marks import lanewise, part
from ...kernels.storage import Storage
from ...problems.interface.problem import Problem
from ..certificate.hull import drop_outward
from ..loop.loop_solver import LoopSolver
from ..loop.run import Method, Run, moves, trial_is_finite
from ..status import ACCEPT, REJECT, RUNNING, STALLED

_FIRST = 1e-3  # length, relative to max(1, |xᵢ|)
_GROWTH, _CUT = 1.2, 0.5


@lanewise
def adapt(lengths: Vector, signs: Vector, d: Vector) -> None:
    """Given the gradient in `d`, update the lengths and the signs, and write the step to `d`."""
    for i in range(d.size):
        sign = choose(d[i] > 0, 1.0, choose(d[i] < 0, -1.0, 0.0))
        agreement = sign * signs[i]
        length = lengths[i] * choose(agreement > 0, _GROWTH, choose(agreement < 0, _CUT, 1.0))
        lengths[i], signs[i], d[i] = length, sign, -sign * length


@lanewise
def confine(lower: Vector, upper: Vector, x: Vector) -> None:
    for i in range(x.size):
        x[i] = clamp(x[i], lower[i], upper[i])


@part
class SignSteps(NamedTuple):
    lengths: Vector
    signs: Vector
    d: Vector

    def reset(self, run: Run) -> None:
        fill(0.0, self.signs)
        for i in range(self.d.size):
            self.lengths[i] = _FIRST * max(abs(run.x[i]), 1.0)

    def prepare(self, run: Run) -> int:
        copy(run.g, self.d)
        if run.lower.size:
            drop_outward(run.x, run.lower, run.upper, self.d)
        adapt(self.lengths, self.signs, self.d)
        return RUNNING if moves(run.x, self.d) else STALLED

    def place(self, run: Run) -> None:
        run.now.t = 1.0
        combine(run.x, 1.0, self.d, run.trial_x)
        if run.lower.size:
            confine(run.lower, run.upper, run.trial_x)

    def judge(self, run: Run) -> int:
        if trial_is_finite(run):
            return ACCEPT
        rescale(_CUT / _GROWTH, self.lengths)  # the signs will agree, and make them grow
        return REJECT


class Rprop(LoopSolver):
    takes_bounds: ClassVar[bool] = True

    def method(self, problem: Problem, storage: Storage) -> Method:
        return SignSteps(*(storage.reals(problem.n) for _ in range(3)))

    def reals(self, n: int) -> int:
        return 3 * n
