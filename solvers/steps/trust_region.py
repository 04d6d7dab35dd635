"""The trust-region loop, for any model. It is here to show how such methods stall at kinks."""

from abc import abstractmethod
from typing import NamedTuple, Protocol

from ...base.arrays import Matrix, Vector
from ...base.options import option
from ...kernels.arithmetic import combine, is_finite, norm
from ...kernels.marks import component
from ...kernels.storage import Scalars, Storage
from ...problems.interface.problem import Problem
from ..loop.loop_solver import LoopSolver
from ..loop.run import Method, Run, moves, trial_is_finite
from ..status import ACCEPT, REJECT, RUNNING, STALLED, UNBOUNDED
from .initial import FORMS, Initial, Symmetric, initial, misfit
from .line_search import FAR


class Model(Protocol):
    """The quadratic model of a trust-region method. `growth` is the region's relative size."""

    def step(self, B: Matrix, g: Vector, growth: float, s: Vector) -> float:
        """Write the step to `s`, and return the fall that it predicts."""

    def rate(self, ratio: float, length: float, growth: float) -> tuple[bool, float]:
        """Given actual over predicted fall, return whether to move and a factor for the region."""

    def update(self, B: Matrix, s: Vector, y: Vector) -> None:
        """Learn from the step, whether or not it is taken."""


class Region(Scalars):
    growth: float
    predicted: float


@component
class TrustRegion(NamedTuple):
    model: Model
    B0: Initial
    B: Matrix
    s: Vector
    y: Vector
    region: Region

    def reset(self, run: Run) -> None:
        self.B0.write(self.B)
        self.region.growth = 1.0

    def prepare(self, run: Run) -> int:
        region = self.region
        while region.growth > 0:
            region.predicted = self.model.step(self.B, run.g, region.growth, self.s)
            if is_finite(region.predicted):
                return RUNNING if moves(run.x, self.s) else STALLED
            region.growth /= 2
        return STALLED

    def place(self, run: Run) -> None:
        run.now.t = 1.0
        combine(run.x, 1.0, self.s, run.trial_x)

    def judge(self, run: Run) -> int:
        region, ratio, length = self.region, 0.0, norm(self.s)
        if trial_is_finite(run):
            combine(run.trial_g, -1.0, run.g, self.y)
            self.model.update(self.B, self.s, self.y)
            if region.predicted > 0:
                ratio = (run.now.f - run.now.trial_f) / region.predicted
        accepted, change = self.model.rate(ratio, length, region.growth)
        if accepted and region.growth >= FAR and length >= FAR:
            return UNBOUNDED
        region.growth = min(region.growth * change, FAR * FAR)
        return ACCEPT if accepted else REJECT


class TrustRegionSolver(LoopSolver):
    b0: Symmetric = option(1.0, f"The first B: {FORMS}")

    def refusal(self, problem: Problem) -> str | None:
        return super().refusal(problem) or misfit("b0", self.b0, problem.n)

    @abstractmethod
    def model(self, n: int, storage: Storage) -> Model:
        """Allocate the model's state."""

    def method(self, problem: Problem, storage: Storage) -> Method:
        n, model = problem.n, self.model(problem.n, storage)
        B, s, y = storage.reals(n, n), storage.reals(n), storage.reals(n)
        return TrustRegion(model, initial(self.b0, n, storage), B, s, y, storage.scalars(Region))

    def reals(self, n: int) -> int:
        return n * (2 * n + 4)
