"""Repeating one run of a store, bit for bit, with its whole trace."""

import json
import os
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..problems.interface.errors import InputError, Mistakes, unknown
from ..problems.interface.options import spell
from ..problems.interface.public import public
from ..solvers.starts import Starts
from ..solvers.status import Status
from .errors import SweepError
from .planning.plan import search_path
from .spec.table import SIDES, Side, Table
from .spec.values import identity, plain
from .store.disk import locate
from .store.grid import Grid
from .store.manifest import PRIVATE, Entry
from .store.store import Store
from .user import pickles
from .user.files import key_hash
from .worker import tracing
from .worker.builder import revision
from .worker.messages import Call, Setup, Work
from .worker.process import Runner, RunnerDied

_COMPARED = ("status", "f", "stationarity", "iterations", "evaluations")


@public
def replay(store: str | os.PathLike[str], /, **labels: Any) -> xr.Dataset:
    """Repeat one run of a sweep, and return every evaluation of it.

    Parameters
    ----------
    store : path
    **labels
        The run's label along each dimension, as for ``.sel``: ``a=9.33, scaling=True, start=17``.
        One with a single value, or on which the run does not depend, can be left out.

    Returns
    -------
    xarray.Dataset
        Along ``evaluation``: ``x``, ``f``, ``gradient``, ``step`` (the step length), ``accepted``
        (whether x became the iterate) and ``iteration``. The attributes hold the result, the
        ``traceback`` of a run that raised, and ``reproduced``: whether the store has this result.
        ``earlier_revision`` is empty, or says which one made the stored run.
    """
    opened = Store(locate(os.fspath(store)))
    manifest, index = opened.manifest, _find(opened.grid, labels)
    cell = int(np.ravel_multi_index(tuple(index.values()), opened.grid.shape))
    where = opened.grid.describe(cell)
    problem, solver = (manifest.entries(side)[index[side]] for side in SIDES)
    folder = Path(os.path.normpath(opened.path.parent / manifest.folder))
    tables = _table(opened, "problem", problem, where), _table(opened, "solver", solver, where)
    stored = {name: opened.variable(name).read(np.array([cell]))[0].item() for name in _COMPARED}

    files = problem.files | solver.files
    # Left unset, it means the standard start of those problems that have one, as it did then.
    starts = Starts.parse({k: v for k, v in problem.start.items() if v != "standard"})
    work = Work({(table.side, table.label): table for table in tables}, starts, (), 0)
    untimed = stored["status"] not in (Status.time_limit, Status.pending)
    cut = None if untimed else max(stored["evaluations"], 0)
    setup = Setup(folder, search_path(), manifest.threads, time.time(), frozenset(files))
    call = Call(tracing.trace, (work, where["start"], cut))
    try:
        with Runner(setup) as runner:
            trace = runner.ask(call, _patience(tables[1], cut))
    except (RunnerDied, TimeoutError) as failure:
        raise SweepError(f"The run did not return. {failure}") from None

    result = {name: trace.result[name][0].item() for name in _COMPARED}
    if cut and result["evaluations"] == cut:
        result["status"] = int(Status.time_limit)
    reproduced = all(identity(result[name]) == identity(stored[name]) for name in _COMPARED)
    is_stored = stored["status"] > Status.skipped
    earlier = _earlier_revisions(opened, cell, problem, solver) if is_stored else []
    if is_stored and not reproduced:
        changed = [f for f, digest in files.items() if digest and key_hash(f, folder) != digest]
        causes = [*earlier, *(f"{file} has changed." for file in changed), *manifest.kept]
        warnings.warn(" ".join(["The replay differs from the stored run.", *causes]), stacklevel=2)
    result |= {"status": Status(result["status"]).name, "traceback": trace.traceback}
    result["earlier_revision"] = " ".join(earlier)
    attributes = {"run": opened.grid.address(cell), **result, "reproduced": int(reproduced)}
    return _dataset(trace).assign_attrs(attributes, stored_status=Status(stored["status"]).name)


def _earlier_revisions(store: Store, cell: int, *entries: Entry) -> list[str]:
    generation, found = store.generations(np.array([cell])).item(), []
    for side, entry in zip(SIDES, entries, strict=True):
        then = entry.revision_in(generation)
        if then != (now := revision(side, entry.name, entry.code is not None)):
            found.append(
                f'The stored run is from revision {then} of {side} "{entry.label}", which is now '
                f"at revision {now}."
            )
    return found


