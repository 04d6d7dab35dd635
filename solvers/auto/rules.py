"""Which stage `auto` runs next, for how long, and when it gives up.

A *negligible* change in f is a tenth of the tolerance, times the size of f.
"""

from typing import Literal, NamedTuple

from ...problems.interface import traits
from ...problems.interface.problem import Problem
from ..loop.solver import Solver
from ..methods.bfgs import Bfgs
from ..methods.lbfgs import Lbfgs
from ..methods.lbfgsb_ns import LbfgsbNs
from ..methods.smoothed_lbfgs import SmoothedLbfgs
from .walks import Momentum, Signs

FEW = 20  # variables, up to which the bundle method needs no help with kinks along the axes
SMALL, MEDIUM = 100, 500  # variables, up to which no smoothing is needed, and no momentum
DENSE = 2000  # variables, above which an iteration of BFGS costs more than it gains
REMEMBERED = 5_000_000  # numbers in the steps that a limited-memory stage keeps

BUNDLE_WORK = 2e9  # multiplications, or a second or two, that end the bundle method's first turn
NEARLY_DONE = 1e3  # negligible falls: if it promises no more, its turn is...
OVERTIME = 4  # ...this many times as long
SETTLED = 0.1  # negligible falls: a run is over when it gains less than this in a window...
WINDOW, WINDOW_SHARE = 60, 1 / 8  # ...of so many evaluations, or this share of its own if more,
LEVEL = 10  # ...or when so many trials in a row differ from the iterate by rounding alone
SMOOTH, GENTLE = 1.5, 0.1  # f seems smooth under so many evaluations an iteration, and this
PATIENCE = 10  # share of the steepest gradient. The run then gets up to so many turns at once.
FLAT = 10  # negligible falls over the run's length: a gradient this small is a certificate
SHAKES = (1e-6, 1e-4, 1e-2)  # of that length: how far a solver starts from the lowest point, after
# 0, 1 and 2 cycles in a row that gained nothing. After a third the run has stalled.

# Under constraints:
SQP = 500  # variables, above which a step of `bfgs_sqp` costs more than it gains
MARGIN = 3  # times its multiplier: the weight of a violation in the penalty function, but...
LIGHTEST, HEAVIEST = 1, 1e3  # ...within so many gradients of f for each gradient of its constraint
RAISE = 10  # the factor by which a weight rises, if the penalty's minimiser still violates it
RAISES = 6  # rounds in a row that gain nothing end the run; half as many if no weight is raised


def sqp_turn(n: int) -> int:
    """The evaluations of `bfgs_sqp`, which double with each round."""
    return 10 * n + 200


class Stage(NamedTuple):
    method: Solver | type[Signs | Momentum] | Literal["first steps", "bundle", "probes", "corners"]
    evaluations: float
    """Its turn, which doubles with each cycle. A solver goes on while its gradients halve."""


def schedule(problem: Problem) -> tuple[list[Stage], list[Stage]]:
    """The stages that are run once, and the cycle of those that then take turns."""
    n, bounded = problem.n, traits.is_bounded(problem)
    search = {"max_bisections": 50, "c1": 1e-2}  # restart near a minimiser; leap onto no plateau
    memory = search | {"memory": min(max(REMEMBERED // n, 10), 30 if bounded else 100)}
    recovery = {"recovery": n > DENSE}
    limited = LbfgsbNs.parse(memory | recovery) if bounded else Lbfgs.parse(memory)

    opening = [Stage("first steps", 30)]  # of the bundle method, which find the length of a step
    opening += [Stage(SmoothedLbfgs(), 100_000)] if problem.smoothing and n > SMALL else []
    probes, bundle = Stage("probes", 30), Stage("bundle", 10 * n + 200)
    axes = [Stage(Signs, 1000), Stage("corners", 10_000)] if n > FEW else []
    momentum = [Stage(Momentum, 4000)] if n > MEDIUM else []
    if n > DENSE:  # where a few smooth pieces meet, L-BFGS can stall (Asl), and a few cuts cannot
        return opening, [Stage(limited, 1000), Stage("bundle", 50), *axes, *momentum, probes]
    # The first run solves a smooth problem, the bundle a piecewise linear one, and BFGS the rest.
    first = Stage(limited if bounded else Bfgs.parse(search | {"scaling": True}), 2 * n + 60)
    dense = Stage(Bfgs.parse(search), 40 * n + 2000)
    return [*opening, first, probes, *axes], [bundle, *momentum, dense]
