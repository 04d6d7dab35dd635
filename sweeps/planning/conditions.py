"""The conditions of --only and --redo, which choose among a sweep's runs."""

import re
from collections import defaultdict
from functools import cache
from typing import Any

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError, located, unknown
from ...base.options import spell
from ...base.status import Status
from ..spec.expression import Expression
from ..spec.headings import refuse_headings
from ..store.combination import Combination
from ..store.schema import PRIVATE
from ..store.store import Store
from ..store.usage_values import ARRAYS, read_usage
from ..user.files import Owner
from .plan import Plan
from .where import NamedOptions

_RUN, _RESULT, _USAGE = "run", "result", "usage"
"""A name that is not an option belongs to one of these. Each is also the prefix of its names."""


class Condition:
    """A condition on options and ``start``. With a `store`, it may name results and usage too."""

    def __init__(self, flag: str, text: str, plan: Plan, store: Store | None = None) -> None:
        self._place, self._plan, self._store = f"{flag} {spell(text)}", plan, store
        self._options = cache(self._named_options)
        with located(self._place):
            for table in plan.tables:
                refuse_headings(text, table.cases.renamed)
            self._expression, meanings = Expression(text), self._meanings()
            self._names = {n: self._meaning(n, meanings) for n in sorted(self._expression.names)}
            """For each name in the condition: a side or one of the three prefixes, and a key."""
            if (_RESULT, "status") in self._names.values():
                _check_statuses(text)

    def _meanings(self) -> dict[str, set[tuple[str, str]]]:
        """Return all that each name could stand for."""
        known = [(_RUN, "start")]
        for checked in self._plan.checked:
            side = checked.table.side
            known += [(side, key) for key in (side, *checked.defaults, *checked.table.keys)]
        if store := self._store:
            results = [name for name in store.arrays() if not name.startswith(f"{PRIVATE}/")]
            known += [(_RESULT, name) for name in results] + [(_USAGE, name) for name in ARRAYS]
        meanings = defaultdict(set)
        for owner, key in known:
            meanings[key].add((owner, key))
            meanings[f"{owner}_{key}"].add((owner, key))
        return meanings

    def _meaning(self, name: str, meanings: dict[str, set[tuple[str, str]]]) -> tuple[str, str]:
        if name not in meanings:
            plain = {key for found in meanings.values() for _, key in found}
            advice = "" if self._store else " Only --redo can name results and usage."
            raise InputError(unknown("name", name, plain) + advice)
        if len(found := sorted(meanings[name])) > 1:
            ways = " or ".join(f"{owner}_{key} for the {_in_words(owner)}" for owner, key in found)
            raise InputError(f"{name} has more than one meaning here. Write {ways}.")
        owner, key = found[0]
        if owner == _RESULT and self._store and self._store.variable(key).row:
            raise InputError(f"{name} is an array for each run. Name a single number or text.")
        return owner, key

    def _named_options(self, owner: Owner) -> tuple[list[int], list[dict[str, Any]]]:
        """Return a table's shape along the options that are named, and their values in it."""
        checked = next(each for each in self._plan.checked if each.table.owner == owner)
        keys = {name: key for name, (side, key) in self._names.items() if side == owner[0]}
        named = NamedOptions(checked.table, [*keys.values()], lambda _: checked.defaults)
        rows = [{name: row.get(key) for name, key in keys.items()} for row in named.rows()]
        return named.shape, rows

    def __call__(self, combination: Combination, runs: Vector, cells: Vector) -> Vector:
        """Return a mask of the `runs` that meet the condition. The store has them in `cells`."""
        settings, starts = np.divmod(runs, combination.starts)
        columns: list[tuple[Vector, list[dict[str, Any]]]] = []
        for table in reversed(self._plan.tables_of(combination.labels)):
            settings, own = np.divmod(settings, table.size)
            shape, rows = self._options(table.owner)
            index = np.unravel_index(own, table.shape or [1])
            columns.append((np.ravel_multi_index(index, shape or [1], mode="clip"), rows))
        for name, (owner, key) in self._names.items():
            if owner in (_RUN, _RESULT, _USAGE):
                column = starts if owner == _RUN else self._stored(owner, key, cells)
                values, codes = np.unique(column, return_inverse=True)
                columns.append((codes, [{name: value} for value in values.tolist()]))

        # The condition is worked out once for all the runs that agree in what it names.
        groups = firsts = np.zeros(len(runs), np.int64)
        for codes, rows in columns:
            groups = groups * len(rows) + codes
            _, firsts, groups = np.unique(groups, return_index=True, return_inverse=True)
        verdicts = []
        with located(self._place):
            for run in firsts.tolist():
                given = {k: v for codes, rows in columns for k, v in rows[codes[run]].items()}
                verdicts.append(self._verdict(given, combination))
        return np.array(verdicts, bool)[groups]

    def _verdict(self, given: dict[str, Any], combination: Combination) -> bool:
        try:
            verdict = self._expression(given)
        except InputError as error:
            if None not in given.values():
                raise
            sides = zip(self._plan.sides, combination.labels, strict=True)
            others = " or ".join(f"{side} != {label!r}" for side, label in sides)
            raise InputError(f"{error} To leave those runs out, begin: ({others}) and …") from None
        if not isinstance(verdict, bool):
            raise InputError(f"it gives {spell(verdict)}, and should be true or false.")
        return verdict

    def _stored(self, owner: str, key: str, cells: Vector) -> Vector:
        """Return a result or a figure of usage. A number that a run lacks is NaN."""
        assert self._store is not None
        if owner == _USAGE:
            values = read_usage(self._store, key, cells)
            if values.dtype.kind == "M":
                return np.where(np.isnat(values), "", np.datetime_as_string(values, "s"))
            return values
        values = self._store.variable(key).read(cells)
        if key == "status":
            return np.array([status.name for status in Status])[values]
        return np.where(values < 0, np.nan, values) if values.dtype.kind == "i" else values


def _in_words(owner: str) -> str:
    words = {_RUN: "number of the start", _RESULT: "result", _USAGE: "usage"}
    return words.get(owner, f"{owner}'s option")


def _check_statuses(text: str) -> None:
    """Refuse a misspelt status, with which != would choose every run."""
    for listed in re.findall(r"""status\s*(?:[!=]=|(?:not\s+)?in)\s*([(\[].*?[)\]]|\S+)""", text):
        for word in re.findall(r"""["'](.*?)["']""", listed):
            if word not in Status.__members__:
                raise InputError(unknown("status", word, Status.__members__))
