"""What may be compared with what, and in which order it is ranked.

The sweep's page and `analysis` both go by this. A *contender* is a solver with one value on each of
its axes, and the other axes tell problems apart. A sweep of tasks does not say which axes are
which, so there the axes that every task has are taken to describe the problem.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Vector
from ..base.status import Status

FAULTS = (Status.error.name, Status.crashed.name)
UNUSABLE = (*FAULTS, Status.infeasible.name)
"""No comparison counts the values of a run that has one of these statuses."""
OBJECTIVES = ("f", "gap")
"""These results do not compare between problems, and mean nothing at an infeasible point."""
COSTS = ("evaluations", "gradient_evaluations", "iterations", "seconds")
"""The results that measure effort. They are small for a run that gives up early."""
MEMBER = "problem_problem"
"""The coordinate that names each problem of a collection, such as CUTEst."""
_METHODS = ("solver", "task_method")  # A task's axis of such a name tells contenders apart.


@dataclass(frozen=True)
class Contest:
    """The dimensions of a sweep's results, divided between the contenders and the problems."""

    sizes: Mapping[str, int]
    """How many labels each dimension has."""
    side: str
    """The tables that compete: "solver" or "task"."""
    own_axes: Collection[str]
    """The axes that any of those tables sweeps."""
    shared_axes: Collection[str]
    """The axes that all of those tables sweep."""
    collections: Sequence[str]
    """The dimension along which the problems of a collection lie, if there is one."""

    @property
    def contenders(self) -> list[str]:
        """The dimensions that tell contenders apart."""
        axes = set(self.own_axes)
        if self.side == "task":
            axes -= set(self.shared_axes) - set(_METHODS)
        return [dim for dim in self.sizes if dim in (self.side, *axes)]

    @property
    def problems(self) -> list[str]:
        """The dimensions that tell problems apart. Values of f do not compare along them."""
        return [dim for dim in self.sizes if dim not in (*self.contenders, "start")]

    def apart(self, metric: str | None) -> list[str]:
        """Return the dimensions whose values get a ranking each, unless the user names others.

        A single task has one ranking, because its axes are the settings that are being tuned. A
        user's own result, such as an error on test data, is compared along a problem's axes too.
        """
        if self.side == "task" and all(self.sizes[dim] == 1 for dim in self.contenders):
            return []
        if metric in (*OBJECTIVES, *COSTS, "stationarity"):
            return self.problems
        return [dim for dim in self.sizes if dim in ("problem", *self.collections)]


def is_cost(metric: str | None, results: Collection[str]) -> bool:
    """Tell whether `metric` is the effort of minimising f, in a sweep that has these `results`.

    Only the runs that solved their problem may be ranked by it.
    """
    return metric in COSTS and "f" in results


def ranking(groups: Vector, means: Vector, shares: Vector, highest: bool, top: int) -> Vector:
    """Return the positions of the `top` settings of each of the `groups`, best first.

    `shares` has the share of each setting's runs that gave a value. Where it is smaller, because
    runs failed or are pending, the setting comes later, whatever its mean.
    """
    order = np.lexsort((-means if highest else means, -shares, groups))
    return order[np.arange(order.size) - groups[order].searchsorted(groups[order]) < top]
