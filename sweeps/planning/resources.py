"""Applying the tables' ``resources``, which sort a combination's settings into a few groups."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.errors import InputError, located, unknown
from ...base.options import spell
from ..runs.registry import check_takes_ranks
from ..spec.resources import ResourceFormula, Resources
from ..spec.table import Table
from .where import MOST_COMBINATIONS, Defaults, NamedOptions


@dataclass(frozen=True)
class ResourcesBySetting:
    """The resources that each setting of one combination needs."""

    distinct: list[Resources]
    numbers: Any = None
    """If `distinct` has several, this array has the index into it for each setting."""

    def of(self, settings: Vector) -> Vector:
        """Return the index into `distinct` for each of `settings`."""
        if self.numbers is None:
            return np.zeros(settings.shape, np.int64)
        return np.asarray(self.numbers.flat[settings.ravel()]).reshape(settings.shape)

    def counts(self, settings: int, allowed: Matrix | None) -> list[int]:
        """Count for each of `distinct` how many of the `settings` are `allowed` and need it."""
        if self.numbers is None:
            return [settings if allowed is None else int(allowed.sum())] * len(self.distinct)
        numbers = self.numbers.ravel() if allowed is None else self.numbers.flat[allowed.ravel()]
        return list(map(int, np.bincount(numbers, minlength=len(self.distinct))))


def band(amount: float) -> int:
    """Amounts in one band are within a factor of two, and are not worth telling apart."""
    return math.ceil(math.log2(max(amount, 1)))


def resources_by_setting(
    tables: Sequence[Table], allowed: Matrix | None, defaults: Defaults, threads: int
) -> ResourcesBySetting:
    """Evaluate the ``resources`` of a combination at each setting that is `allowed`.

    A table's expressions may also name the options of the table before it, as a solver's may name
    the problem's. `threads` is for the runs that are given none.
    """
    if all(table.resources is None for table in tables):
        return ResourcesBySetting([Resources(threads=threads)])
    formulas, named, wanted = list(map(formula_of, tables)), list[NamedOptions](), set[str]()
    for table, formula in zip(tables[::-1], formulas[::-1], strict=True):
        named.insert(0, NamedOptions(table, wanted | formula.names, defaults))
        wanted = formula.names - named[0].keys.keys()
    shape = tuple(length for each in named for length in each.shape)
    whole, asked = sum((table.shape for table in tables), ()), np.ones(shape, bool)
    if allowed is not None:
        unnamed = tuple(d for d, length in enumerate(shape) if length == 1)
        asked = np.asarray(allowed.reshape(whole).any(unnamed, keepdims=True))
    if asked.size > MOST_COMBINATIONS:
        raise InputError(
            f"{tables[-1].place}: resources: the options that they name have over "
            f"{MOST_COMBINATIONS:,} combinations. Name fewer."
        )

    first = tables[0]
    places = [
        first.place,
        *(f"{t.place}, with {first.side} {spell(first.label)}" for t in tables[1:]),
    ]
    needs, found = dict[Resources, int](), np.zeros(asked.size, np.int64)
    combinations = itertools.product(*(each.rows() for each in named))
    for i, rows in itertools.compress(enumerate(combinations), asked.flat):
        need, options = Resources(), dict[str, Any]()
        for k, row in enumerate(rows):
            options |= row
            with located(f"{places[k]}: resources"):
                need = need.joined(_evaluate(formulas[k], options, named[: k + 1]))
        found[i] = needs.setdefault(need, len(needs))

    groups: dict[Resources, Resources] = {}
    keys = [_likeness(need, threads) for need in needs]
    for key, need in zip(keys, needs, strict=True):
        groups[key] = groups.get(key, need).joined(need)._replace(threads=key.threads)
    if len(groups) < 2:
        return ResourcesBySetting(list(groups.values()))
    numbers = np.array(list(map(list(groups).index, keys)))[found].reshape(shape)
    return ResourcesBySetting(list(groups.values()), np.broadcast_to(numbers, whole))


def formula_of(table: Table) -> ResourceFormula:
    with located(f"{table.place}: resources"):
        formula = ResourceFormula({} if table.resources is None else table.resources)
        if "ranks" in (table.resources or {}):
            check_takes_ranks(table)
        return formula


def _evaluate(
    formula: ResourceFormula, options: Mapping[str, Any], named: list[NamedOptions]
) -> Resources:
    try:
        return formula(options)
    except InputError:
        known = {name for each in named for name in each.known}
        if strangers := formula.names - known:
            raise InputError(unknown("option", min(strangers), known)) from None
        raise


def _likeness(need: Resources, threads: int) -> Resources:
    """Return a key that alike needs share. All under 256 MiB, or under a minute, are alike."""
    return need._replace(
        threads=need.threads or threads,
        memory=band(need.memory / 2**28),
        walltime=band(need.walltime / 60),
        max_memory=band(need.max_memory / 2**28),
        max_walltime=band(need.max_walltime / 60),
    )
