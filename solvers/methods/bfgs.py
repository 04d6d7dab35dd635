"""BFGS with a dense inverse Hessian approximation."""

from typing import Any, ClassVar

from ...base.arrays import Vector
from ...base.options import Flag, option
from ...kernels.storage import Storage
from ...kernels.symmetric import spectrum
from ..steps.descent import DescentSolver, DirectionRule
from ..steps.initial import WithH0
from ..steps.updates import SPECTRUM, inverse_hessian


class Bfgs(WithH0, DescentSolver):
    """BFGS: d = −Hg, and after each step H ← (I − sy'/s'y) H (I − ys'/s'y) + ss'/s'y.

    Here s is the step and y the change in the gradient. It is the most accurate of these solvers on
    nonsmooth functions, and takes O(n²) time a step and O(n²) memory.

    Source: Lewis and Zhang 2.
    """

    is_same_in_python: ClassVar[bool] = True
    records: ClassVar[dict[str, str]] = SPECTRUM

    scaling: Flag = option(False, "Multiply H by s'y/y'Hy once, after the first step.")

    def rule(self, n: int, storage: Storage) -> DirectionRule:
        return inverse_hessian(self.h0, self.scaling, n, storage)

    def reals(self, n: int) -> int:
        return n * (n + 5)

    def recorded(self, name: str, method: Any) -> Vector:
        return spectrum(method.rule.H)

    def inverse_hessian(self, method: Any) -> Any:
        return method.rule.H
