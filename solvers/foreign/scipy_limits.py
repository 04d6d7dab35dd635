"""What each method of scipy calls its limits, and the codes by which it says that it met one."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ...base.status import Status
from ..loop.solver import DEFAULT_EVALUATIONS, Stop

_LARGEST = 2**31 - 1  # Some methods keep their limits in a C int.


class Limits(NamedTuple):
    """How one method of scipy is given its limits, and how it reports having met them."""

    iterations: str | None
    """The name of the option that limits iterations, if the method has one."""
    out_of_iterations: int | None
    """The `status` of its result when it has run out of them."""
    evaluations: str | None = None
    out_of_evaluations: int | None = None

    def options(self, stop: Stop) -> dict[str, int]:
        """The options that let the method use the whole budget of `stop`.

        The evaluator enforces `max_evaluations`, and does not count a repeated point as scipy does.
        So the method's own limit lies well beyond that, and only ends a run that repeats itself.
        """
        iterations, evaluations = stop.budget()
        ample = 2 * max(evaluations, DEFAULT_EVALUATIONS)
        if stop.max_iterations is None:
            iterations = ample
        limits = {self.iterations: iterations, self.evaluations: ample}
        return {name: min(limit, _LARGEST) for name, limit in limits.items() if name}

    def reached(self, answer: Mapping[str, Any], options: Mapping[str, Any]) -> Status | None:
        """The limit, if any, that ended a run which had these `options` and gave this `answer`."""
        # scipy gives no status if the bounds fix every variable.
        if (code := answer.get("status")) is None:
            return None
        if code == self.out_of_iterations == self.out_of_evaluations:
            is_iterations = answer["nit"] >= options["maxiter"]
            return Status.max_iterations if is_iterations else Status.max_evaluations
        if code == self.out_of_iterations:
            return Status.max_iterations
        return Status.max_evaluations if code == self.out_of_evaluations else None


LIMITS = {
    "Nelder-Mead": Limits("maxiter", 2, "maxfev", 1),
    "Powell": Limits("maxiter", 2, "maxfev", 1),
    "CG": Limits("maxiter", 1),
    "BFGS": Limits("maxiter", 1),
    "Newton-CG": Limits("maxiter", 1),
    "L-BFGS-B": Limits("maxiter", 1, "maxfun", 1),
    "TNC": Limits(None, None, "maxfun", 3),
    "COBYLA": Limits(None, 20, "maxiter", 3),
    "COBYQA": Limits("maxiter", 6, "maxfev", 5),
    "SLSQP": Limits("maxiter", 9),
    "trust-constr": Limits("maxiter", 0),
}
