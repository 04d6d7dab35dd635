"""Steepest descent."""

from ...kernels.storage import Storage
from ..steps.descent import DescentSolver, DirectionRule, Steepest


class Gradient(DescentSolver):
    """Steepest descent with a line search: d = −g.

    On a nonsmooth function it can converge to a point that is not stationary.

    Source: Asl, chapter 2.
    """

    def rule(self, n: int, storage: Storage) -> DirectionRule:
        return Steepest()

    def reals(self, n: int) -> int:
        return n
