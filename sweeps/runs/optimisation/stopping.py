"""Which of a solver's runs a change of its limits could have changed."""

from collections.abc import Mapping
from typing import Any

from ....base.status import Status
from ....solvers.loop.solver import Stop
from ..findings import Checked, MovedLimit

_LIMITS = ("max_iterations", "max_evaluations", "max_seconds")


def moved_limits(
    checked: Checked, key: str, before: Mapping[str, Any], now: Mapping[str, Any]
) -> list[MovedLimit] | None:
    """Setting or unsetting one limit can move another, since there is a default budget."""
    # A user's solver that is told of its limit may plan its steps by it.
    told = {key, "maxiter", "**"} if key == "max_iterations" else {key}
    if checked.table.side != "solver" or key not in _LIMITS or told & checked.keywords:
        return None
    stops = (Stop.parse({k: each[k] for k in _LIMITS if k in each}) for each in (before, now))
    old, new = ((*stop.budget(), stop.max_seconds) for stop in stops)
    scalars = "iterations", "evaluations", "seconds"
    statuses = Status.max_iterations, Status.max_evaluations, Status.time_limit
    limits = map(MovedLimit, scalars, statuses, old, new)
    return [limit for limit in limits if limit.was != limit.now]
