"""Putting the runs that [refine] has added into a plan."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from ...base.errors import InputError, unknown
from ...base.options import spell
from ...base.status import Status
from ..spec.needs import needs_of
from ..spec.refinement import Question, Refinement
from ..spec.sweep import Sweep
from ..spec.table import Labels, Table, labels_of
from ..spec.values import describe, row_identities
from ..store.manifest import CASE
from .plan import Plan

Row = dict[str, Any]
_GROWN_VALUES, _GROWN_STARTS = 32, 4096  # A store's chunks are made for up to so many.


class Setting(NamedTuple):
    """One setting that a question is about."""

    labels: Labels
    number: int
    options: tuple[Row, ...]
    """For each table, the options that vary."""

    @property
    def key(self) -> str:
        return json.dumps([self.labels, *map(_comparable, self.options)])


def _comparable(row: Mapping[str, Any]) -> list[Any]:
    """Return the options in an order, and in a form in which 10 and 10.0 are the same."""
    plain = ((key, describe(value)) for key, value in sorted(row.items()) if value is not None)
    return [[k, int(v) if isinstance(v, float) and v.is_integer() else v] for k, v in plain]


def extended(table: Table, refinement: Refinement | None) -> Table:
    """Return `table` with the rows that have been added to it, but for any that it now lists."""
    added = refinement.rows.get(table.side, {}).get(table.label, []) if refinement else []
    for factor in table.factors:
        if rows := [row for row in added if row.keys() == factor.keys()]:
            return _with_rows(table, factor, rows)
    return table


def _with_rows(table: Table, factor: Mapping[str, list[Any]], rows: Sequence[Row]) -> Table:
    listed = set(row_identities(factor.values()))
    found = row_identities([row[key] for row in rows] for key in factor)
    rows = [row for row, it in zip(rows, found, strict=True) if it not in listed]
    columns = {key: [*column, *(row[key] for row in rows)] for key, column in factor.items()}
    cases = table.cases
    if cases.rows and cases.keys[0] in factor:
        cases = replace(cases, rows=[*cases.rows, *[cases.rows[-1]] * len(rows)])
    return replace(table.with_columns(table.axes | columns), cases=cases, added=rows)


def first_count(sweep: Sweep, count: int) -> int:
    """Return the starts of each listed setting, given the `count` of [start].

    A solver's single start is the problem's standard one. It could not be the first of several.
    """
    adds_starts = sweep.question and sweep.question.goal != "best"
    return max(count, 2) if adds_starts and "task" not in sweep.sides else count


def asked_about(plan: Plan) -> list[tuple[Table, ...]]:
    """List the combinations that the question is about, which are those that no other needs."""
    needed = {need.label for table in plan.tables for need in needs_of(table).values()}
    found = [tables for tables in plan.combinations() if tables[0].label not in needed]
    return [tables for tables in found if not plan.is_refused(labels_of(tables))]


def settings_of(plan: Plan, tables: Sequence[Table]) -> Iterator[Setting]:
    """Yield the settings of a combination that ``where`` allows."""
    rows = ([_varying(table, setting) for setting in range(table.size)] for table in tables)
    mask = plan.allowed.get(labels := labels_of(tables))
    for number, options in enumerate(itertools.product(*rows)):
        if mask is None or mask.flat[number]:
            yield Setting(labels, number, options)


def _varying(table: Table, setting: int) -> Row:
    return {key: value for key, value in table.options(setting).items() if key in table.axes}


def with_counts(plan: Plan, refinement: Refinement, first: int) -> Plan:
    """Give each listed setting `first` starts, and all settings those that have been added."""
    assert plan.sweep.question
    _check(plan, plan.sweep.question)
    counts = {}
    for tables in plan.combinations():
        own = counts[labels_of(tables)] = np.zeros(np.prod([t.size for t in tables]), np.int64)
        added = [{json.dumps(_comparable(row)) for row in table.added} for table in tables]
        for setting in settings_of(plan, tables):
            rows = (
                json.dumps(_comparable({key: options.get(key) for key in table.added[0]})) in its
                for table, options, its in zip(tables, setting.options, added, strict=True)
                if its
            )
            own[setting.number] = max(
                0 if any(rows) else first, refinement.counts.get(setting.key, 0)
            )
    refinement = replace(refinement, room=_room(plan, plan.sweep.question, first))
    return replace(plan, counts=counts, refinement=refinement, first_count=first)


def _room(plan: Plan, question: Question, first: int) -> dict[str, int]:
    is_search = question.goal == "best" and any(table.cases.ranges for table in plan.tables)
    room = {"start": 4 * first if is_search else _GROWN_STARTS}
    if question.along:
        room |= dict.fromkeys([question.along, CASE], _GROWN_VALUES)
    return room | {CASE: _GROWN_STARTS} if is_search else room


def _check(plan: Plan, question: Question) -> None:
    place, schema = f"{plan.sweep.origin}, [refine]", plan.kind.schema
    names = [*schema.objectives, *schema.costs, *plan.recording.widths, *schema.measures]
    if not (schema.finds_outputs or question.metric in (*names, *Status.__members__)):
        raise InputError(
            f"{place}: {unknown('metric', question.metric, [*names, *Status.__members__])}"
        )
    is_search = question.goal == "best" and any(table.cases.ranges for table in plan.tables)
    if is_search and not find_spec("optuna"):
        raise InputError(f'{place}: a search needs Optuna: pip install "wolfepack[search]".')
    for tables in asked_about(plan):
        if is_search and sum(bool(table.cases.ranges) for table in tables) > 1:
            raise InputError(f"{place}: a problem and a solver both have a sample. Keep one.")
        if question.along:
            _check_axis(plan, tables, question.along, f"{place}: along = {spell(question.along)}")


def _check_axis(plan: Plan, tables: Sequence[Table], along: str, place: str) -> None:
    having = [plan.before_where.get(t.owner, t) for t in tables if along in t.axes]
    if len(having) != 1:
        axes = [key for table in tables for key in table.axes]
        both = "both the problem and the solver have it. Rename one of them."
        raise InputError(f"{place}: {both if having else unknown('axis', along, axes)}")
    (table,), values = having, having[0].axes[along]
    if not all(type(v) in (int, float) and np.isfinite(v) for v in values) or len({*values}) < 2:
        raise InputError(f"{place}: it should have two or more values, all finite numbers.")
    is_zipped = any(
        along in f and len(f) > 1 for f in table.factors if along not in table.cases.keys
    )
    if is_zipped or along in table.cases.ranges:
        raise InputError(f"{place}: other options move with it. Make it an axis by itself.")
    if any(need.along == along for need in needs_of(table).values()):
        raise InputError(f"{place}: its runs form a path, into which no value can be put.")
