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
from ..user.files import Owner

MOST_COMBINATIONS = 10_000_000
Defaults = Callable[[Owner], Mapping[str, Any]]


class NamedOptions:
    """The options of one table that an expression names, and their combinations."""

    def __init__(self, table: Table, names: Collection[str], defaults: Defaults) -> None:
        side = table.side
        fixed = {side: table.label, **defaults(table.owner), **table.fixed}
        self.known = {f"{side}_{key}": key for key in (*fixed, *table.axes) if key != side}
        self.known |= {key: key for key in (*fixed, *table.axes)}
        self.keys = {name: self.known[name] for name in names if name in self.known}
        self._table, named = table, set(self.keys.values())
        self._fixed = {name: fixed[key] for name, key in self.keys.items() if key not in table.axes}
        self.shape = [
            n if named & {*k} else 1 for k, n in zip(table.factors, table.shape, strict=True)
        ]
        """The shape of the table's settings, with 1 for each factor that is not named."""

    def rows(self) -> list[dict[str, Any]]:
        groups = [
            {name: group[key] for name, key in self.keys.items() if key in group}
            for group in self._table.factors
        ]
        columns = product([group for group in groups if group])
        rows = zip(*columns.values(), strict=True) if columns else [()]
        return [self._fixed | dict(zip(columns, row, strict=True)) for row in rows]


def narrow(
    table: Table, problems: list[Table], defaults: Defaults
) -> tuple[Table | None, dict[str, Matrix]]:
    """Return `table` narrowed, or None if nothing is left, and a mask for `problems` that need one.

    A mask has a row for each setting of the problem, and a column for each of the narrowed table.
    """
    with located(f"where = {spell(table.where)}"):
        for each in (table, *problems):
            refuse_headings(table.where, each.cases.renamed)
        condition = Expression(table.where)
        own = NamedOptions(table, condition.names, defaults)
        foreign = condition.names - own.keys.keys()
        partners = {p.label: NamedOptions(p, foreign, defaults) for p in problems if foreign}
        known = {name for named in (own, *partners.values()) for name in named.known}
        if strangers := sorted(foreign - known):
            raise InputError(*(unknown("option", name, known) for name in strangers))
        others = sum(math.prod(named.shape) for named in partners.values()) if foreign else 1
        if math.prod(own.shape) * others > MOST_COMBINATIONS:
            raise InputError(
                f"the options that it names have over {MOST_COMBINATIONS:,} combinations. "
                "List the settings as cases."
            )
        rows, masks = own.rows(), {}
        for label, named in partners.items():
            with located(f"with problem {spell(label)}"):
                masks[label] = _verdicts(condition, named.rows(), rows)
        kept = np.vstack([*masks.values()] or [_verdicts(condition, [{}], rows)]).any(0)

    if not kept.any():
        return None, {}
    narrowed = table.narrowed(own.keys.values(), np.flatnonzero(kept).tolist())
    shape, allowed = NamedOptions(narrowed, condition.names, defaults).shape, {}
    for problem in problems if foreign else ():
        if not (mask := masks[problem.label][:, kept]).all():
            theirs = partners[problem.label].shape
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
