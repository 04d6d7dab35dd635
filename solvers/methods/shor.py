"""Shor's r-algorithm, which dilates space along the difference of successive gradients."""

from typing import Any, ClassVar, NamedTuple

from ...base.arrays import Vector
from ...base.options import Real, option
from ...kernels.arithmetic import dot, norm, sqrt
from ...kernels.marks import component
from ...kernels.storage import Storage
from ...kernels.symmetric import identity, spectrum
from ..loop.run import Run
from ..steps.descent import DescentSolver, DirectionRule
from ..steps.dilation import Transformation, transformation
from ..steps.updates import SPECTRUM

_MARGIN = 2.0**-20


@component
class Dilated(NamedTuple):
    """The direction rule d = −V'Vg."""

    dilation: float
    space: Transformation

    def reset(self) -> None:
        identity(self.space.V)

    def direction(self, run: Run, d: Vector) -> float:
        self.space.descend(run.g, d)
        return dot(run.g, d)

    def update(self, run: Run, t: float, d: Vector) -> None:
        self.space.dilate(self.dilation, run.g, run.trial_g)
        # V only shrinks, so t only grows, until rounding would hide the first trial's effect.
        f, size = abs(run.now.f), norm(run.x)
        if t > 1 and (f - _MARGIN * dot(run.g, d) == f or size + _MARGIN * norm(d) == size):
            self.space.magnify(sqrt(t))


class Shor(DescentSolver):
    """Shor's r-algorithm: d = −V'Vg, and after each step V ← (I − dilation·ee'/e'e)V.

    Here e = Vy, and y is the change in the gradient. H = V'V does not meet the secant equation, so
    the method is slower than `bfgs` on smooth functions. It takes O(n²) time a step. When V has
    shrunk so far that rounding would soon hide the step d, it is scaled up.

    Source: Guo, Algorithm 4.6.2.
    """

    records: ClassVar[dict[str, str]] = SPECTRUM

    dilation: Real = option(2 / 3, "The share of V that a step removes along e.", ge=0, lt=1)

    def rule(self, n: int, storage: Storage) -> DirectionRule:
        return Dilated(self.dilation, transformation(n, storage))

    def reals(self, n: int) -> int:
        return n * (n + 3)

    def recorded(self, name: str, method: Any) -> Vector:
        V = method.rule.space.V
        return spectrum(V.T @ V)
