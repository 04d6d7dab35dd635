"""The default solver."""

from ..problems.interface.problem import Problem
from .bfgs import Bfgs
from .engine import Engine, Observers
from .lbfgs import Lbfgs
from .solver import Solver

_DENSE_LIMIT = 2000


class Auto(Solver):
    """`bfgs` up to 2000 variables, and `lbfgs` above that."""

    def _choice(self, problem: Problem) -> Solver:
        return (Bfgs if problem.n <= _DENSE_LIMIT else Lbfgs).parse(dict(self))

    def footprint(self, problem: Problem) -> int:
        return self._choice(problem).footprint(problem)

    def engine(self, problem: Problem, observers: Observers) -> Engine:
        return self._choice(problem).engine(problem, observers)
