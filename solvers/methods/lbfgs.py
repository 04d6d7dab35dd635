"""Limited-memory BFGS."""

from typing import Any, ClassVar

from ...base.arrays import Matrix
from ...base.options import Flag, Whole, option
from ...kernels.storage import Storage
from ...kernels.stripes import is_long
from ..steps.descent import DescentSolver, DirectionRule
from ..steps.two_loop import long_pairs, recent_pairs


class Lbfgs(DescentSolver):
    """L-BFGS: d = −Hg, where H is γI after BFGS updates with the last `memory` steps.

    It takes O(memory·n) time a step and as much space. On nonsmooth functions it is far less
    accurate than `bfgs`, and with `scaling` it can converge to a point that is not stationary.

    Source: Asl, chapter 3.
    """

    is_same_in_python: ClassVar[bool] = True

    memory: Whole = option(10, "How many steps to remember.", ge=1)
    scaling: Flag = option(True, "Take γ = s'y/y'y from the latest step; otherwise γ = 1.")

    def rule(self, n: int, storage: Storage) -> DirectionRule:
        pairs = recent_pairs(self.memory, n, self.scaling, storage)
        return long_pairs(pairs, storage) if is_long(n) else pairs

    def reals(self, n: int) -> int:
        return (2 * self.memory + 1) * n

    def pairs(self) -> int:
        return self.memory

    def changes(self, method: Any) -> Matrix:
        Y: Matrix = method.rule.pairs.Y
        return Y

    def inverse_hessian(self, method: Any) -> Any:
        # This imports scipy.sparse, which a sweep does not need.
        from ..steps.inverse import LimitedInverse

        pairs = getattr(method.rule, "pairs", method.rule)
        rows = [pairs.slot(age) for age in range(pairs.ring.kept)]
        return LimitedInverse(pairs.S, pairs.Y, rows, self.scaling)
