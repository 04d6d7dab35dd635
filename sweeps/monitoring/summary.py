"""The outcomes of a sweep in a few rows, computed without ever holding all of its runs."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...base.arrays import Vector
from ...base.status import Status
from ..store.combination import Combination
from ..store.grid import stretches
from ..store.store import Store

_MOST_SETTINGS = 200  # With more settings, there is a row for each combination instead.
_FEW_ROWS = 24  # With more rows, neighbours with the same outcomes are merged.


@dataclass
class Outcome:
    """One row of the summary, which totals the runs of one setting or of several."""

    first: dict[str, Any]
    """The labels of the row's first setting. Those of its `last` differ along one axis at most."""
    last: dict[str, Any]
    counts: Vector = field(default_factory=lambda: np.zeros(len(Status), np.int64))
    best: float = np.nan
    """The lowest f, or NaN if the runs are of several problems."""
    evaluations: float = 0.0
    counted: int = 0
    """How many runs the total of `evaluations` is over."""

    def absorb(self, other: "Outcome") -> None:
        """Add the runs of `other`, which comes next, to this row."""
        self.last, self.counts = other.last, self.counts + other.counts
        self.best = float(np.fmin(self.best, other.best))
        self.evaluations += other.evaluations
        self.counted += other.counted


def summarise(store: Store) -> list[Outcome]:
    combinations = store.grid.combinations
    by_setting = sum(each.asked_settings for each in combinations) <= _MOST_SETTINGS
    rows = [_in_order(_outcomes(store, combination, by_setting)) for combination in combinations]
    if sum(map(len, rows)) > _FEW_ROWS:
        dimensions = store.grid.dimensions(store.manifest.first_side)
        problem_axes = [store.grid.dims[d] for d in dimensions.values()]
        rows = [_merged(outcomes, problem_axes) for outcomes in rows]
    return list(itertools.chain.from_iterable(rows))


def _outcomes(store: Store, combination: Combination, by_setting: bool) -> list[Outcome]:
    """Return a row for each setting of `combination` if `by_setting`, and otherwise one for all."""
    count, counts = combination.asked_settings if by_setting else 1, combination.counts
    settings = np.arange(count) if counts is None else np.flatnonzero(counts)[:count]
    firsts = settings * combination.starts
    labels = [store.grid.describe(cell) for cell in combination.cells(firsts)[:, 0]]
    sides = store.grid.sides
    keep = [key for key in labels[0] if key != "start" and (by_setting or key in sides)]
    labels = [{key: where[key] for key in keep} for where in labels]
    outcomes = [Outcome(where, where) for where in labels]
    is_one_problem = by_setting or combination.selections[0].size == 1
    for runs in combination.windows():
        cells = combination.cells(runs)[:, 0]
        status, f, spent = (_numbers(store, name, cells) for name in ("status", "f", "evaluations"))
        groups = firsts.searchsorted(runs, "right") - 1
        for rows in stretches(groups):
            outcome, done = outcomes[groups[rows.start]], status[rows] > Status.skipped
            made = done & (spent[rows] >= 0)
            counts = np.bincount(status[rows], minlength=len(Status))
            valued = done & (status[rows] != Status.infeasible) & is_one_problem
            best = np.fmin.reduce(f[rows][valued], initial=np.nan)
            totals = float(spent[rows][made].sum()), int(made.sum())
            outcome.absorb(Outcome(outcome.first, outcome.last, counts, best, *totals))
    return outcomes


def _numbers(store: Store, name: str, cells: Vector) -> Vector:
    """Read the variable `name`, or return NaN if the store's tasks have no such output."""
    if name not in store.scalars():
        name = store.grid.variables().get(f"number:{name}", "")
        if name not in store.records():
            return np.full(len(cells), np.nan)
    return store.variable(name).read(cells)


def _in_order(outcomes: list[Outcome]) -> list[Outcome]:
    """Sort the rows with the longest axis varying fastest, so that a threshold along it shows."""
    values = {
        key: list(dict.fromkeys(repr(outcome.first[key]) for outcome in outcomes))
        for key in outcomes[0].first
    }
    keys = sorted(values, key=lambda key: len(values[key]))
    for outcome in outcomes:
        outcome.first = outcome.last = {key: outcome.first[key] for key in keys}
    return sorted(outcomes, key=lambda o: [values[key].index(repr(o.first[key])) for key in keys])


def _merged(outcomes: list[Outcome], problem_axes: list[str]) -> list[Outcome]:
    """Merge the neighbours along the last axis that have the same shares of each status.

    Rows that differ along one of `problem_axes` are different problems, so they lose their lowest
    f.
    """
    axis, merged = list(outcomes[0].first)[-1], []
    # Names have no order, so a range of them would say nothing.
    is_named = axis in problem_axes and all(isinstance(o.first[axis], str) for o in outcomes)

    def likeness(outcome: Outcome) -> object:
        shares = np.round(1000 * outcome.counts / outcome.counts.sum()).tolist()
        return list(outcome.first.values())[:-1], is_named or shares

    for _, alike in itertools.groupby(outcomes, likeness):
        head, *rest = alike
        for outcome in rest:
            head.absorb(outcome)
        if rest and axis in problem_axes:
            head.best = np.nan
        if rest and is_named:
            head.first = head.last = head.first | {axis: f"{len(rest) + 1} values"}
        merged.append(head)
    return merged
