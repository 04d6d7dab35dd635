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
from ..methods.r_algorithm import RAlgorithm
from ..methods.smoothed_lbfgs import SmoothedLbfgs
from .trials import FEW, KinkedAlongAxes, PiecewiseLinear, Smooth, Trial
from .walks import Momentum, Signs

# A smoothing is used above SMALL variables. Above MEDIUM, momentum replaces the r-algorithm.
SMALL, MEDIUM = 100, 500
DENSE = 2000  # Above this many variables, an iteration of BFGS costs more than it gains.
REMEMBERED = 5_000_000  # A limited-memory stage keeps about this many numbers in its steps.

BUNDLE_WORK = 2e9  # This many multiplications, a second or two, end the bundle method's first turn.
OVERTIME = 4  # When it is nearly done, its turn is this many times as long.
# A stage has settled when a window of evaluations gains fewer negligible falls than this.
SETTLED = 0.1
ASTRAY = 100  # It has not while its iterate is this many negligible falls above its lowest point.
# A window has WINDOW evaluations, or WINDOW_SHARE of the stage's own so far if that is more.
WINDOW, WINDOW_SHARE = 60, 1 / 8
# A stage also ends when this many trials in a row differ from the iterate by rounding alone.
LEVEL = 10
# f seems smooth if an iteration takes under SMOOTH evaluations, and the gradient has fallen below
# the share GENTLE of the steepest one.
SMOOTH, GENTLE = 1.5, 0.1
# A gradient is a certificate if it would gain at most this many negligible falls over the whole
# distance that the run has come.
FLAT = 10
# A solver starts this far from the lowest point, as a share of that distance, after 0, 1 and 2
# cycles in a row that gained nothing. After a third, the run has stalled.
SHAKES = (1e-6, 1e-4, 1e-2)

# The remaining numbers apply under constraints.
SQP = 500  # Above this many variables, a step of `bfgs_sqp` costs more than it gains.
MARGIN = 3  # In the penalty function, a violation first weighs this many times its multiplier.
# That weight is kept between these multiples of the slope of f over the constraint's slope.
LIGHTEST, HEAVIEST = 1, 1e3
# A weight rises by this factor if the penalty's minimiser still violates its constraint.
RAISE = 10
# This many rounds in a row that gain nothing end the run. A round counts double if its violations
# were already negligible.
RAISES = 6


def sqp_turn(n: int) -> int:
    """How many evaluations `bfgs_sqp` gets in the first round. They double with each round."""
    return 10 * n + 200


class Stage(NamedTuple):
    """A method, and the length of its turn."""

    method: Solver | type[Signs | Momentum] | Literal["first steps", "bundle", "probes", "corners"]
    evaluations: float
    """The length of the first turn, which doubles with each cycle.

    A solver may overrun it for as long as its gradients keep halving.
    """
    trial: type[Trial] | None = None
    """What ends the turn early, if the function is not of the method's kind."""
    patience: float = 10
    """While f seems smooth, a solver may take up to this many turns at once."""


def schedule(problem: Problem) -> tuple[list[Stage], list[Stage]]:
    """The stages that are run once, and the cycle of those that then take turns."""
    n, bounded = problem.n, traits.is_bounded(problem)
    # The many bisections let a stage restart near a minimiser, and the large c1 keeps it from
    # leaping onto a plateau.
    search = {"max_bisections": 50, "c1": 1e-2}
    memory = search | {"memory": min(max(REMEMBERED // n, 10), 30 if bounded else 100)}
    limited = LbfgsbNs.parse(memory | {"recovery": n > DENSE}) if bounded else Lbfgs.parse(memory)

    # A few steps of the bundle method find how long a step should be.
    opening = [Stage("first steps", 30)]
    opening += [Stage(SmoothedLbfgs(), 100_000)] if problem.smoothing and n > SMALL else []
    probes, bundle, corners = Stage("probes", 30), 10 * n + 200, Stage("corners", 10_000)
    momentum = [Stage(Momentum, 4000)] if n > MEDIUM else []
    if n > DENSE:  # Where a few smooth pieces meet, L-BFGS can stall (Asl), but a few cuts do not.
        axes = Stage(Signs, 1000), corners
        return opening, [Stage(limited, 1000), Stage("bundle", 50), *axes, *momentum, probes]

    first = limited if bounded else Bfgs.parse(search | {"scaling": True})
    opening += [
        Stage(first.model_copy(update={"line_search": "fitted"}), 2 * n + 60, Smooth),
        Stage("bundle", bundle, PiecewiseLinear),
        *([Stage(Signs, 1000, KinkedAlongAxes), corners] if n > FEW else []),
        probes,
        *([] if momentum else [Stage(RAlgorithm(step=0.03), 10 * n + 250, patience=1)]),
    ]
    return opening, [Stage("bundle", bundle), *momentum, Stage(Bfgs.parse(search), 40 * n + 2000)]
