"""L-BFGS on a smoothing of f, while the smoothing is taken away.

The loop sees only f itself, so the best point, the target, the history and the certificate are
all the nonsmooth function's. The smoothed values go to a second view of the run, on which an
ordinary method works.
"""

from functools import lru_cache
from io import BufferedIOBase
from typing import ClassVar, NamedTuple

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.errors import InputError, located
from ...base.options import Real, Whole, option
from ...base.status import Status
from ...kernels.arithmetic import clock, copy, is_finite, norm
from ...kernels.marks import component
from ...kernels.storage import Scalars, Storage
from ...problems.interface import traits
from ...problems.interface.evaluation import evaluate
from ...problems.interface.problem import Problem
from ..loop.engine import Engine, Observers
from ..loop.loop_solver import LoopEngine, LoopSolver
from ..loop.run import Method, Progress, Run, all_finite, trial_is_finite
from ..status import ACCEPT, AGAIN, NON_FINITE, REJECT, RUNNING, STALLED, UNBOUNDED
from .lbfgs import Lbfgs
from .lbfgsb_ns import LbfgsbNs

_FIRST_BIAS = 0.1  # The bias |f − f_mu| is at first this share of the scale of f at the start.
# The bias is first measured with mu at this share of that scale, where it is still proportional to
# mu.
_PROBE = 1e-8
# A smoothing that has not met f when mu is down to this share of that scale never will.
_LEAST_MU = 1e-30
# A stage is over when a window of iterations gains no more than this share of the bias.
_SETTLED = 0.02
# A window has _WINDOW iterations, or _WINDOW_SHARE of all so far if that is more.
_WINDOW, _WINDOW_SHARE = 5, 0.1
# mu shrinks by the first factor, or by the second after a stage of a single window.
_GENTLE, _BOLD = 0.3, 0.1


class Stage(Scalars):
    """The progress of the stage with the present mu."""

    mu: float
    scale: float
    opening: bool
    """Whether the iterate is being evaluated again, with a new mu."""
    windows: int
    due: int
    """The iteration at which the present window closes."""
    f: float
    """The smoothed value when the present window opened."""


@component
class Continuation(NamedTuple):
    """Runs `inner` on the smoothed function, and lowers mu whenever that has settled."""

    inner: Method
    tolerance: float
    stage: Stage
    smooth: Run
    """The same points as the run's, with the smoothed function's values and gradients."""

    def reset(self, run: Run) -> None:
        stage, size = self.stage, abs(run.now.f)
        reach = norm(run.g) * max(1.0, norm(run.x))
        stage.scale = size if 0 < size < reach else reach
        stage.mu, stage.opening = _PROBE * stage.scale, True
        self.inner.reset(self.smooth)

    def prepare(self, run: Run) -> int:
        stage = self.stage
        if stage.opening:
            return RUNNING if stage.mu > 0 else STALLED
        if run.now.iterations >= stage.due:
            if stage.f - self.smooth.now.f <= _SETTLED * abs(run.now.f - self.smooth.now.f):
                return self.close_stage(run)
            self.open_window(run)
        self.smooth.now.iterations = run.now.iterations
        if self.inner.prepare(self.smooth) != RUNNING:
            return self.close_stage(run)
        return RUNNING

    def place(self, run: Run) -> None:
        if self.stage.opening:
            run.now.t = 0.0
            copy(run.x, run.trial_x)
        else:
            self.inner.place(self.smooth)
            run.now.t = self.smooth.now.t

    def judge(self, run: Run) -> int:
        if self.stage.opening:
            return self.open_stage(run)
        if not trial_is_finite(run):
            self.smooth.now.trial_f = np.nan
        verdict = self.inner.judge(self.smooth)
        if verdict == ACCEPT:
            self.take_trial()
        elif verdict >= 0 and verdict != UNBOUNDED:
            self.inner.reset(self.smooth)
            return REJECT if self.close_stage(run) == RUNNING else STALLED
        return verdict

    def take_trial(self) -> None:
        self.smooth.now.f = self.smooth.now.trial_f
        copy(self.smooth.trial_g, self.smooth.g)

    def open_window(self, run: Run) -> None:
        stage, done = self.stage, run.now.iterations
        stage.f, stage.due = self.smooth.now.f, done + max(_WINDOW, int(_WINDOW_SHARE * done))
        stage.windows += 1

    def open_stage(self, run: Run) -> int:
        """Take in the iterate's value under the new mu. The remembered steps stay useful."""
        stage = self.stage
        if not (is_finite(self.smooth.now.trial_f) and all_finite(self.smooth.trial_g)):
            return NON_FINITE
        self.take_trial()
        # The units of mu are unknown, so the first mu is chosen by the bias that it gives.
        excess = abs(run.now.f - self.smooth.now.f) / (_FIRST_BIAS * stage.scale)
        if run.now.evaluations == 2 + (run.now.probed == 2):
            stage.mu /= max(excess, _PROBE / _FIRST_BIAS)
            return AGAIN
        if run.now.iterations == 0 and excess > 2 and stage.mu > _LEAST_MU * stage.scale:
            stage.mu /= excess
            return AGAIN
        stage.opening, stage.windows = False, 0
        self.open_window(run)
        return AGAIN if self.prepare(run) == RUNNING else STALLED

    def close_stage(self, run: Run) -> int:
        stage = self.stage
        enough = self.tolerance * max(abs(run.now.f), min(1.0, stage.scale))
        if abs(run.now.f - self.smooth.now.f) <= enough or stage.mu <= _LEAST_MU * stage.scale:
            return STALLED
        stage.mu *= _BOLD if stage.windows == 1 else _GENTLE
        stage.opening = True
        return RUNNING