def _patience(solver: Table, cut: int | None) -> float:
    """A run that hung with no result is given its time limit again, and time to start."""
    return float(solver.fixed.get("max_seconds", np.inf)) + 60 if cut == 0 else np.inf


def _dataset(trace: tracing.Trace) -> xr.Dataset:
    columns, count = trace.columns, len(trace.columns["f"])
    names = {"f": "f", "step": "step", "accepted": "accepted", "iteration": "iterations"}
    variables: dict[str, Any] = {name: ("evaluation", columns[key]) for name, key in names.items()}
    if count and len(columns["x"]) == count:
        variables["x"] = (("evaluation", "variable"), columns["x"])
        variables["gradient"] = (("evaluation", "variable"), columns["g"])
    elif count:
        warnings.warn(
            "The points and gradients would take over 1 GiB, and are left out.", stacklevel=3
        )
    if trace.final is not None:
        variables["final_x"] = ("variable", trace.final)
    return xr.Dataset(variables, {"evaluation": np.arange(1, count + 1)})


def _table(store: Store, side: Side, entry: Entry, where: Mapping[str, Any]) -> Table:
    grid = store.grid
    fixed = {key: entry.options[key] for key in entry.given if key in entry.options}
    function = None
    if entry.pickle:
        kept = pickles.loads((store.path / PRIVATE / entry.pickle).read_bytes())
        if isinstance(kept, Table):  # as version 0.1.0 kept it
            kept = {"function": kept.pickled, "options": kept.fixed}
        function, fixed = kept["function"], kept["options"]
    along = {key: where[grid.dims[grid.dimensions(side)[key]]] for key in entry.axes}
    return Table(side, entry.label, entry.name, entry.label, fixed | along, {}, pickled=function)


def _find(grid: Grid, labels: Mapping[str, Any]) -> dict[str, int]:
    """The index along each dimension of the cell that `labels` name."""
    mistakes, manifest = Mistakes(), grid.manifest
    for key in labels.keys() - grid.dims:
        mistakes.add(unknown("dimension", key, grid.dims))
    mistakes.raise_any()
    coordinates: dict[str, Any] = grid.coordinates() | {"start": range(grid.shape[-1])}
    index = dict.fromkeys(grid.dims, 0)

    def choose(dimension: str, usual: list[int] | range) -> None:
        with mistakes.at():
            index[dimension] = _position(dimension, coordinates[dimension], labels, usual)

    for side in SIDES:
        choose(side, range(len(manifest.entries(side))))
    mistakes.raise_any()
    for side in SIDES:
        entry = manifest.entries(side)[index[side]]
        for key, d in grid.dimensions(side).items():
            usual = (entry.asked_along(key) or range(grid.shape[d])) if key in entry.axes else [0]
            choose(grid.dims[d], usual)
    choose("start", coordinates["start"])
    mistakes.raise_any()
    return index


def _position(dimension: str, values: Any, labels: Mapping[str, Any], usual: Any) -> int:
    shown = ", ".join(map(spell, values[:8])) + (f", …, {spell(values[-1])}" * (len(values) > 8))
    if dimension not in labels:
        if len(usual) == 1:
            return int(usual[0])
        raise InputError(f"say which {dimension}: it is one of {shown}.")
    for wanted in _readings(plain(labels[dimension])):
        if isinstance(values, range):
            if type(wanted) in (int, float) and 0 <= wanted < len(values) and wanted % 1 == 0:
                return int(wanted)
        elif identity(wanted) in (keys := [identity(value) for value in values]):
            return keys.index(identity(wanted))
    raise InputError(f"{dimension} = {labels[dimension]} is not in the store, which has {shown}.")


def _readings(label: Any) -> list[Any]:
    """What `label` may mean: on a command line everything is text."""
    if not isinstance(label, str):
        return [label, json.dumps(label, default=repr)]
    readings: list[Any] = [label]
    for read in (lambda text: json.loads(text.lower()), float):
        try:
            readings.append(value := read(label))
            readings.append(json.dumps(value))
        except ValueError:
            continue
    return readings
