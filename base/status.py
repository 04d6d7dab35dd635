"""How a run can end. The codes are written to stores, and never change meaning."""

from enum import IntEnum

from .public import public


@public
class Status(IntEnum):
    """Why a run ended, or why a cell of a sweep has no run.

    A status is an integer that prints as its name. The numbers are not scipy's, so test
    ``success`` or compare with a member.

    - A solver succeeds as ``stationary`` or ``target``.
    - It gives up as ``unbounded``, ``line_search_failed``, ``not_descent``, ``stalled``,
      ``non_finite`` or ``infeasible``.
    - A limit ends a run as ``max_iterations``, ``max_evaluations`` or ``time_limit``.
    - In a sweep, a function or a program that ends well is ``finished``, and a run that fails is
      ``error`` or ``crashed``. A cell with no run is ``pending`` or ``skipped``.

    Examples
    --------
    >>> import wolfepack as wp
    >>> result = wp.minimize(wp.problem("rosenbrock"), options={"max_evaluations": 3})
    >>> result.status == wp.Status.max_evaluations
    True
    >>> print(result.status, result.status.success)
    max_evaluations False
    >>> result.status.advice
    'Raise max_evaluations to go on.'
    """

    pending = 0
    skipped = 1
    stationary = 2
    target = 3
    unbounded = 4
    line_search_failed = 5
    not_descent = 6
    stalled = 7
    max_iterations = 8
    max_evaluations = 9
    time_limit = 10
    non_finite = 11
    error = 12
    crashed = 13
    finished = 14
    infeasible = 15

    def __str__(self) -> str:
        return self.name

    def __format__(self, spec: str) -> str:
        return format(int(self), spec) if spec else self.name

    @property
    def success(self) -> bool:
        """Whether a solver has succeeded, which is so for ``stationary`` and ``target`` alone."""
        return self in (Status.stationary, Status.target)

    @property
    def advice(self) -> str:
        """A sentence or two on what the status means, or on what to do next."""
        return _ADVICE[self]


_ADVICE = {
    Status.pending: "The run has not been made yet.",
    Status.skipped: "No table asks for this run, or the solver cannot take the problem.",
    Status.stationary: "A convex combination of nearby gradients is almost 0.",
    Status.target: "f reached the target.",
    Status.unbounded: "f seems to fall without limit along the search direction.",
    Status.line_search_failed: (
        "No step met the line search's conditions. Near a minimiser this is how rounding ends a "
        "run; if stationarity is large, check the gradient or start elsewhere."
    ),
    Status.not_descent: (
        "The direction does not lead downhill, usually because of rounding near a minimiser."
    ),
    Status.stalled: "f has stopped falling, with no certificate of stationarity.",
    Status.max_iterations: "Raise max_iterations to go on.",
    Status.max_evaluations: "Raise max_evaluations to go on.",
    Status.time_limit: "Raise max_seconds to go on.",
    Status.non_finite: "f or its gradient is NaN or infinite at a point that cannot be avoided.",
    Status.error: "The run raised an exception, or its program failed. `wolfepack logs` shows it.",
    Status.crashed: "The run killed its process. `wolfepack logs` shows how.",
    Status.finished: "The task ended well, and gave its outputs.",
    Status.infeasible: "No point was found that meets the constraints; x is the least violated.",
}
