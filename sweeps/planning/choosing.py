"""Which settings a sweep asks for, once its ``cases``, ``sample`` and ``where`` have been read."""

import itertools
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Matrix
from ...base.errors import InputError, Mistakes
from ..spec import cases
from ..spec.sweep import Sweep, expanded
from ..spec.table import SIDES, Table, check_distinct
from ..store.manifest import read_manifest
from ..user.files import Owner
from ..worker import survey
from ..worker.builder import declaration
from ..worker.messages import Setup
from .surveyor import surveyor
from .where import narrow


@dataclass
class Choice:
    problems: list[Table] = field(default_factory=list)
    solvers: list[Table] = field(default_factory=list)
    """Without any that could not be read."""
    before_where: dict[Owner, Table] = field(default_factory=dict)
    allowed: dict[tuple[str, str], Matrix] = field(default_factory=dict)
    """Which settings of a problem and a solver go together, if not all."""
    idle: dict[Owner, cases.Declared] = field(default_factory=dict)
    """The tables whose `where` leaves nothing. They are kept whole, with no pair allowed."""


def choose(sweep: Sweep, setup: Setup, store: Path | None, mistakes: Mistakes) -> Choice:
    """`store` may hold a sample that is to be extended."""
    given = {(table.side, table.label): table for table in (*sweep.problems, *sweep.solvers)}
    choice, tables = Choice(), dict[Owner, Table]()

    @cache
    def declared(owner: Owner) -> cases.Declared:
        with surveyor(given[owner], setup) as ask:
            found: cases.Declared = ask(survey.declare, given[owner])
        return found

    for owner, table in given.items():
        with mistakes.at(table.place):
            if table.unread:
                earlier = _design(store, table)
                table = cases.read(table, sweep.stop, declared(owner), sweep.folder, earlier)
            model = declaration(table)
            if model and (axes := model.selected(table.fixed | table.axes)):
                table = replace(table, fixed={}, axes=axes, zips=[], cases=[], rows=[])
            tables[owner] = table
    sides = ([t for t in tables.values() if t.side == side] for side in SIDES)
    try:
        problems, solvers = expanded(sweep.origin, sweep.start, *sides)
    except InputError as error:
        raise InputError(*mistakes.messages, *error.messages) from None

    for table in (*problems, *solvers):
        owner, partners = (table.side, table.label), choice.problems * (table.side == "solver")
        with mistakes.at(table.place):
            check_distinct(table)
        with mistakes.at(table.place):
            if table.where:
                if len(choice.problems) < len(sweep.problems) and table.side == "solver":
                    continue  # it may name the options of a problem that could not be read
                choice.before_where[owner] = table
                narrowed, masks = narrow(
                    table, partners, lambda t: declared((t.side, t.label)).defaults
                )
                choice.allowed |= {(label, table.label): mask for label, mask in masks.items()}
                if narrowed is None:
                    choice.idle[owner] = declared(owner)
                table = narrowed or table
            (choice.solvers if table.side == "solver" else choice.problems).append(table)
    for problem, solver in itertools.product(choice.problems, choice.solvers):
        if choice.idle.keys() & {("problem", problem.label), ("solver", solver.label)}:
            shape = problem.size, solver.size
            choice.allowed[problem.label, solver.label] = np.zeros(shape, bool)
    return choice


def _design(store: Path | None, table: Table) -> dict[str, Any]:
    sample = table.unread.get("sample")
    if store and isinstance(sample, Mapping) and sample.get("method") == "latin":
        with suppress(InputError):  # there is no store yet, or a fault that will be met again
            if entry := read_manifest(store).entry(table.side, table.label):
                return entry.design
    return {}
