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

_MOST_SETTINGS = 200  # above this, a row for each combination
_FEW_ROWS = 24  # above this, neighbouring settings with the same outcomes share a row


@dataclass
class Outcome:
    """Of the runs of one setting, or of several."""

    first: dict[str, Any]
    """The labels that they have in common, and the first setting's along the axis they span."""
    last: dict[str, Any]
    counts: Vector = field(default_factory=lambda: np.zeros(len(Status), np.int64))
    best: float = np.nan
    """The lowest f; NaN if the runs are of several problems."""
    evaluations: float = 0.0
    counted: int = 0

    def absorb(self, other: "Outcome") -> None:
        self.last, self.counts = other.last, self.counts + other.counts
        self.best = float(np.fmin(self.best, other.best))
        self.evaluations += other.evaluations
        self.counted += other.counted


def summarise(store: Store) -> list[Outcome]:
    combinations = store.grid.combinations
    apart = (
        sum(combination.count // combination.starts for combination in combinations)
        <= _MOST_SETTINGS
    )
    rows = [_in_order(_outcomes(store, combination, apart)) for combination in combinations]
    if sum(map(len, rows)) > _FEW_ROWS:
        posing = [
            store.grid.dims[d] for d in store.grid.dimensions(store.manifest.first_side).values()
        ]
        rows = [_merged(outcomes, posing) for outcomes in rows]
    return list(itertools.chain.from_iterable(rows))


def _outcomes(store: Store, combination: Combination, apart: bool) -> list[Outcome]:
    count = combination.count // combination.starts if apart else 1
    firsts = np.array([combination.run(k * combination.starts) for k in range(count)])
    labels = [store.grid.describe(cell) for cell in combination.cells(firsts)[:, 0]]
    sides = store.grid.sides
    keep = [key for key in labels[0] if key != "start" and (apart or key in sides)]
    labels = [{key: where[key] for key in keep} for where in labels]
    outcomes = [Outcome(where, where) for where in labels]
    for runs in combination.windows():
        cells = combination.cells(runs)[:, 0]
        status, f, spent = (_numbers(store, name, cells) for name in ("status", "f", "evaluations"))
        groups = firsts.searchsorted(runs, "right") - 1
        for rows in stretches(groups):
            outcome, done = outcomes[groups[rows.start]], status[rows] > Status.skipped
            made = done & (spent[rows] >= 0)
            counts = np.bincount(status[rows], minlength=len(Status))
            valued = (
                done
                & (status[rows] != Status.infeasible)
                & (apart or combination.selections[0].size == 1)
            )
            best = np.fmin.reduce(f[rows][valued], initial=np.nan)
            totals = float(spent[rows][made].sum()), int(made.sum())
            outcome.absorb(Outcome(outcome.first, outcome.last, counts, best, *totals))
    return outcomes


def _numbers(store: Store, name: str, cells: Vector) -> Vector:
    """NaN if no task gives such a number."""
    if name not in store.scalars():
        name = store.grid.variables().get(f"number:{name}", "")
        if name not in store.records():
            return np.full(len(cells), np.nan)
    return store.variable(name).read(cells)


def _in_order(outcomes: list[Outcome]) -> list[Outcome]:
    """With the longest axis fastest, so that a threshold along it shows."""
    values = {
        key: list(dict.fromkeys(repr(outcome.first[key]) for outcome in outcomes))
        for key in outcomes[0].first
    }
    keys = sorted(values, key=lambda key: len(values[key]))
    for outcome in outcomes:
        outcome.first = outcome.last = {key: outcome.first[key] for key in keys}
    return sorted(outcomes, key=lambda o: [values[key].index(repr(o.first[key])) for key in keys])


def _merged(outcomes: list[Outcome], posing: list[str]) -> list[Outcome]:
    """Along the last axis. The `posing` ones tell problems apart."""
    axis, merged = list(outcomes[0].first)[-1], []
    # Names have no order, so a range of them would say nothing.
    is_named = axis in posing and all(isinstance(o.first[axis], str) for o in outcomes)

    def kind(outcome: Outcome) -> object:
        shares = np.round(1000 * outcome.counts / outcome.counts.sum()).tolist()
        return list(outcome.first.values())[:-1], is_named or shares

    for _, alike in itertools.groupby(outcomes, kind):
        head, *rest = alike
        for outcome in rest:
            head.absorb(outcome)
        if rest and axis in posing:
            head.best = np.nan
        if rest and is_named:
            head.first = head.last = head.first | {axis: f"{len(rest) + 1} values"}
        merged.append(head)
    return merged