class SmoothedLbfgs(LoopSolver):
    """L-BFGS on the problem's smoothing f_mu, in stages with ever smaller mu.

    The bias |f − f_mu| at the iterate sets the schedule. It starts at a tenth of the size of f. A
    stage ends when f_mu falls by little compared with the bias, and the next one starts from its
    point and its remembered steps. An evaluation computes both f and f_mu at one point, and the
    result, the target, the history and the certificate all refer to f. With bounds it is L-BFGS-B.

    Source: ours, from Asl's conclusion that L-BFGS should be applied to a smoothed function.
    """

    is_same_in_python: ClassVar[bool] = True
    takes_bounds: ClassVar[bool] = True

    memory: Whole = option(20, "How many steps to remember.", ge=1)
    smoothing_tol: Real = option(
        1e-8, "The last stage is the first whose bias is this small, relative to f.", ge=0
    )

    def refusal(self, problem: Problem) -> str | None:
        if problem.smoothing is None:
            return "the problem offers no smoothing; give Problem a smoothing, or use auto"
        return super().refusal(problem)

    def method(self, problem: Problem, storage: Storage) -> Method:
        """The method for one stage. On a smooth function a loose search saves evaluations."""
        options = {"memory": self.memory, "c2": 0.9}
        if problem.bounds:
            return LbfgsbNs.parse(options | {"recovery": False}).method(problem, storage)
        return Lbfgs.parse(options).method(problem, storage)

    def reals(self, n: int) -> int:
        return (2 * self.memory + 4) * n

    def footprint(self, problem: Problem) -> int:
        tracker = traits.tracker(problem)
        return super().footprint(problem) + (tracker().footprint if tracker else 0)

    def engine(self, problem: Problem, observers: Observers) -> Engine:
        kind = TrackingEngine if traits.tracker(problem) else SmoothedEngine
        return kind(self, problem, observers)


class SmoothedEngine(LoopEngine):
    """Evaluates f for the loop and its smoothing for the method, from Python."""

    method: Continuation
    _solver: SmoothedLbfgs
    _is_plain = False

    def __init__(self, solver: SmoothedLbfgs, problem: Problem, observers: Observers) -> None:
        super().__init__(solver, problem, observers, Storage())
        assert problem.smoothing
        self._smoothing = lru_cache(1)(problem.smoothing)

    def _method(self, problem: Problem) -> Method:
        storage = self._storage
        g, trial_g = storage.reals(problem.n), storage.reals(problem.n)
        smooth = self.run._replace(now=storage.scalars(Progress), g=g, trial_g=trial_g)
        tolerance, stage = self._solver.smoothing_tol, storage.scalars(Stage)
        return Continuation(super()._method(problem), tolerance, stage, smooth)

    def _evaluate(self) -> float:
        f, smooth = super()._evaluate(), self.method.smooth
        if self.run.now.evaluations:  # The first mu is not known until f has been evaluated once.
            mu = float(self.method.stage.mu)
            with located(f"smoothing({mu:.3g})"):
                if not callable(smoothed := self._smoothing(mu)):
                    raise InputError(f"should be a function of x, not {type(smoothed).__name__}.")
                smooth.now.trial_f = evaluate(smoothed, smooth.trial_x, smooth.trial_g)
        return f


class TrackingEngine(SmoothedEngine):
    """Estimates f and its smoothing by the problem's `Tracker`, but reports f from `fun` itself.

    Estimated gradients certify nothing, so the hull is not used.
    """

    def __init__(self, solver: SmoothedLbfgs, problem: Problem, observers: Observers) -> None:
        super().__init__(solver.model_copy(update={"stationarity_tol": 0.0}), problem, observers)
        tracker = traits.tracker(problem)
        assert tracker
        self._tracker, self._confirmed = tracker(), False

    def _evaluate(self) -> float:
        run, smooth = self.run, self.method.smooth
        if not run.now.evaluations:
            return super()._evaluate()
        estimates = self._tracker(run.trial_x, float(self.method.stage.mu))
        (f, run.trial_g[:]), (smooth.now.trial_f, smooth.trial_g[:]) = estimates
        return evaluate(self._fun, run.trial_x, run.trial_g) if f <= run.limits.target else f

    def begin(self, starts: Matrix, seeds: Vector) -> None:
        super().begin(starts, seeds)
        self._tracker.reset()
        self._confirmed = False

    def advance(self, seconds: float) -> int:
        if ended := super().advance(seconds):
            self._confirm()
        return ended

    def halt(self, status: Status) -> None:
        super().halt(status)
        self._confirm()

    def _confirm(self) -> None:
        """Replace the estimate of f at the end of the run by its true value."""
        if not self._confirmed and self.results["evaluations"][0] > 1:
            began, row, run = clock(), self.results[0], self.run
            row["f"] = evaluate(self._fun, run.x, run.g)
            if run.now.trial_f < row["f"]:  # The lowest estimate may have been far too low.
                f = evaluate(self._fun, run.trial_x, run.trial_g)
                if f < row["f"]:
                    row["f"], run.x[:], run.g[:] = f, run.trial_x, run.trial_g
            row["stationarity"] = np.linalg.norm(run.g)
            row["seconds"] += clock() - began
            self._confirmed = True

    def save(self, file: BufferedIOBase) -> bool:
        if saved := super().save(file):
            self._storage.save(self._tracker.state, file)
        return saved

    def load(self, file: BufferedIOBase) -> None:
        super().load(file)
        self._storage.load(self._tracker.state, file)
