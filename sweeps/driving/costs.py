"""What a plan will cost, from a few short trial runs that are not stored."""

import itertools
import math
import shutil
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil

from ...base.arrays import Vector
from ...base.errors import InputError
from ...base.status import Status
from ...cluster import Shape, own_memory
from ..monitoring.spending import suggestions
from ..planning import revisions
from ..planning.changes import Change
from ..planning.migration import Origins, results_affected
from ..planning.own_axes import layout_note
from ..planning.plan import Plan
from ..planning.prepare import for_recomputing, planned_growth
from ..planning.resources import band
from ..planning.steering import EVERY_RUN, Chosen, Steering
from ..runs.checking import spread
from ..runs.findings import Trial
from ..runs.launcher import Launcher, cores_for_ranks, usual_launcher
from ..runs.registry import kind_of
from ..spec.resources import Resources
from ..store.combination import Combination
from ..store.grid import Grid
from ..store.repair import lost_files
from ..store.store import FAILED, Store
from ..store.swap import is_vacant
from ..wording import plural
from ..worker.messages import Setup
from ..worker.process import Runner, RunnerDied
from .backend import Backend
from .seating import Seating
from .segments import Segment, Segments

_TRIALS = 24
_TRIAL_SECONDS = 1.0
_ALL_TRIALS_SECONDS = 5.0
_CELL_BYTES = 77
_LOGIN_CORES = 4  # The ranks of a trial take at most this many cores of a login node.


@dataclass(eq=False)
class Load:
    """The runs to do of one combination that have the same resources and need similar memory."""

    segment: Segment
    """The segment whose runs need the most memory."""
    shape: Shape | None
    runs: int = 0
    examples: list[int] = field(default_factory=list)
    """The runs to try for a timing."""
    at_once: int = 1
    """How many of the runs are made at a time, in all jobs together or on this machine."""
    each: float = 0.0
    """The seconds that one run takes, or 0 if that is unknown."""
    is_floor: bool = False
    """True if a trial was cut short or none was made, so that `each` is only a lower bound."""
    trials: list[Trial] = field(default_factory=list)
    is_measured: bool = False
    """True if `each` is from stored runs with the same settings, or with neighbouring ones."""


@dataclass(frozen=True)
class Estimate:
    """What `wolfepack plan` shows."""

    grid: Grid
    runs: int
    changes: list[Change]
    """The changes for which `run` would ask for --recompute or --keep."""
    notes: list[str]
    """What else the user should know of the store."""
    loads: list[Load]
    disk: int
    """The size of the results in bytes, before compression."""
    start: float
    """The seconds that the driver and a runner take to start."""

    def elapsed(self) -> float:
        """Return the seconds from the sweep's start to its end, without any wait in a queue."""
        turns = (load.each * math.ceil(load.runs / load.at_once) for load in self.loads)
        shared = sum(load.each * load.runs / load.at_once for load in self.loads)
        return self.start + max([shared, *turns])

    def kept(self) -> tuple[int, float]:
        """Return how many files and bytes the runs to do will keep, by the mean of the trials."""
        total = np.zeros(2)
        for load in (load for load in self.loads if load.trials):
            total += load.runs * np.mean([(t.kept.files, t.kept.size) for t in load.trials], axis=0)
        return round(total[0]), total[1]

    def core_hours(self, shape: Shape) -> float:
        """Return the core-hours of the jobs of `shape`, including cores idle beside large runs."""
        loads = [load for load in self.loads if load.shape == shape]
        seconds = sum(load.each * load.runs / shape.holds(load.segment.memory) for load in loads)
        return max([seconds, *(load.each for load in loads)]) * shape.cores * shape.nodes / 3600


