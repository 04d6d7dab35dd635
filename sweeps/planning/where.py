"""Applying the tables' ``where``.

A table is narrowed to the settings that its condition allows with any problem, so the others are
never checked or built. What a solver's condition says of each problem is a mask.
"""

import itertools
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ...base.arrays import Matrix
from ...base.errors import InputError, located, unknown
from ...base.options import spell
from ..spec.expression import Expression
from ..spec.headings import refuse_headings
from ..spec.table import Table
from ..spec.values import product

MOST_COMBINATIONS = 10_000_000
Defaults = Callable[[Table], Mapping[str, Any]]


class Part:
    """The options of one table that an expression names, and their combinations."""

    def __init__(self, table: Table, names: Collection[str], defaults: Defaults) -> None:
        side = "task" if table.is_task else table.side
        fixed = {side: table.label, **defaults(table), **table.fixed}
        self.known = {f"{side}_{key}": key for key in (*fixed, *table.axes) if key != side}
        self.known |= {key: key for key in (*fixed, *table.axes)}
        self.keys = {name: self.known[name] for name in names if name in self.known}
        self._table, named = table, set(self.keys.values())
        self._fixed = {name: fixed[key] for name, key in self.keys.items() if key not in table.axes}
        self.shape = [
            n if named & {*k} else 1 for k, n in zip(table.factors, table.shape, strict=True)
        ]
        """That of the table's settings, with 1 where the expression is the same all along."""

    def combinations(self) -> list[dict[str, Any]]:
        groups = [
            {name: group[key] for name, key in self.keys.items() if key in group}
            for group in self._table.groups()
        ]
        columns = product([group for group in groups if group])
        rows = zip(*columns.values(), strict=True) if columns else [()]
        return [self._fixed | dict(zip(columns, row, strict=True)) for row in rows]


def narrow(
    table: Table, problems: list[Table], defaults: Defaults
) -> tuple[Table | None, dict[str, Matrix]]:
    """`table` narrowed, or None if nothing is left; and masks, for the `problems` that need one.

    A mask has a row for each setting of the problem, and a column for each of the narrowed table.
    """
    with located(f"where = {spell(table.where)}"):
        for named in (table, *problems):
            refuse_headings(table.where, named.renamed)
        condition = Expression(table.where)
        own = Part(table, condition.names, defaults)
        foreign = condition.names - own.keys.keys()
        parts = {p.label: Part(p, foreign, defaults) for p in problems if foreign}
        known = {name for part in (own, *parts.values()) for name in part.known}
        if strangers := sorted(foreign - known):
            raise InputError(*(unknown("option", name, known) for name in strangers))
        others = sum(math.prod(part.shape) for part in parts.values()) if foreign else 1
        if math.prod(own.shape) * others > MOST_COMBINATIONS:
            raise InputError(
                f"the options that it names have over {MOST_COMBINATIONS:,} combinations. "
                "List the settings as cases."
            )
        rows, masks = own.combinations(), {}
        for label, part in parts.items():
            with located(f"with problem {spell(label)}"):
                masks[label] = _verdicts(condition, part.combinations(), rows)
        kept = np.vstack([*masks.values()] or [_verdicts(condition, [{}], rows)]).any(0)

    if not kept.any():
        return None, {}
    narrowed = table.narrowed(own.keys.values(), np.flatnonzero(kept).tolist())
    shape, allowed = Part(narrowed, condition.names, defaults).shape, {}
    for problem in problems if foreign else ():
        if not (mask := masks[problem.label][:, kept]).all():
            theirs = parts[problem.label].shape
            whole = np.broadcast_to(mask.reshape(theirs + shape), problem.shape + narrowed.shape)
            allowed[problem.label] = whole.reshape(problem.size, narrowed.size)
    return narrowed, allowed


def _verdicts(
    condition: Expression, rows: list[dict[str, Any]], columns: list[dict[str, Any]]
) -> Matrix:
    found = [condition(row | column) for row, column in itertools.product(rows, columns)]
    if stranger := [verdict for verdict in found if not isinstance(verdict, bool)][:1]:
        raise InputError(f"it gives {spell(stranger[0])}, and should be true or false.")
    return np.array(found, bool).reshape(len(rows), len(columns))
