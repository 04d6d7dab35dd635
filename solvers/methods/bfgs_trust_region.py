"""BFGS in a trust region."""

from typing import NamedTuple

from ...base.arrays import Matrix, Vector
from ...base.options import Real, option
from ...kernels.arithmetic import copy, dot, multiply, norm, scale
from ...kernels.cholesky import factor, forward, solve
from ...kernels.marks import component
from ...kernels.storage import Storage
from ...kernels.symmetric import add_square, shifted
from ..steps.initial import FORMS, Definite
from ..steps.trust_region import Model, TrustRegionSolver
from ..steps.updates import secant_error

# Lewis and Zhang accept a step if the actual fall is above this share of the predicted one.
_ETA = 1e-4
_NEWTON_STEPS = 100


@component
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
            # B is positive definite, so only rounding can make this fail.
            if not factor(L, g.size, 0):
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


class BfgsTrustRegion(TrustRegionSolver):
    """Trust-region BFGS: s minimises g's + ½s'Bs exactly within ‖s‖ <= Δ.

    With r the actual fall over the predicted one, the step is taken if r > 1e-4. Δ doubles if
    r > 0.75 and ‖s‖ > 0.8Δ, and halves if r < 0.1. Taken or not, B ← B − Bss'B/s'Bs + yy'/s'y,
    unless s'y <= 0. Each trial is an iteration, and takes O(n³) time. It stalls at kinks.

    Source: Lewis and Zhang 6.
    """

    b0: Definite = option(1.0, f"The first B: {FORMS}")
    radius: Real = option(1.0, "The first Δ.", gt=0)

    def model(self, n: int, storage: Storage) -> Model:
        return Ball(self.radius, storage.reals(n, n), storage.reals(n))
