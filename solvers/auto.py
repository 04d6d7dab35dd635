"""The default solver: which solvers to run, and in what order."""

from typing import ClassVar

from ..problems.interface.problem import Problem
from .bfgs import Bfgs
from .engine import Engine, Observers
from .lbfgs import Lbfgs
from .lbfgsb import LbfgsbNs
from .probing import Probing
from .relay import Leg, Plan, RelayEngine
from .rprop import Rprop
from .smoothed import SmoothedLbfgs
from .solver import Solver

_SMALL = 100  # variables, up to which a certificate can be had however many kinks meet
_DENSE = 2000  # variables, above which an iteration of BFGS costs more than it gains
_REMEMBERED = 5_000_000  # numbers in the steps that a limited-memory leg keeps
_SEARCH = {"max_bisections": 50}  # a restart near a minimiser needs a very short first step
_PATIENCE = 200
_SIGNS = Leg(Rprop(), _PATIENCE // 2, 2000, spare=True)
"""It comes after the others, since it ends exactly on kinks, where they jam."""


class Auto(Solver):
    """Quasi-Newton runs in turn, each from the lowest point so far, until one has a certificate.

    It uses `bfgs` up to 2000 variables, `lbfgs` with a long memory above that, and `lbfgsb_ns` if
    there are bounds, first with scaling and then without. Above 100 variables, steps by the signs
    of the gradient come between, for kinks along the axes. If the problem offers a smoothing,
    `smoothed_lbfgs` goes first, or up to 100 variables when the others have failed.

    When runs get stuck, as from a start on a kink, the next ones start from random points nearby.
    Four in a row that gain nothing end it as `stalled`. A certificate ends it once f has settled.

    Source: ours.
    """

    takes_bounds: ClassVar[bool] = True

    def plan(self, problem: Problem) -> Plan:
        """The legs for this problem's size, bounds and structure."""
        n, smoothed = problem.n, Leg(SmoothedLbfgs(), 10 * _PATIENCE, spare=True)
        if problem.smoothing and problem._tracker:
            return Plan([smoothed], [])  # the others would pay in full for every evaluation
        opening, cycle = (
            _limited(n, problem._bounded) if problem._bounded or n > _DENSE else _dense(n)
        )
        offered = [smoothed] if problem.smoothing else []
        if n > _SMALL:
            return Plan([*offered, *opening, _SIGNS], cycle)
        probe = [Leg(Probing(), 0, spare=True)] if self.stationarity_tol else []
        return Plan([*opening, *probe, *cycle, *probe, *offered], [*cycle, *probe])

    def footprint(self, problem: Problem) -> int:
        opening, cycle = self.plan(problem)
        return max(leg.solver.footprint(problem) for leg in (*opening, *cycle)) + 8 * 3 * problem.n

    def engine(self, problem: Problem, observers: Observers) -> Engine:
        return RelayEngine(self, self.plan(problem), problem, observers)


def _dense(n: int) -> Plan:
    """Scaling helps from afar. A restart is near a kink, where it would make H far too small."""
    scaled, plain = (Leg(Bfgs.parse(_SEARCH | {"scaling": s}), 2 * n + 50) for s in (True, False))
    return Plan([scaled], [plain])


def _limited(n: int, bounded: bool) -> Plan:
    """Scaled steps are cheap but creep along a kink, and unscaled ones get past it (Asl, ch. 3)."""

    def leg(scaling: bool, memory: int, evaluations: float) -> Leg:
        options = _SEARCH | {"scaling": scaling, "memory": memory}
        return Leg((LbfgsbNs if bounded else Lbfgs).parse(options), _PATIENCE, evaluations)

    if n <= _SMALL:  # with a memory of several times n, the method is nearly the dense one
        return Plan([leg(True, 20, 200 + 10 * n)], [leg(False, min(100, 4 * n + 20), float("inf"))])
    # With bounds, an iteration's cost grows with the cube of the memory.
    memory = min(max(_REMEMBERED // n, 10), 30 if bounded else 100)
    plain = leg(False, memory, 1000)
    return Plan([leg(True, memory, 1000), plain], [leg(True, memory, 3000), plain, _SIGNS])