def estimate(plan: Plan, path: Path, backend: Backend, steering: Steering = EVERY_RUN) -> Estimate:
    """Count and time the runs of `plan` that the store at `path` lacks. Nothing is written."""
    age = time.time() - psutil.Process().create_time()  # A driver must do the same, to start.
    store, origins = None if is_vacant(path) else Store(path), None
    chosen = Chosen(steering, plan, planned_growth(plan, path), store)
    growth, notes = chosen.growth, list(chosen.notes)
    notes += filter(None, [layout_note(plan, growth.old, growth.new)])
    grid, changes = Grid(growth.new), []
    if store:
        changes = [change for change in growth.changes if results_affected(store, change)]
        origins = Origins(growth, growth.changes, store)
        notes += [] if changes or lost_files(store) else suggestions(store)
        if changes:
            notes += for_recomputing(store, growth)[1]
        if growth.new.generation:
            revisions.note_generations(store, growth.new)
            notes += filter(None, [revisions.notice(growth.new)])
        if lost := lost_files(store):
            notes.append(
                f"Lost: {lost[0]}, among {plural(len(lost), 'file')}. `run` repairs the store, and "
                "makes again the runs whose results are lost. Those are not counted above."
            )

    def to_do(segments: Segments, combination: Combination, runs: Vector) -> Vector:
        """Return those of `runs` that are to do, and time the segments by the stored ones."""
        is_due = chosen.is_wanted(combination, runs)
        if not (store and origins):
            return runs[is_due]
        cells = origins.of(combination.cells(runs)[:, 0])
        known = np.flatnonzero(cells >= 0)
        statuses = store.variable("status").read(cells := cells[known])
        is_ended = statuses > Status.skipped
        done = is_ended & ~chosen.is_again(store, cells)
        if changes:  # The count is for --recompute, which replaces outdated runs too.
            done &= ~combination.is_outdated(store.generations(cells))
        elif not chosen.outdated.size:  # Otherwise the stored times are those of other limits.
            seconds = store.read("seconds", cells)
            is_timed = is_ended & ~np.isin(statuses, FAILED) & ~np.isnan(seconds)
            for segment, which in segments.split(runs[known[is_timed]]):
                segment.timed_runs += len(taken := seconds[is_timed][which])
                segment.timed_seconds += float(taken.sum())
        is_due[known[done]] = False
        return runs[is_due]

    shapes, loads = backend.shapes(plan), list[Load]()
    for combination in grid.combinations:
        segments = Segments(plan, combination, len(grid.combinations))
        needs_alike = len(plan.resources[combination.labels].distinct) == 1
        if store or steering.only or combination.counts is not None or not needs_alike:
            for runs in (to_do(segments, combination, runs) for runs in combination.windows()):
                for segment, which in segments.split(runs):
                    segment.waiting += len(runs[which])
                    segment.first = int(runs[which][0])  # It serves as a trial.
        else:  # Every run is to do, so there is no need to go through them.
            for segment in segments:
                segment.waiting = segment.last - segment.first
        loads += _loads(combination, segments, shapes)
    for load in loads:
        load.at_once = _at_once(load, plan, backend)
    start = age + _time(plan, loads, grid.manifest.keeps_files)
    for load in loads:
        label = " with ".join(load.segment.combination.labels)
        obstacles = [trial.obstacle for trial in load.trials if trial.obstacle]
        notes += [f"No run of {label} was tried, since {why}." for why in obstacles[:1]]
    row = _CELL_BYTES + 8 * sum(plan.recording.widths.values())
    total = sum(combination.count for combination in grid.combinations)
    return Estimate(grid, total, changes, notes, loads, grid.asked_cells * row, start)


def _loads(
    combination: Combination, segments: Segments, shapes: dict[Resources, Shape]
) -> list[Load]:
    """Gather the segments that have runs to do into loads, in rising order of memory."""
    alike, of_segment = dict[tuple[Resources, int, bool], Load](), dict[Segment, Load]()
    for segment in sorted((s for s in segments if s.waiting), key=lambda s: -s.memory):
        key = segment.resources, band(segment.memory), bool(segment.timed_runs)
        load = alike.setdefault(key, Load(segment, shapes.get(segment.resources)))
        of_segment[segment], load.is_measured = load, bool(segment.timed_runs)
        load.runs += segment.waiting
        load.each += (segment.seconds - load.each) * segment.waiting / load.runs
    trials = (combination.run(spread(k + 1, combination.count)) for k in range(_TRIALS))
    for run in dict.fromkeys(trials):
        for segment, _ in segments.split(np.array([run])):
            if segment in of_segment:
                of_segment[segment].examples.append(run)
    for load in alike.values():
        load.examples = load.examples or [load.segment.first]
    return list(reversed(alike.values()))


