"""Matching each run of a plan with the runs that it needs."""

import graphlib
import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError, Mistakes, unknown
from ...base.options import spell
from ..runs.findings import Checked
from ..runs.registry import kind_of
from ..spec.needs import WARM_START, Need, needs_of
from ..spec.sweep import Sides, Sweep
from ..spec.table import Labels, Table, labels_of
from ..spec.values import describe, identity
from ..store.links import Link
from .plan import Plan


def with_warm_starts(sides: Sides, sweep: Sweep) -> Sides:
    """Turn ``[start] along`` into a need of each table that has that option."""
    if not sweep.along:
        return sides
    having = [side for side, tables in sides.items() if any(sweep.along in t.keys for t in tables)]
    place = f"{sweep.origin}, [start]: along = {spell(sweep.along)}"
    if not having:
        axes = {key for tables in sides.values() for table in tables for key in table.axes}
        raise InputError(f"{place}: {unknown('axis', sweep.along, sorted(axes))}")
    if len(having) > 1:
        raise InputError(f"{place}: both a problem and a solver have it. Rename one of them.")
    needs = {"needs": {WARM_START: {"along": sweep.along}}}
    return {
        side: [replace(t, surroundings=needs) if sweep.along in t.keys else t for t in tables]
        for side, tables in sides.items()
    }


def with_matching(sides: Sides) -> Sides:
    """Tell each task whether it is needed, and which options it shares with those it needs."""
    tasks = {table.label: table for table in sides.get("task", ())}

    def sources(table: Table) -> list[str]:
        given = table.surroundings.get("needs", {})
        labels = {name: need for name, need in given.items() if need and isinstance(need, str)}
        for name, label in labels.items():
            if label not in tasks:
                raise InputError(f"{table.place}: needs.{name}: {unknown('label', label, tasks)}")
        return list(labels.values())

    def told(table: Table) -> Table:
        shared = frozenset(key for label in sources(table) for key in _shared(table, tasks[label]))
        return replace(table, matching=shared, is_needed=table.label in needed)

    needed = {label for table in tasks.values() for label in sources(table)}
    return {side: list(map(told, tables)) for side, tables in sides.items()}


def _shared(table: Table, source: Table) -> list[str]:
    ours = {*kind_of(table).own_keys, *kind_of(source).own_keys}
    limits = kind_of(table).stop.model_fields.keys() - source.axes.keys()
    return sorted({*table.keys} & {*source.keys} - ours - limits)


def linked(plan: Plan) -> Plan:
    """Return the plan with its links, and with the starts that each needed setting must have."""
    mistakes, links, once = Mistakes(), list[Link](), _made_once(plan)
    for tables in plan.combinations():
        is_idle = plan.is_refused(labels_of(tables)) or not plan.has_runs(labels_of(tables))
        for table in () if is_idle else tables:
            for name, need in needs_of(table).items():
                with mistakes.at(f"{table.place}: needs.{name}"):
                    if need.along:
                        source, settings = labels_of(tables), _before(plan, tables, table, need)
                    else:
                        source, settings = (need.label,), _matched(plan, table, need)
                    links.append(Link(labels_of(tables), name, source, settings, source in once))
    mistakes.raise_any()
    counts = plan.counts | {labels: np.minimum(plan.starts_of(labels), 1) for labels in once}
    return replace(plan, links=links, counts=_with_needed_starts(plan, counts, links))


def _in_order(plan: Plan) -> list[Checked]:
    """List the tasks so that each comes after those that it needs, or refuse a circle."""
    tasks, sorter = {c.table.label: c for c in plan.checked}, graphlib.TopologicalSorter[str]()
    for label, checked in tasks.items():
        sorter.add(label, *filter(None, (need.label for need in needs_of(checked.table).values())))
    try:
        return [tasks[label] for label in sorter.static_order()]
    except graphlib.CycleError as error:
        circle = " needs ".join(map(spell, reversed(error.args[1])))
        advice = 'For a run of the same table, write { along = "AXIS" }.'
        raise InputError(f"{plan.sweep.origin}: {circle}, which is a circle. {advice}") from None


