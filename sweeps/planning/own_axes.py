"""``layout = "cases"``, in which the axes that tables have of their own lie along one dimension.

On a grid, every result is copied along the axes of all other tables, so the cells multiply with
each table. As cases, the tables' settings only add up.
"""

import math

from ..spec.table import Side, Table
from ..spec.values import MAX_AXIS_VALUES, height, identity
from ..store.grid import Grid
from ..store.manifest import Manifest
from ..wording import plural
from .plan import Plan

_WASTEFUL = 100  # A sweep with this many cells for each run is told of the other layout.


def own_axes(plan: Plan, side: Side) -> set[str]:
    """Return the options that vary on one side, but for the axes on which all its tables meet.

    A lone solver or task shares only the axes of [stop], so that rivals can be added later.
    """
    tables, stop = _whole_tables(plan, side), plan.sweep.stop
    points = [
        {(k, identity(value)) for f in table.factors if len(f) == 1 for k in f for value in f[k]}
        for table in tables
    ]
    shared = {key for key, _ in set.intersection(*points)}
    if side == stop.side and len(tables) == 1:
        shared &= stop.axes.keys()
    return {key for table in tables for key in table.axes} - shared


def crowded_table(plan: Plan) -> Table | None:
    """Return a table whose own axes would make more cases than one table may have."""
    counts = (pair for side in plan.sides for pair in _case_counts(plan, side))
    return next((table for table, count in counts if count > MAX_AXIS_VALUES), None)


def layout_note(plan: Plan, old: Manifest, new: Manifest) -> str:
    """Return what the user should know of the layout, as a store grows from `old` to `new`."""
    if plan.sweep.layout:
        stuck = [key for side in plan.sides for key in own_axes(plan, side) if old.axis(side, key)]
        if not stuck:
            return ""
        return (
            f"The store already has dimensions for {', '.join(sorted(stuck))}, and keeps them. "
            'For layout = "cases", give another --store; `wolfepack merge` can join the two.'
        )
    if new.layout:
        if old.layout:
            return ""
        return 'As a grid the sweep has too many cells, so it gets layout = "cases".'
    grid = Grid(new)
    runs = sum(combination.count for combination in grid.combinations)
    if grid.size < _WASTEFUL * runs or crowded_table(plan) or 2 * _cells_as_cases(plan) > grid.size:
        return ""
    store = ", in a new store" if old.axes else ""
    return (
        f"The grid has {grid.size:,} cells for {plural(runs, 'run')}, and time and disk grow with "
        f'the cells. With layout = "cases" at the top of the sweep{store}, they follow the runs.'
    )


def _whole_tables(plan: Plan, side: Side) -> list[Table]:
    return [plan.before_where.get(each.table.owner, each.table) for each in plan.sides[side]]


def _case_counts(plan: Plan, side: Side) -> list[tuple[Table, int]]:
    """Return each table of `side`, and the number of cases that its own axes make."""
    own = own_axes(plan, side)
    return [
        (table, math.prod(height(factor) for factor in table.factors if own & factor.keys()))
        for table in _whole_tables(plan, side)
    ]


def _cells_as_cases(plan: Plan) -> int:
    """Return about how many cells a new store would have with ``layout = "cases"``."""
    return plan.starts.count * math.prod(
        len(tables) * sum(table.size for table in tables)
        for tables in (_whole_tables(plan, side) for side in plan.sides)
    )
