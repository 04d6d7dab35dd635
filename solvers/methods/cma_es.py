"""CMA-ES, for objectives that give only values, which may be noisy."""

from typing import ClassVar

from ...base.options import Real, option
from ...problems.interface.problem import Problem
from ..certificate.evidence import capacity
from ..loop.engine import Engine, Observers
from ..loop.solver import Solver
from ..values.engine import SPREAD, EvolutionEngine, population

NOISE = {"noise": "The standard deviation of the noise in f near x, or 0 if none was found."}


class CmaEs(Solver):
    """CMA-ES: draw points from a normal distribution, and move and shape it towards the best.

    It uses only the order of the values, so it needs no gradient, and bears noise, rounding and
    regions of NaN. When it stalls it begins again with twice the population. Under noise the result
    is the centre of the search, and not the luckiest point. It gives no certificate, so it succeeds
    only at a `target`, or from a start whose given gradient is 0. It suits up to about 100
    variables, and never evaluates f outside the box.

    Source: Hansen's tutorial (2016), through the package `cmaes` of Nomura and Shibata.
    """

    takes_bounds: ClassVar[bool] = True
    takes_values: ClassVar[bool] = True
    records: ClassVar[dict[str, str]] = NOISE

    spread: Real = option(SPREAD, "The first deviations, as a share of each variable's size.", gt=0)

    def footprint(self, problem: Problem) -> int:
        """The package's update holds a matrix for each member of the population."""
        n = problem.n
        return 8 * n * (2 * capacity(n) + (12 + 2 * population(n)) * n)

    def engine(self, problem: Problem, observers: Observers) -> Engine:
        return EvolutionEngine(self, problem, observers, self.spread)
