"""The *metrics* that the page can show, and the one that its reader has chosen."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Vector
from ...base.status import Status
from ..comparing import COSTS, UNUSABLE, is_cost
from ..store.store import Store
from .settings import Settings

_SHARE = "status:"
_HAS_RESULT = np.array([s > Status.skipped and s.name not in UNUSABLE for s in Status])


@dataclass(frozen=True)
class Metric:
    """A number that each run has, with the rule for ranking settings by its mean."""

    name: str
    """The name of a variable, or "status:NAME" for the share of the runs that have that status."""
    apart: tuple[int, ...] | None = None
    """Settings that differ along these dimensions are not compared. None means no ranking."""
    highest: bool = False
    is_users: bool = False
    """True for a user's own result, for which the reader chooses `highest` and `apart`."""

    def read(self, store: Store, cells: Vector, statuses: Vector) -> Vector:
        """Return the metric's value in each of `cells`, with NaN where the run has no result."""
        if self.name.startswith(_SHARE):
            has_it = statuses == Status[self.name.removeprefix(_SHARE)]
            return np.where(statuses > int(Status.skipped), has_it, np.nan)
        values = store.variable(self.name).read(cells)
        counts = _HAS_RESULT.take(statuses) & ~store.is_cut_short(cells)
        if values.dtype.kind == "i":
            counts &= values >= 0
        return np.where(counts, values, np.nan)


def offered(store: Store) -> list[str]:
    """List the variables that have one number for each run. The first is the page's default."""
    schema = store.manifest.schema
    theirs = [n for n in store.grid.variables().values() if store.has(n) and _is_number(store, n)]
    objectives = [n for n in schema.objectives if n == "f" or store.inventory.chunks(n)]
    names = dict.fromkeys([*objectives, *theirs, *schema.costs, "seconds"])
    return sorted(names, key=lambda name: (name != "f", name in COSTS))


def _is_number(store: Store, name: str) -> bool:
    variable = store.variable(name)
    return not variable.row and variable.dtype.kind == "f"


def chosen(store: Store, settings: Settings, names: list[str], query: Mapping[str, str]) -> Metric:
    """Return the metric that a page's `query` asks for, or the default if the store lacks it."""
    shares = [f"{_SHARE}{status.name}" for status in Status]
    name = query["metric"] if query.get("metric") in (*names, *shares) else names[0]
    # To tell which runs solved their problem takes every contender's history, which is more than
    # a driver can spare the time to read.
    if name in shares or is_cost(name, names):
        return Metric(name)
    schema, dims = store.manifest.schema, settings.grid.dims
    is_users, apart = name not in (*schema.objectives, *schema.costs), settings.contest.apart(name)
    if is_users and "apart" in query:
        apart = query["apart"].split(",")
    numbers = tuple(d for d, dim in enumerate(dims[:-1]) if dim in apart)
    return Metric(name, numbers, is_users and query.get("best") == "highest", is_users)
