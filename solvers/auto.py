"""The default solver."""

from typing import ClassVar

from ..problems.interface.problem import Problem
from .bfgs import Bfgs
from .engine import Engine, Observers
from .lbfgs import Lbfgs
from .lbfgsb import LbfgsbNs
from .solver import Solver

_DENSE_LIMIT = 2000


class Auto(Solver):
    """`lbfgsb_ns` if there are bounds; otherwise `bfgs` up to 2000 variables, and `lbfgs` above."""

    takes_bounds: ClassVar[bool] = True

    def _choice(self, problem: Problem) -> Solver:
        unbounded = Bfgs if problem.n <= _DENSE_LIMIT else Lbfgs
        return (LbfgsbNs if problem._bounded else unbounded).parse(dict(self))

    def footprint(self, problem: Problem) -> int:
        return self._choice(problem).footprint(problem)

    def engine(self, problem: Problem, observers: Observers) -> Engine:
        return self._choice(problem).engine(problem, observers)
