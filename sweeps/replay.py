"""Repeating one run of a store, bit for bit, with its whole trace."""

import json
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError, Mistakes, unknown
from ..base.options import spell
from ..base.public import public
from ..base.status import Status
from ..solvers.starts import Starts
from .errors import SweepError
from .planning.demands import demands
from .planning.plan import search_path
from .spec.table import NO_SOLVER, SIDES, Side, Table
from .spec.values import distinct, identity, plain
from .store import names
from .store.grid import Grid
from .store.manifest import CASE, PRIVATE, Entry
from .store.rows import stack
from .store.store import Store
from .store.swap import locate
from .user import pickles
from .user.files import by_code, key_hash
from .worker import tasks, tracing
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
        One with a single value, or on which the run does not depend, can be left out. A case can be
        given by its number or by its options.

    Returns
    -------
    xarray.Dataset
        Along ``evaluation``: ``x``, ``f``, ``gradient``, ``step`` (the step length), ``accepted``
        (whether x became the iterate) and ``iteration``. The attributes hold the result, the
        ``traceback`` of a run that raised, and ``reproduced``: whether the store has this result.
        ``earlier_revision`` is empty, or says which one made the stored run.
        For a task it has the outputs, and the attribute ``printed``: what a program printed.
    """
    opened = Store(locate(os.fspath(store)))
    manifest, index = opened.manifest, _find(opened.grid, labels)
    cell = int(np.ravel_multi_index(index, opened.grid.shape))
    problem, solver = (manifest.entries(side)[i] for side, i in zip(SIDES, index, strict=False))
    folder = Path(os.path.normpath(opened.path.parent / manifest.folder))
    tables = _table(opened, "problem", problem, index), _table(opened, "solver", solver, index)
    files = problem.files | solver.files
    # Left unset, it means the standard start of those problems that have one, as it did then.
    starts = Starts.parse({k: v for k, v in problem.start.items() if v != "standard"})
    work = Work({(table.side, table.label): table for table in tables}, starts, (), 0)
    options = {"problem": problem.options, "solver": solver.options}
    (kind,) = demands(*tables, None, lambda table: options[table.side], manifest.threads).kinds
    setup = Setup(folder, search_path(), kind.threads, frozenset(files))
    try:
        with Runner(setup) as runner:
            repeat = _repeat_task if manifest.has_tasks else _repeat_solver
            dataset, differing = repeat(opened, cell, work, runner)
    except (RunnerDied, TimeoutError) as failure:
        raise SweepError(f"The run did not return. {failure}") from None

    status = Status(_stored(opened, "status", cell).item())
    earlier = _earlier_revisions(opened, cell, problem, solver) if status > Status.skipped else []
    if status > Status.skipped and differing:
        files = by_code(files, folder)
        changed = [f for f, digest in files.items() if digest and key_hash(f, folder) != digest]
        causes = [*earlier, *(f"{file} has changed." for file in changed), *manifest.kept]
        causes += [f"It differs in {', '.join(differing)}."] * manifest.has_tasks
        warnings.warn(" ".join(["The replay differs from the stored run.", *causes]), stacklevel=2)
    dataset.attrs = {"run": opened.grid.address(cell), **dataset.attrs}
    verdict = {"earlier_revision": " ".join(earlier), "reproduced": int(not differing)}
    return dataset.assign_attrs(verdict, stored_status=status.name)


def _stored(store: Store, name: str, cell: int) -> Any:
    return store.variable(name).read(np.array([cell]))[0, ...]


def _repeat_solver(
    store: Store, cell: int, work: Work, runner: Runner
) -> tuple[xr.Dataset, list[str]]:
    """The run made again, and the variables in which it differs from the stored one."""
    stored = {name: _stored(store, name, cell).item() for name in _COMPARED}
    untimed = stored["status"] not in (Status.time_limit, Status.pending)
    cut = None if untimed else max(stored["evaluations"], 0)
    call = Call(tracing.trace, (work, cell % store.grid.shape[-1], cut))
    trace = runner.ask(call, _patience(work) if cut == 0 else np.inf)
    result = {name: trace.result[name][0].item() for name in _COMPARED}
    if cut and result["evaluations"] == cut:
        result["status"] = int(Status.time_limit)
    differing = [name for name in _COMPARED if identity(result[name]) != identity(stored[name])]
    result |= {"status": Status(result["status"]).name, "traceback": trace.traceback}
    return _dataset(trace).assign_attrs(result), differing


def _repeat_task(
    store: Store, cell: int, work: Work, runner: Runner
) -> tuple[xr.Dataset, list[str]]:
    """As `_repeat_solver`."""
    outcome = runner.ask(Call(tasks.replay, (work, cell % store.grid.shape[-1])), _patience(work))
    recorded = distinct([*store.manifest.recorded, *outcome.records])
    variables, held = Grid(replace(store.manifest, recorded=recorded)).variables(), store.records()
    differing = ["status"] * (outcome.status != _stored(store, "status", cell).item())
    dataset = xr.Dataset()
    for key, name in variables.items():
        found = [_stored(store, name, cell)] if name in held else []
        if (value := outcome.records.get(key)) is not None:
            found.append(value)
            dims = names.of_rows(name, value.ndim, ())
            dataset[name] = dims, np.array(value.tolist())
        if not _are_equal(found):
            differing.append(name)
    result = {"status": outcome.status.name, "traceback": outcome.failure}
    return dataset.assign_attrs(result, printed=outcome.printed), differing


def _are_equal(values: list[Any]) -> bool:
    """Of a stored and a new value, either of which may be absent."""
    if not values:
        return True
    first, *others = stack([value[None] for value in values]).tolist()
    blank = "" if isinstance(first, str) else np.full(np.shape(first), np.nan).tolist()
    return identity(first) == identity(others[0] if others else blank)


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


def _patience(work: Work) -> float:
    """A run that may hang is given its time limit again, and time to start."""
    return min(float(t.fixed.get("max_seconds", np.inf)) for t in work.tables.values()) + 60


def _dataset(trace: tracing.Trace) -> xr.Dataset:
    columns, count = trace.columns, len(trace.columns["f"])
    keys = {"f": "f", "step": "step", "accepted": "accepted", "iteration": "iterations"}
    variables: dict[str, Any] = {name: ("evaluation", columns[key]) for name, key in keys.items()}
    if count and len(columns["x"]) == count:
        variables["x"] = (("evaluation", "variable"), columns["x"])
        variables["gradient"] = (("evaluation", "variable"), columns["g"])
    elif count:
        warnings.warn(
            "The points and gradients would take over 1 GiB, and are left out.", stacklevel=4
        )
    if trace.final is not None:
        variables["final_x"] = ("variable", trace.final)
    return xr.Dataset(variables, {"evaluation": np.arange(1, count + 1)})


def _table(store: Store, side: Side, entry: Entry, index: list[int]) -> Table:
    if not entry.name:
        return NO_SOLVER
    fixed = {key: entry.options[key] for key in entry.given if key in entry.options}
    function = None
    if entry.pickle:
        kept = pickles.loads((store.path / PRIVATE / entry.pickle).read_bytes())
        if isinstance(kept, Table):  # as version 0.1.0 kept it
            kept = {"function": kept.pickled, "options": kept.fixed}
        function, fixed = kept["function"], kept["options"]
    at = {key: [index[store.grid.dimensions(side)[key]]] for key in entry.axes}
    fixed |= {k: v for k, (v,) in store.manifest.values_at(side, at).items() if v is not None}
    table = Table(side, entry.label, entry.name, entry.label, fixed, {}, pickled=function)
    resources = {"threads": entry.threads} if entry.threads else None
    return replace(table, is_task=store.manifest.has_tasks, resources=resources)


def _find(grid: Grid, labels: Mapping[str, Any]) -> list[int]:
    """The index along each dimension of the cell that `labels` name."""
    mistakes, manifest, known = Mistakes(), grid.manifest, [*grid.sizes, *grid.columns.values()]
    for key in labels.keys() - known:
        mistakes.add(unknown("dimension", key, known))
    mistakes.raise_any()
    coordinates: dict[str, Any] = grid.coordinates() | {"start": range(grid.shape[-1])}
    index = dict.fromkeys(grid.dims, 0)

    def choose(dimension: str, usual: Sequence[int]) -> None:
        with mistakes.at():
            index[dimension] = _position(dimension, coordinates[dimension], labels, usual)

    for side, name in manifest.sides.items():
        choose(name, range(len(manifest.entries(side))))
    mistakes.raise_any()
    for side, name in manifest.sides.items():
        entry = manifest.entries(side)[index[name]]
        for key, d in grid.dimensions(side).items():
            usual = (entry.asked_along(key) or range(grid.shape[d])) if key in entry.axes else [0]
            if key == CASE and key in entry.axes:
                usual = _cases_named(grid, side, entry, labels)
            choose(grid.dims[d], usual)
    choose("start", coordinates["start"])
    mistakes.raise_any()
    return list(index.values())


def _cases_named(grid: Grid, side: Side, entry: Entry, labels: Mapping[str, Any]) -> list[int]:
    """Those of an entry's cases that agree with `labels`."""
    dimension, cases = grid.dims[grid.dimensions(side)[CASE]], entry.cases
    columns = {dimension: list(range(grid.sizes[dimension]))}
    columns |= {grid.columns[side, k]: column for k, column in grid.manifest.columns(side).items()}
    for name in (given := [name for name in columns if name in labels]):
        wanted = set(map(identity, _readings(plain(labels[name]))))
        cases = [i for i in cases if identity(columns[name][i]) in wanted]
    if not cases:
        named = ", ".join(f"{name} = {labels[name]}" for name in given)
        raise InputError(f"{entry.label} has no case with {named}.")
    return cases if given else entry.asked_along(CASE) or cases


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
