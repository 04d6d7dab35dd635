"""Statuses and verdicts as plain integers, which is how kernels need them."""

from ..base.status import Status

RUNNING = int(Status.pending)
STATIONARY = int(Status.stationary)
TARGET = int(Status.target)
UNBOUNDED = int(Status.unbounded)
LINE_SEARCH_FAILED = int(Status.line_search_failed)
NOT_DESCENT = int(Status.not_descent)
STALLED = int(Status.stalled)
MAX_ITERATIONS = int(Status.max_iterations)
MAX_EVALUATIONS = int(Status.max_evaluations)
TIME_LIMIT = int(Status.time_limit)
NON_FINITE = int(Status.non_finite)

# A method's verdict on a trial point is one of these, or a status that ends the run.
ACCEPT = -1
"""Move to the trial point. The iteration is over."""
REJECT = -2
"""Stay at the iterate. The iteration is over."""
AGAIN = -3
"""Try another point in the same iteration."""
