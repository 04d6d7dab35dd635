"""Applying the tables' ``resources``, which sort the settings of each pair into a few *kinds*."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.errors import InputError, located, unknown
from ...base.options import spell
from ..spec.resources import Requirement, Resources
from ..spec.table import Table
from .where import MOST_COMBINATIONS, Defaults, Part


@dataclass(frozen=True)
class Demands:
    """What the runs of one pair need."""

    kinds: list[Resources]
    numbers: Any = None
    """Where there are several kinds: that of each setting, along the axes of both tables."""

    def of(self, settings: Vector) -> Vector:
        """The number of each setting's kind."""
        if self.numbers is None:
            return np.zeros(settings.shape, np.int64)
        return np.asarray(self.numbers.flat[settings.ravel()]).reshape(settings.shape)


def band(amount: float) -> int:
    """Amounts in one band are within a factor of two, and are not worth telling apart."""
    return math.ceil(math.log2(max(amount, 1)))


def demands(
    problem: Table, solver: Table, allowed: Matrix | None, defaults: Defaults, threads: int
) -> Demands:
    """A solver's expressions may name the problem's options. What `where` leaves out needs nothing.

    `threads` is for the runs that are given none.
    """
    if problem.resources is None and solver.resources is None:
        return Demands([Resources(threads=threads)])
    first, second = requirement(problem), requirement(solver)
    columns = Part(solver, second.names, defaults)
    rows = Part(problem, first.names | (second.names - columns.keys.keys()), defaults)
    shape, whole = (*rows.shape, *columns.shape), problem.shape + solver.shape
    asked = np.ones(shape, bool)
    if allowed is not None:
        unnamed = tuple(d for d, length in enumerate(shape) if length == 1)
        asked = np.asarray(allowed.reshape(whole).any(unnamed, keepdims=True))
    if asked.size > MOST_COMBINATIONS:
        raise InputError(
            f"{solver.place or problem.place}: resources: the options that they name have over "
            f"{MOST_COMBINATIONS:,} combinations. Name fewer."
        )

    needs: dict[Resources, int] = {}
    found = np.zeros(asked.size, np.int64)
    combinations = itertools.product(rows.combinations(), columns.combinations())
    place = f"{solver.place}, with problem {spell(problem.label)}"
    for i, (row, column) in itertools.compress(enumerate(combinations), asked.flat):
        need = _evaluate(first, row, problem.place, rows.known)
        other = _evaluate(second, row | column, place, rows.known | columns.known)
        with located(f"{place}: resources"):
            found[i] = needs.setdefault(need.joined(other), len(needs))

    kinds: dict[Resources, Resources] = {}
    keys = [_likeness(need, threads) for need in needs]
    for key, need in zip(keys, needs, strict=True):
        kinds[key] = kinds.get(key, need).joined(need)._replace(threads=key.threads)
    if len(kinds) < 2:
        return Demands(list(kinds.values()))
    numbers = np.array(list(map(list(kinds).index, keys)))[found].reshape(shape)
    return Demands(list(kinds.values()), np.broadcast_to(numbers, whole))


def requirement(table: Table) -> Requirement:
    with located(f"{table.place}: resources"):
        return Requirement({} if table.resources is None else table.resources)


def _evaluate(
    requirement: Requirement, options: Mapping[str, Any], place: str, known: Mapping[str, str]
) -> Resources:
    try:
        return requirement(options)
    except InputError as error:
        strangers = [
            unknown("option", name, known) for name in sorted(requirement.names - {*known})
        ]
        raise InputError(f"{place}: resources: {strangers[0] if strangers else error}") from None


def _likeness(need: Resources, threads: int) -> Resources:
    """All that is under 256 MiB, or under a minute, is alike."""
    sizes = {"memory": band(need.memory / 2**28), "walltime": band(need.walltime / 60)}
    return need._replace(threads=need.threads or threads, **sizes)  # type: ignore[arg-type]
