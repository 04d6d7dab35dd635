"""Repeating one run of a store, bit for bit, with its whole trace."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..base.public import public
from ..base.status import Status
from .errors import SweepError
from .planning.resources import resources_by_setting
from .runs.kind import Work
from .runs.launcher import Launcher
from .runs.registry import kind_named, kind_of
from .spec.needs import Handed, needs_of
from .spec.table import Side, Table
from .store.entry import Entry
from .store.finding import find_cell
from .store.inventory import damage
from .store.links import Links
from .store.schema import PRIVATE
from .store.store import Store
from .store.swap import locate
from .user import pickles
from .user.files import by_code, key_hash
from .worker.messages import Setup
from .worker.process import Runner, RunnerDied


@public
def replay(store: str | os.PathLike[str], /, **labels: Any) -> xr.Dataset:
    """Repeat one run of a sweep, and return every evaluation of it.

    Parameters
    ----------
    store : path
        The sweep's store. Replaying runs the code that it names, so it must be one that you trust.
    **labels
        The run's label along each dimension, as for ``.sel``: ``a=9.33, scaling=True, start=17``.
        A dimension can be left out if it has a single value, or if the run does not depend on it.
        A case can be given by its number or by its options.

    Returns
    -------
    xarray.Dataset
        For a solver's run, it has these variables along ``evaluation``: ``x``, ``f``, ``gradient``,
        ``step`` (the step length), ``accepted`` (whether x became the iterate) and ``iteration``.
        For a task it has the outputs, and what a program printed is in the attribute ``printed``.

        The attributes hold the result, and the ``traceback`` of a run that raised. ``reproduced``
        says whether the store has the same result. ``earlier_revision`` is empty unless an earlier
        revision made the stored run.

    Raises
    ------
    InputError
        If the labels do not name one run of the store.
    SweepError
        If the run kills its process, or hangs past its time limit.

    Examples
    --------
    >>> import wolfepack as wp
    >>> def parabola(a):
    ...     return (a - 2) ** 2
    >>> _ = wp.run({"task": {"name": parabola, "a": [0, 1, 2]}}, "a.zarr", progress=False)
    >>> again = wp.replay("a.zarr", a=0)
    >>> again.f.item(), bool(again.attrs["reproduced"])
    (4.0, True)
    """
    opened = Store(locate(os.fspath(store)))
    manifest, cell = opened.manifest, find_cell(opened.grid, labels)
    index = list(map(int, np.unravel_index(cell, opened.grid.shape)))
    entries = {
        side: manifest.sides[side][i] for side, i in zip(manifest.sides, index, strict=False)
    }
    tables = [_table(opened, side, entry, index) for side, entry in entries.items()]
    kind, folder = kind_of(tables[0]), Path(os.path.normpath(opened.path.parent / manifest.folder))
    files = {key: v for entry in entries.values() for key, v in entry.provenance.files.items()}
    starts = kind.read_starts(entries[manifest.first_side].definition.start)
    work = Work({table.owner: table for table in tables}, {}, starts)
    if any(map(needs_of, tables)):
        work = replace(work, handed=_handed(opened, cell))
    (need,) = resources_by_setting(
        tables, None, lambda owner: manifest[owner].definition.options, manifest.threads
    ).distinct
    setup = Setup(folder, need.threads, frozenset(files), Launcher(need.ranks, need.threads))
    try:
        with Runner(setup) as runner:
            dataset, difference = kind.replay(opened, cell, work, runner.ask)
    except (RunnerDied, TimeoutError) as failure:
        raise SweepError(f"The run did not return. {failure}") from None

    status = Status(opened.value("status", cell).item())
    earlier = _earlier_revisions(opened, cell, entries) if status > Status.skipped else []
    if status > Status.skipped and difference is not None:
        files = by_code(files, folder)
        changed = [f for f, digest in files.items() if digest and key_hash(f, folder) != digest]
        causes = [*earlier, *(f"{file} has changed." for file in changed), *manifest.kept]
        words = ["The replay differs from the stored run.", *causes, difference]
        warnings.warn(" ".join(filter(None, words)), stacklevel=2)
    dataset.attrs = {"run": opened.grid.address(cell), **dataset.attrs}
    verdict = {"earlier_revision": " ".join(earlier), "reproduced": int(difference is None)}
    return dataset.assign_attrs(verdict, stored_status=status.name)


def _handed(store: Store, cell: int) -> Handed:
    """Return what the run in `cell` is handed, under the number of its start."""
    links, start = Links(store), cell % store.manifest.starts
    place = f"{store.path}, {store.grid.address(cell)}"
    for own in links.of if store.grid.asked(np.array([cell])).item() else ():
        firsts = own.offsets(np.arange(own.settings))
        if (runs := np.flatnonzero(np.isin(cell - start - firsts, own.repeats))).size:
            runs = runs[:1] * own.starts + start
            for source, needed in links.needed(own, runs):
                if needed >= 0 and links.read("status", source, needed) == Status.pending:
                    raise InputError(f"{place}: a run that it needs has not been made yet.")
            return {start: links.handed(own, runs)[runs.item()]}
    raise InputError(
        f"{place}: it needs other runs, and the store knows which only for its latest sweep. "
        "Run a sweep that has it into this store first."
    )


def _earlier_revisions(store: Store, cell: int, entries: Mapping[Side, Entry]) -> list[str]:
    generation, found = store.generations(np.array([cell])).item(), []
    for side, entry in entries.items():
        then = entry.provenance.revision_in(generation)
        named = side, entry.definition.name, entry.definition.is_object
        if then != (now := kind_named(*named).revision(*named)):
            found.append(
                f'The stored run is from revision {then} of {side} "{entry.label}", which is now '
                f"at revision {now}."
            )
    return found


def _table(store: Store, side: Side, entry: Entry, index: list[int]) -> Table:
    """Return a table with just the setting that `entry` has at `index`."""
    definition, function = entry.definition, None
    fixed = {key: definition.options[key] for key in definition.given if key in definition.options}
    if definition.pickle:
        if not (path := store.path / PRIVATE / definition.pickle).is_file():
            raise damage(store.path, f"{PRIVATE}/{path.name}", "is missing")
        kept = pickles.loads(path.read_bytes())
        if isinstance(kept, Table):  # Version 0.1.0 kept the whole table.
            kept = {"function": kept.pickled, "options": kept.fixed}
        function, fixed = kept["function"], kept["options"]
    at = {key: [index[store.grid.dimensions(side)[key]]] for key in entry.placement.axes}
    fixed |= {k: v for k, (v,) in store.manifest.values_at(side, at).items() if v is not None}
    sizes = {"threads": entry.request.threads, "ranks": entry.request.ranks}
    resources = {key: size for key, size in sizes.items() if size} or None
    table = Table(side, entry.label, definition.name, entry.label, function, fixed)
    links = store.manifest.links
    is_needed = any(link["source"] == [entry.label] != link["labels"] for link in links)
    surroundings = definition.surroundings
    return replace(table, resources=resources, surroundings=surroundings, is_needed=is_needed)
