"""The trust-region loop, and its two models. Both stall at kinks, which is why they are here."""

from typing import NamedTuple, Protocol

from ..problems.interface.arithmetic import (
    Matrix,
    Vector,
    accumulate,
    combine,
    copy,
    dot,
    is_finite,
    multiply,
    norm,
    scale,
)
from ..problems.interface.kernels import kernel, part
from ..problems.interface.options import Real, option
from ..problems.interface.problem import Problem
from .cholesky import factor, forward, solve
from .driven import DrivenSolver
from .initial import FORMS, Definite, Initial, Symmetric, initial, misfit
from .line_search import FAR
from .run import Method, Run, moves, trial_is_finite
from .status import ACCEPT, REJECT, RUNNING, STALLED, UNBOUNDED
from .storage import Scalars, Storage
from .symmetric import add_square, secant_error, shifted, sr1_update

_ETA = 1e-4  # the least ratio of actual to predicted fall that Lewis and Zhang's method accepts
_NEWTON_STEPS = 100


class Model(Protocol):
    """What differs between the methods. `growth` is the region's size relative to its first."""

    def step(self, B: Matrix, g: Vector, growth: float, s: Vector) -> float:
        """Write the step to `s`, and return the fall that it predicts."""

    def rate(self, ratio: float, length: float, growth: float) -> tuple[bool, float]:
        """Given actual over predicted fall: whether to move, and a factor for the region."""

    def update(self, B: Matrix, s: Vector, y: Vector) -> None:
        """Learn from the step, whether or not it is taken."""


class Region(Scalars):
    growth: float
    predicted: float


@part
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


@part
class Ball(NamedTuple):
    """The BFGS model, minimised exactly within ‖s‖ <= Δ."""

    radius: float
    L: Matrix
    w: Vector

    def step(self, B: Matrix, g: Vector, growth: float, s: Vector) -> float:
        """Newton's method on 1/‖s‖ = 1/Δ, where (B + λI)s = −g (Moré and Sorensen 1983)."""
        L, w, radius, shift = self.L, self.w, self.radius * growth, 0.0
        scale(0.0, g, s)
        for _ in range(_NEWTON_STEPS):
            shifted(B, shift, L)
            if not factor(L, g.size, 0):  # B is positive definite, but for rounding
                shift = max(4 * shift, 1e-12 * norm(g) / radius)
                continue
            scale(-1.0, g, s)
            solve(L, 0, s)
            length = norm(s)
            if not length > radius * (1 + 1e-12):
                break
            copy(s, w)
            forward(L, w)
            shift += (length / norm(w)) ** 2 * (length / radius - 1)
        multiply(B, s, w)
        return -dot(g, s) - dot(s, w) / 2

    def rate(self, ratio: float, length: float, growth: float) -> tuple[bool, float]:
        if ratio > 0.75 and length > 0.8 * self.radius * growth:
            return True, 2.0
        return ratio > _ETA, 1.0 if ratio >= 0.1 else 0.5

    def update(self, B: Matrix, s: Vector, y: Vector) -> None:
        w = self.w
        if secant_error(B, s, y, w) and dot(s, y) > 0:
            multiply(B, s, w)
            if dot(s, w) > 0:
                add_square(w, -dot(s, w), B)
                add_square(y, dot(s, y), B)


@part
class Damped(NamedTuple):
    """The SR1 model, with ρI added to B in place of a bound on the step."""

    rho: float
    A: Matrix
    w: Vector

    def step(self, B: Matrix, g: Vector, growth: float, s: Vector) -> float:
        shifted(B, self.rho / growth, self.A)
        scale(-1.0, g, s)
        eliminate(self.A, s)
        return -dot(g, s) / 2

    def rate(self, ratio: float, length: float, growth: float) -> tuple[bool, float]:
        return ratio >= 0.5, 2.0 if ratio >= 0.5 else 0.5

    def update(self, B: Matrix, s: Vector, y: Vector) -> None:
        sr1_update(B, s, y, self.w)


@kernel
def eliminate(A: Matrix, b: Vector) -> None:
    """b ← A⁻¹b by Gaussian elimination with pivoting, since A may be indefinite. A is lost."""
    n = b.size
    for k in range(n):
        p = k
        for i in range(k, n):
            if abs(A[i, k]) > abs(A[p, k]):
                p = i
        b[k], b[p] = b[p], b[k]
        for j in range(k, n):
            A[k, j], A[p, j] = A[p, j], A[k, j]
        for i in range(k + 1, n):
            multiple = A[i, k] / A[k, k]
            accumulate(-multiple, A[k, k:], A[i, k:])
            b[i] -= multiple * b[k]
    for k in range(n - 1, -1, -1):
        b[k] = (b[k] - dot(A[k, k + 1 :], b[k + 1 :])) / A[k, k]


class TrustRegionSolver(DrivenSolver):
    b0: Symmetric = option(1.0, f"The first B: {FORMS}")

    def refusal(self, problem: Problem) -> str | None:
        return super().refusal(problem) or misfit("b0", self.b0, problem.n)

    def _loop(self, model: Model, n: int, storage: Storage) -> Method:
        B, s, y = storage.reals(n, n), storage.reals(n), storage.reals(n)
        return TrustRegion(model, initial(self.b0, n, storage), B, s, y, storage.scalars(Region))

    def reals(self, n: int) -> int:
        return n * (2 * n + 4)


class BfgsTrustRegion(TrustRegionSolver):
    """Trust-region BFGS: s minimises g's + ½s'Bs exactly within ‖s‖ <= Δ.

    With r the actual fall over the predicted one, the step is taken if r > 1e-4. Δ doubles if
    r > 0.75 and ‖s‖ > 0.8Δ, and halves if r < 0.1. Taken or not, B ← B − Bss'B/s'Bs + yy'/s'y,
    unless s'y <= 0. Each trial is an iteration, and takes O(n³) time. It stalls at kinks.

    Source: Lewis and Zhang 6.
    """

    b0: Definite = option(1.0, f"The first B: {FORMS}")
    radius: Real = option(1.0, "The first Δ.", gt=0)

    def method(self, problem: Problem, storage: Storage) -> Method:
        n = problem.n
        return self._loop(Ball(self.radius, storage.reals(n, n), storage.reals(n)), n, storage)


class Sr1TrustRegion(TrustRegionSolver):
    """Trust-region SR1: s = −(B + ρI)⁻¹g.

    If f falls by at least half of the predicted −½g's, the step is taken and ρ halves; otherwise ρ
    doubles. Taken or not, B ← B + vv'/v's, where v = y − Bs. Each trial is an iteration, and takes
    O(n³) time. It stalls at kinks.

    Source: Guo, Algorithm 4.3.4.
    """

    rho: Real = option(1.0, "The first ρ.", gt=0)

    def method(self, problem: Problem, storage: Storage) -> Method:
        n = problem.n
        return self._loop(Damped(self.rho, storage.reals(n, n), storage.reals(n)), n, storage)
