"""Reading a store's results, and dividing them among the questions that its sweep asks."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError, unknown
from ...base.status import Status
from ..comparing import MEMBER, UNUSABLE, Contest, is_cost
from ..planning.additions import Setting, asked_about, settings_of
from ..planning.plan import Plan
from ..spec.table import labels_of
from ..spec.values import describe, identity
from ..store.store import FAILED, Store
from .best import Best
from .goal import Goal, Noise, Sample, is_binary
from .precision import Precision
from .search import Search
from .threshold import PLACE, Threshold


@dataclass
class Asked:
    """One question: the options that tell it from the others, and all its runs."""

    labels: dict[str, Any]
    samples: list[Sample]
    goal: Goal


class Questions:
    def __init__(self, plan: Plan, store: Store) -> None:
        assert plan.sweep.question
        self._plan, self._store, self._question = plan, store, plan.sweep.question
        self.settings: dict[Sample, Setting] = {}
        self.keys: dict[str, tuple[str, str]] = {}
        """The side and the key of each option, by its name in the Dataset."""
        for tables in asked_about(plan):
            self._read(labels_of(tables), list(settings_of(plan, tables)))
        self._noise = self._seen_noise()

    def _read(self, labels: tuple[str, ...], settings: list[Setting]) -> None:
        counts = self._plan.counts[labels]
        for combination in (c for c in self._store.grid.combinations if c.labels == labels):
            cells = (combination.cells(runs)[:, 0] for runs in combination.windows())
            values = np.split(np.concatenate(list(map(self._metric, cells))), counts.cumsum())
            for setting in (setting for setting in settings if counts[setting.number]):
                is_given = np.isfinite(its := values[setting.number])
                is_sound = bool(is_given[: self._plan.first_count].all())
                sample = Sample(self._named(setting), its[is_given], len(its), is_sound)
                self.settings[sample] = setting

    def _metric(self, cells: Vector) -> Vector:
        """Return the metric in each cell, with NaN where the run has failed to give one."""
        store, name = self._store, self._question.metric
        statuses = store.variable("status").read(cells)
        has_ended = statuses > Status.skipped
        if name in Status.__members__ and name not in store.records():
            counts = has_ended & (Status[name] in FAILED or ~np.isin(statuses, FAILED))
            return np.where(counts, statuses == Status[name], np.nan)
        numbers = [n for n in store.arrays() if "/" not in n and n != "status"]
        numbers = [
            n for n in numbers if store.variable(n).dtype.kind in "fi" and not store.variable(n).row
        ]
        counts = has_ended & ~np.isin(statuses, [Status[status] for status in UNUSABLE])
        counts &= ~store.is_cut_short(cells)
        if name not in numbers:
            if counts.any() and store.records():
                raise InputError(
                    f"{self._plan.sweep.origin}, [refine]: {unknown('metric', name, numbers)}"
                )
            return np.full(len(cells), np.nan)
        values = store.variable(name).read(cells)
        if values.dtype.kind == "i":
            counts &= values >= 0
        if self._question.goal == "best" and is_cost(name, store.scalars()):
            counts &= np.isin(statuses, [s for s in Status if s.success])  # Giving up is cheap.
        return np.where(counts, values, np.nan)

    def _named(self, setting: Setting) -> dict[str, Any]:
        """Return the labels and the options of a setting, as the Dataset names them."""
        grid = self._store.grid
        found: dict[str, Any] = dict(zip(grid.sides, setting.labels, strict=True))
        for side, options in zip(grid.sides, setting.options, strict=True):
            for key, value in options.items():
                name = grid.columns.get((side, key)) or grid.dims[grid.dimensions(side)[key]]
                name = PLACE if key == self._question.along else name
                found[name], self.keys[name] = describe(value), (side, key)
        return found

    def _seen_noise(self) -> Noise:
        plan, samples = self._plan, [sample.values for sample in self.settings]
        is_share = self._question.metric in Status.__members__.keys() - {*self._store.records()}
        binary = is_binary(self.settings, is_share)
        varies = any(len(values) and values.min() < values.max() for values in samples)
        if plan.kind.schema.finds_outputs:
            is_meant = plan.first_count > 1 or any(checked.takes_seed for checked in plan.checked)
            return Noise(is_meant or varies, binary)
        given = plan.sweep.start
        is_fixed = "point" in given or given.get("distribution") == "standard"
        can_repeat = plan.first_count > 1
        return Noise(varies or (can_repeat and not is_fixed), binary, can_repeat)

    def __iter__(self) -> Iterator[Asked]:
        question, names = self._question, {*self._store.grid.sides, *self.keys}
        apart = self._apart() if question.goal == "best" else names - {PLACE}
        for labels, samples in _grouped(self.settings, apart):
            goal: Goal
            if question.goal == "best":
                goal = Best(question, samples, self._noise, list(self._searches(samples)))
            else:
                kind = Precision if question.goal == "precision" else Threshold
                goal = kind(question, samples, self._noise)
            yield Asked(labels, samples, goal)

    def _ranges(self, sample: Sample) -> dict[str, dict[str, Any]]:
        """Return the range of each option that is sampled in the tables of `sample`."""
        tables = {t.side: t for t in self._plan.tables_of(self.settings[sample].labels)}
        keys = ((name, tables[side].cases.ranges, key) for name, (side, key) in self.keys.items())
        return {name: ranges[key] for name, ranges, key in keys if key in ranges}

    def _searches(self, samples: list[Sample]) -> Iterator[Search]:
        for _, of_tables in _grouped(samples, self._store.grid.sides):
            if ranges := self._ranges(of_tables[0]):
                for _, alike in _grouped(of_tables, self.keys.keys() - ranges.keys()):
                    yield Search(ranges, alike, self._plan.first_count)

    def _apart(self) -> set[str]:
        """Name the options whose values get a best setting each, by the rule of `analysis.best`."""
        sides, samples = self._store.grid.sides, list(self.settings)
        firsts = [alike[0] for _, alike in _grouped(samples, sides)]
        sampled = {name for sample in firsts for name in self._ranges(sample)}
        names = [name for name in (*sides, *self.keys) if name not in sampled]
        sizes = {name: len({identity(s.options.get(name)) for s in samples}) for name in names}
        own = {name for name, (side, _) in self.keys.items() if side == sides[-1]} - sampled
        shared = own.intersection(*(sample.options for sample in firsts))
        contest = Contest(sizes, sides[-1], own, shared, [MEMBER] if MEMBER in sizes else [])
        return set(contest.apart(self._question.metric))


def _grouped(
    samples: Iterable[Sample], names: Iterable[str]
) -> list[tuple[dict[str, Any], list[Sample]]]:
    """Divide `samples` by their values of the options `names`, and return those with each group."""
    groups, names = defaultdict(list), set(names)
    for sample in samples:
        groups[identity({k: v for k, v in sample.options.items() if k in names})].append(sample)
    return [
        ({k: v for k, v in group[0].options.items() if k in names}, group)
        for group in groups.values()
    ]
