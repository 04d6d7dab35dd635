"""Which settings a sweep asks for, once its ``cases``, ``sample`` and ``where`` have been read."""

import itertools
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Matrix
from ...base.errors import InputError, Mistakes
from ..runs.registry import kind_of
from ..spec import cases
from ..spec.refinement import Refinement
from ..spec.sweep import Sides, Sweep, expanded
from ..spec.table import Labels, Table, check_distinct, labels_of
from ..store.manifest import read_manifest
from ..user.files import Owner
from ..worker.messages import Setup
from .additions import extended
from .surveyor import surveyor
from .where import narrow


@dataclass
class Choice:
    sides: Sides
    """The tables, without any that could not be read."""
    before_where: dict[Owner, Table] = field(default_factory=dict)
    allowed: dict[Labels, Matrix] = field(default_factory=dict)
    """`Plan` describes `before_where` and `allowed`."""
    idle: dict[Owner, cases.Declared] = field(default_factory=dict)
    """The tables whose ``where`` leaves nothing. They are kept whole, with no setting allowed."""


def choose(
    sweep: Sweep,
    setup: Setup,
    store: Path | None,
    refinement: Refinement | None,
    mistakes: Mistakes,
) -> Choice:
    """Read the tables' cases and apply their conditions. `store` may hold a sample to extend."""
    given = {table.owner: table for table in itertools.chain(*sweep.sides.values())}
    read: Sides = {side: [] for side in sweep.sides}

    @cache
    def declared(owner: Owner) -> cases.Declared:
        with surveyor(given[owner], setup) as ask:
            found: cases.Declared = ask("declare", given[owner])
        return found

    for owner, table in given.items():
        with mistakes.at(table.place):
            if table.unread:
                earlier = _design(store, table)
                table = cases.read(table, sweep.stop, declared(owner), sweep.folder, earlier)
            read[table.side].append(kind_of(table).expanded(table))
    try:
        read = expanded(sweep.origin, sweep.start, read)
    except InputError as error:
        raise InputError(*mistakes.messages, *error.messages) from None
    read = {side: [extended(table, refinement) for table in read[side]] for side in read}

    choice, first = Choice({side: [] for side in read}), next(iter(read))
    for table in itertools.chain(*read.values()):
        partners = [] if table.side == first else choice.sides[first]
        with mistakes.at(table.place):
            check_distinct(table)
        with mistakes.at(table.place):
            if table.where:
                if table.side != first and len(partners) < len(sweep.sides[first]):
                    continue  # It may name the options of a table that could not be read.
                choice.before_where[table.owner] = table
                narrowed, masks = narrow(table, partners, lambda owner: declared(owner).defaults)
                choice.allowed |= {(label, table.label): mask for label, mask in masks.items()}
                if narrowed is None:
                    choice.idle[table.owner] = declared(table.owner)
                table = narrowed or table
            choice.sides[table.side].append(table)
    for tables in itertools.product(*choice.sides.values()):
        if any(table.owner in choice.idle for table in tables):
            choice.allowed[labels_of(tables)] = np.zeros([table.size for table in tables], bool)
    return choice


def _design(store: Path | None, table: Table) -> dict[str, Any]:
    sample = table.unread.get("sample")
    if store and isinstance(sample, Mapping) and sample.get("method") == "latin":
        # There may be no store yet, or it may have a fault that is reported later.
        with suppress(InputError):
            if entry := read_manifest(store).entry(table.side, table.label):
                return entry.request.design
    return {}
