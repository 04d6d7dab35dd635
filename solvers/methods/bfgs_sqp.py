"""BFGS-SQP, for general constraints."""

from typing import ClassVar

from ...base.options import option
from ...base.status import Status
from ...problems.interface.problem import Problem
from ..constrained.certificate import constrained_footprint
from ..constrained.engine import Constrained, ConstrainedEngine
from ..constrained.sqp import SqpSteps, first_length
from ..loop.engine import Engine, Observers


class BfgsSqp(Constrained):
    """BFGS on the penalty μf + v, where v sums the violations, with steps from quadratic programs.

    The direction minimises μg′d + d′H⁻¹d/2 plus the violation of the constraints' tangent planes,
    within the bounds. If it would remove under a tenth of v, μ is multiplied by 0.9, up to ten
    times, until it gains a tenth of what the direction for μ = 0 does. The search is weak Wolfe.
    Neither f nor the constraints need be smooth. It takes O(n²) space, and O(n³) time a step.

    Unlike in the paper, each violation is priced by the first gradients, so that units do not
    matter, and a tangent plane that the iterate satisfies is never crossed.

    Source: Curtis, Mitchell and Overton 2017.
    """

    takes_bounds: ClassVar[bool] = True
    takes_constraints: ClassVar[bool] = True
    records: ClassVar[dict[str, str]] = {"multipliers": "One for each value of the constraints."}

    lagrangian: bool = option(
        True,
        "Update H by the Lagrangian's gradients, and weigh the search by the multipliers (Powell "
        "1978), which is far faster where constraints are smooth. A step should then remove half "
        "of v, or else μ is halved. The paper uses the penalty's gradients.",
    )

    def footprint(self, problem: Problem) -> int:
        return constrained_footprint(self, problem, dense=True)

    def engine(self, problem: Problem, observers: Observers) -> Engine:
        return SqpEngine(self, problem, observers)


class SqpEngine(ConstrainedEngine):
    _stop: BfgsSqp

    def _initialise(self) -> None:
        first = self.seen.first
        self.state = SqpSteps(first, first_length(first), self._stop.lagrangian)

    def _step(self) -> Status | None:
        return self.sqp_step(self.state)
