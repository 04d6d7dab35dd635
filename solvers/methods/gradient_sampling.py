"""Gradient sampling."""

from math import ceil
from typing import NamedTuple

from ...base.arrays import Vector
from ...base.options import Real, option
from ...kernels.arithmetic import INFINITY, combine, copy, dot, norm, rescale, sqrt
from ...kernels.marks import component
from ...kernels.random import Stream, stream
from ...kernels.storage import Scalars, Storage
from ...problems.interface.problem import Problem
from ..certificate.hull import Hull, hull, hull_reals
from ..loop.loop_solver import LoopSolver
from ..loop.run import Method, Run, trial_is_finite
from ..loop.stationarity import confirm
from ..status import ACCEPT, AGAIN, REJECT, RUNNING, STALLED

_SHORTEST = 1e-6  # The search gives up once the step is below this share of ε.
# x counts as at least this long, so that a shrinking ε ends the run even at x = 0.
_SMALLEST = 1e-100


class Phase(Scalars):
    """How far an iteration has come. It draws its samples first, and then searches along d."""

    epsilon: float
    drawn: int
    t: float
    """The step length being tried; 0 while sampling."""
    shortest: float


@component
class Sampling(NamedTuple):
    radius: float
    shrink: float
    c1: float
    samples: Hull
    random: Stream
    d: Vector
    at: Phase

    def reset(self, run: Run) -> None:
        self.random.seed(run.now.seed)
        self.at.epsilon = self.radius

    def prepare(self, run: Run) -> int:
        self.samples.forget()
        copy(run.x, self.samples.x)
        copy(run.g, self.samples.g)
        self.at.drawn, self.at.t = 0, 0.0
        size = max(norm(run.x), _SMALLEST)
        return RUNNING if size + self.at.epsilon > size else STALLED

    def place(self, run: Run) -> None:
        run.now.t = t = self.at.t
        if t == 0:
            # Dropping two coordinates of a point on the sphere leaves it uniform in the ball.
            self.random.normals(self.d)
            u, v = self.random.normal(), self.random.normal()
            t = self.at.epsilon / sqrt(dot(self.d, self.d) + u * u + v * v)
        combine(run.x, t, self.d, run.trial_x)

    def judge(self, run: Run) -> int:
        at, finite = self.at, trial_is_finite(run)
        if at.t == 0:
            if finite:
                intercept = run.now.trial_f - dot(run.trial_g, run.trial_x)
                self.samples.remember(run.trial_g, 0.0, intercept)
            at.drawn += 1
            if at.drawn < self.samples.distance.size or self.aim(run):
                return AGAIN
        elif finite and run.now.trial_f < run.now.f - self.c1 * at.t * at.shortest:
            return ACCEPT
        elif at.t > _SHORTEST * at.epsilon:
            at.t /= 2
            return AGAIN
        at.epsilon *= self.shrink
        return REJECT

    def aim(self, run: Run) -> bool:
        """Point d against the samples' shortest vector, and say whether that is worth following."""
        at = self.at
        at.shortest = self.samples.aggregate(self.d)
        enough = run.limits.stationarity
        if at.epsilon <= run.hull.radius:
            run.now.stationarity = min(run.now.stationarity, at.shortest)
            if not confirm(run, self.samples, self.samples.window.kept):
                enough = 0.0
        if not max(at.epsilon, enough) < at.shortest < INFINITY:
            return False
        rescale(-1 / at.shortest, self.d)
        at.t = 1.0
        return True


class GradientSampling(LoopSolver):
    """Gradient sampling: step against the shortest vector v in the hull of sampled gradients.

    They are those at x and at random points within ε of it. The step is −t·v/‖v‖, where t is
    halved from 1 until f falls by more than c1·t·‖v‖. If ‖v‖ <= ε, or no step is found, ε shrinks.
    It converges to a Clarke stationary point with probability 1, which is not known of the
    quasi-Newton methods, but takes more than n evaluations and O(n³) time a step.

    Source: Burke, Lewis and Overton 2005.
    """

    radius: Real = option(0.1, "The first ε.", gt=0)
    shrink: Real = option(0.1, "What ε is multiplied by when it shrinks.", gt=0, lt=1)
    samples_per_variable: Real = option(2.0, "Gradients sampled a step, over n.", gt=0, le=100)
    c1: Real = option(1e-4, "The share of the predicted fall to demand.", ge=0, lt=1)

    def _samples(self, n: int) -> int:
        return ceil(self.samples_per_variable * n)

    def method(self, problem: Problem, storage: Storage) -> Method:
        n, unbounded = problem.n, storage.reals(0)
        x, g, d = storage.reals(n), storage.reals(n), storage.reals(n)
        samples = hull(x, g, unbounded, unbounded, INFINITY, self._samples(n), storage)
        at = storage.scalars(Phase)
        return Sampling(self.radius, self.shrink, self.c1, samples, stream(storage), d, at)

    def reals(self, n: int) -> int:
        return hull_reals(self._samples(n), n) + 3 * n