def _at_once(load: Load, plan: Plan, backend: Backend) -> int:
    segment = load.segment
    if load.shape and backend.profile:
        return backend.profile.max_jobs * load.shape.holds(segment.memory)
    if backend.allocation:
        seating, count = Seating(backend.allocation.nodes), 0
        while seats := seating.find(segment.resources, segment.memory, seating.nodes):
            seating.take(count, seats)
            count += 1
        return max(count, 1)
    slots = backend.slots(plan.threads) / backend.weight(segment.resources, plan.threads) + 1e-6
    return max(min(int(slots), own_memory()[0] // segment.memory), 1)


def _time(plan: Plan, loads: list[Load], keeps_files: bool) -> float:
    """Time the loads by trial runs, and return the seconds that a runner took to start.

    The loads take turns until the time for trials is up. One that is measured needs no trial,
    unless that must show how much it keeps.
    """
    start, tried = 0.0, [load for load in loads if keeps_files or not load.is_measured]
    work, spent = plan.work(plan.recording.history_marks), 0.0
    room = own_memory()[1] / 4  # This may be a login node.
    runners: dict[Launcher, Runner] = {}
    for turn, load in itertools.product(range(math.ceil(_TRIALS / max(len(tried), 1))), tried):
        segment, need = load.segment, load.segment.resources
        tables = plan.tables_of(segment.combination.labels)
        kind = work.kinds[tables[0].owner]
        may_not_fit = any(map(kind.is_users, tables)) and (need.gpus or need.memory > room)
        if may_not_fit or segment.estimate > room or spent > _ALL_TRIALS_SECONDS:
            continue
        if need.ranks and not _may_try_ranks(load):
            continue
        launcher = Launcher(need.ranks, need.threads)
        for run in load.examples[turn : turn + 1]:
            began = time.monotonic()
            if launcher not in runners:
                setup = Setup(plan.sweep.folder, need.threads, launcher=launcher)
                runners[launcher] = Runner(setup)
            asked = work, tables, run, _TRIAL_SECONDS
            try:
                trial = runners[launcher].ask(kind.time_run, *asked, patience=120)
            except (RunnerDied, TimeoutError):
                runners.pop(launcher).close()
                trial = Trial(time.monotonic() - began, has_ended=False)
            load.trials.append(trial)
            start = max(start, time.monotonic() - began - trial.seconds)
            spent += trial.seconds
    for runner in runners.values():
        runner.close()
    # An untried load counts as no quicker than a smaller one with as many ranks.
    smaller: dict[tuple[Combination, int], float] = {}
    for load in loads:
        key = load.segment.combination, load.segment.resources.ranks
        if load.is_measured:
            smaller[key] = load.each
            continue
        times = [trial.seconds for trial in load.trials]
        load.each = float(np.mean(times)) if times else smaller.get(key, 0.0)
        load.is_floor = not (times and all(trial.has_ended for trial in load.trials))
        smaller[key] = load.each
    return start or (_time_to_load(plan) if loads else 0.0)


def _time_to_load(plan: Plan) -> float:
    """Return how long a runner takes to start and to load a table's code."""
    began, table = time.monotonic(), plan.tables[-1]
    with suppress(RunnerDied, InputError), Runner(Setup(plan.sweep.folder, plan.threads)) as runner:
        runner.ask(kind_of(table).survey, "check", table)
    return time.monotonic() - began


def _may_try_ranks(load: Load) -> bool:
    cores = min(cores_for_ranks(), _LOGIN_CORES) if load.shape else cores_for_ranks()
    return load.segment.resources.cores <= cores and bool(shutil.which(usual_launcher()))
