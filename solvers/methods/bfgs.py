"""BFGS with a dense inverse Hessian approximation."""

from typing import ClassVar

from ...base.options import Flag, option
from ...kernels.storage import Storage
from ..steps.descent import DescentSolver, DirectionRule
from ..steps.updates import DenseBfgsSolver, inverse_hessian


class Bfgs(DenseBfgsSolver, DescentSolver):
    """BFGS: d = −Hg, and after each step H ← (I − sy'/s'y) H (I − ys'/s'y) + ss'/s'y.

    Here s is the step and y the change in the gradient. It is the most accurate of these solvers on
    nonsmooth functions, and takes O(n²) time a step and O(n²) memory.

    Source: Lewis and Zhang 2.
    """

    is_same_in_python: ClassVar[bool] = True

    scaling: Flag = option(False, "Multiply H by s'y/y'Hy once, after the first step.")

    def rule(self, n: int, storage: Storage) -> DirectionRule:
        return inverse_hessian(self.h0, self.scaling, n, storage)
