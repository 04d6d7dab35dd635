"""Shor's r-algorithm with an adaptive step, which takes the place of a line search."""

from typing import ClassVar, NamedTuple

from ...base.arrays import Vector
from ...base.options import Real, option
from ...kernels.arithmetic import (
    accumulate,
    combine,
    copy,
    dot,
    multiply,
    norm,
    scale,
    sign,
    sqrt,
)
from ...kernels.marks import component
from ...kernels.storage import Scalars, Storage
from ...kernels.symmetric import identity
from ...problems.interface.problem import Problem
from ..loop.loop_solver import LoopSolver
from ..loop.run import Method, Run, moves, trial_is_finite
from ..status import ACCEPT, AGAIN, NON_FINITE, NOT_DESCENT, RUNNING, STALLED, UNBOUNDED
from ..steps.dilation import Transformation, transformation
from ..steps.line_search import FAR

_GROWTH = 1.1
_SHRINKAGE, _SPARE = 3, 20  # A step that is too long loses the share _SHRINKAGE / (n + _SPARE).
_STRIDE = 3  # The step grows after every so many of one walk.
_HASTY = 6  # After so many steps of one walk, each is twice the last.
_PATIENCE, _PATIENCE_A_VARIABLE = 100, 5  # So many iterations that gain nothing end a run.
_ROUNDING, _TINY = 2.0**-50, 2.0**-100


class Walk(Scalars):
    h: float
    """The length of a step, in the dilated space."""
    steps: int
    """How many steps have been taken along the present direction."""
    wall: float
    """The slope that f is given outside the box."""
    lowest: float
    idle: int
    """How many iterations have passed since f last fell below `lowest` by more than rounding."""


@component
class Adaptive(NamedTuple):
    """Walks along −V'Vg until f rises, and then dilates space along the change in the gradient.

    The walk is at `y`, which may be outside the box. f is evaluated at the nearest point inside.
    """

    dilation: float
    first_step: float
    walk: Walk
    space: Transformation
    y: Vector
    d: Vector
    g: Vector
    next_g: Vector

    def reset(self, run: Run) -> None:
        identity(self.space.V)
        copy(run.x, self.y)
        copy(run.g, self.g)
        self.walk.lowest, self.walk.idle = run.now.f, 0
        self.walk.h, self.walk.wall = self.first_step, norm(run.g) / sqrt(1.0 * run.g.size)

    def prepare(self, run: Run) -> int:
        self.walk.idle += 1
        if self.walk.idle > _PATIENCE + _PATIENCE_A_VARIABLE * run.x.size:
            return STALLED
        multiply(self.space.V, self.g, self.space.h)
        length = norm(self.space.h)
        if not length > 0:
            return NOT_DESCENT
        self.space.transposed(-1 / length, self.space.h, self.d)
        self.walk.steps = 0
        if norm(self.d) < _TINY:
            self.space.magnify(1 / _TINY)
            self.space.transposed(-1 / length, self.space.h, self.d)
            self.walk.h *= _TINY
        return RUNNING

    def place(self, run: Run) -> None:
        run.now.t = self.walk.h
        combine(self.y, self.walk.h, self.d, run.trial_x)
        for i in range(run.lower.size):
            run.trial_x[i] = min(max(run.trial_x[i], run.lower[i]), run.upper[i])

    def judge(self, run: Run) -> int:
        walk = self.walk
        scale(walk.h, self.d, self.next_g)
        has_moved = moves(self.y, self.next_g)
        if not trial_is_finite(run):
            walk.h /= 4
            return AGAIN if has_moved else NON_FINITE
        if not has_moved:
            return STALLED
        accumulate(walk.h, self.d, self.y)
        copy(run.trial_g, self.next_g)
        for i in range(run.lower.size):
            if self.y[i] < run.lower[i] or self.y[i] > run.upper[i]:
                self.next_g[i] = walk.wall * sign(self.y[i] - run.trial_x[i])
        walk.steps += 1
        if run.now.trial_f < walk.lowest - _ROUNDING * abs(walk.lowest):
            walk.lowest, walk.idle = run.now.trial_f, 0
        if dot(self.next_g, self.d) < 0:
            if walk.steps >= _HASTY:
                walk.h *= 2
            elif walk.steps % _STRIDE == 0:
                walk.h *= _GROWTH
            is_far = walk.h * norm(self.d) > FAR * max(norm(run.x), self.first_step)
            if is_far:
                return UNBOUNDED if walk.idle == 0 and walk.steps > _HASTY else STALLED
            return AGAIN
        if walk.steps == 1 and run.now.trial_f > run.now.f:
            walk.h *= 1 - _SHRINKAGE / (run.x.size + _SPARE)
        self.space.dilate(self.dilation, self.g, self.next_g)
        copy(self.next_g, self.g)
        run.now.best_was_iterate = True  # No point above one that was walked through is certified.
        return ACCEPT


class RAlgorithm(LoopSolver):
    """Shor's r-algorithm: walk along −V'Vg until f rises, then set V ← (I − dilation·ee'/e'e)V.

    Here e = Vy, and y is the change in the gradient. The walk's step grows when several are needed,
    and shrinks when the first has raised f. f need not fall at every iteration, so the result is
    the best point seen. It takes O(n²) time an iteration, and on most nonsmooth functions fewer
    evaluations than `bfgs`. It never evaluates f outside the box.

    Source: Shor and Zhurbenko (1971), with Stetsyuk's rule for the step. Ours shrinks it less
    often, and the more slowly the more variables there are.
    """

    takes_bounds: ClassVar[bool] = True
    is_same_in_python: ClassVar[bool] = True

    dilation: Real = option(0.75, "The share of V that a step removes along e.", ge=0, lt=1)
    step: Real = option(1.0, "The length of the first step.", gt=0)

    def method(self, problem: Problem, storage: Storage) -> Method:
        space, vectors = transformation(problem.n, storage), map(storage.reals, [problem.n] * 4)
        return Adaptive(self.dilation, self.step, storage.scalars(Walk), space, *vectors)

    def reals(self, n: int) -> int:
        return n * (n + 6)