def _made_once(plan: Plan) -> set[Labels]:
    """Find the needed tasks whose runs cannot differ between starts."""
    needed = {need.label for table in plan.tables for need in needs_of(table).values()} - {""}
    alike: set[str] = set()
    for checked in _in_order(plan) if needed else ():
        sources = {need.label for need in needs_of(checked.table).values()} - {""}
        if sources <= alike and not checked.takes_seed:
            alike.add(checked.table.label)
    return {(label,) for label in alike & needed}


def _keys(table: Table, keys: Collection[str]) -> Iterator[Hashable]:
    """Yield for each setting something that is equal where these options are."""
    rows = map(table.options, range(table.size))
    return (tuple(identity(describe(row.get(key))) for key in keys) for row in rows)


def _spelt(table: Table, setting: int, keys: Collection[str]) -> str:
    options = table.options(setting)
    return ", ".join(f"{key} = {spell(options[key])}" for key in keys if key in options)


def _matched(plan: Plan, table: Table, need: Need) -> Vector:
    """Return the setting of another task that each setting of `table` agrees with."""
    (source,) = plan.tables_of((need.label,))
    shared, theirs = _shared(table, source), defaultdict(list)
    for setting, key in enumerate(_keys(source, shared) if plan.has_runs((need.label,)) else ()):
        theirs[key].append(setting)
    found = np.full(table.size, -1)
    for setting, key in enumerate(_keys(table, shared)):
        if len(matches := theirs[key]) != 1:
            raise _mismatch(table, setting, shared, source, matches)
        found[setting] = matches[0]
    return found


def _mismatch(
    table: Table, setting: int, shared: list[str], source: Table, matches: list[int]
) -> InputError:
    where = f" with {words}" if (words := _spelt(table, setting, shared)) else ""
    if not matches:
        return InputError(f"{spell(source.label)} has no run{where}. Give it those values too.")
    rows = [source.options(match) for match in matches]
    free = [key for key in source.axes if len({identity(row.get(key)) for row in rows}) > 1]
    return InputError(
        f"{spell(source.label)} has {len(matches):,} runs{where}, which differ in "
        f"{', '.join(free)}. Give this table that option too, to say which one it needs."
    )


def _before(plan: Plan, tables: Sequence[Table], table: Table, need: Need) -> Vector:
    """Return for each setting of `tables` the one before it on its path along an axis."""
    if need.along not in table.keys:
        raise InputError(unknown("axis", need.along, table.axes))
    whole = plan.before_where.get(table.owner, table)
    zipped = next((factor for factor in whole.factors if need.along in factor), {})
    moving = {need.along} if need.along in whole.cases.keys else {*zipped}
    paths = np.zeros(1, int)
    for each in tables:
        numbers: dict[Hashable, int] = {}
        keys = _keys(each, sorted(each.axes.keys() - (moving if each is table else set())))
        own = [numbers.setdefault(key, len(numbers)) for key in keys]
        paths = np.add.outer(paths * len(numbers), own).ravel()
    allowed = plan.allowed.get(labels_of(tables), np.ones(len(paths), bool))
    settings = np.flatnonzero(allowed)
    settings = settings[np.argsort(paths[settings], kind="stable")]
    follows = np.diff(paths[settings]) == 0
    if need.along in whole.cases.keys and len(paths) > 1 and not follows.any():
        raise InputError(f"no two of its cases differ in {need.along} alone, so there is no path.")
    found = np.full(math.prod(each.size for each in tables), -1)
    found[settings[1:][follows]] = settings[:-1][follows]
    return found


def _with_needed_starts(
    plan: Plan, counts: dict[Labels, Vector], links: list[Link]
) -> dict[Labels, Vector]:
    """Give each setting at least as many starts as those that need it have."""
    counts, is_changed = {labels: each.copy() for labels, each in counts.items()}, True
    while is_changed:
        is_changed = False
        for link in (link for link in links if link.source in counts):
            own, theirs = counts.get(link.labels, plan.starts_of(link.labels)), counts[link.source]
            before, having = theirs.sum(), link.settings >= 0
            wanted = np.minimum(own, 1) if link.is_once else own
            np.maximum.at(theirs, link.settings[having], wanted[having])
            is_changed |= theirs.sum() > before
    return counts
