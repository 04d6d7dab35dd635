"""How a plan and a finished sweep are laid out for the terminal."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.options import spell
from ..base.status import Status
from ..cluster import Shape
from ..sweeps import Estimate, Outcome, Plan, Store, summarise
from ..sweeps.wording import duration, plural, size
from .output import say, say_table


def _label(value: Any) -> str:
    return value if isinstance(value, str) else spell(value)


def _some(values: Sequence[Any]) -> str:
    """List `values`, or only the first three and the last if there are many."""
    shown = values if len(values) <= 8 else [*values[:3], "…", values[-1]]
    return ", ".join(map(_label, shown))


def say_plan(plan: Plan, costs: Estimate, shapes: Sequence[Shape]) -> None:
    grid = costs.grid
    say(f"{plan.sweep.name}\n")
    axes = {**grid.coordinates(), "start": range(grid.shape[-1])}
    options = grid.case_coordinates()
    rows = []
    for dim, labels in axes.items():
        rows.append([dim, f"{len(labels):,}", _some(labels)])
        rows += [[f"  {name}", "", _some(v)] for name, (d, v) in options.items() if d == dim]
    say_table(rows, right=[1])
    loads = costs.loads
    to_do, seconds = sum(load.runs for load in loads), sum(load.each * load.runs for load in loads)
    floor = "at least" if any(load.is_floor for load in loads) else "about"
    time = f"{floor} {duration(seconds)} of computing"
    if any(load.is_measured for load in loads):
        time += ", going by the stored runs"
    together = sorted({min(load.at_once, to_do) for load in loads})
    if together and together[-1] > 1:
        workers = " to ".join(f"{count:,}" for count in sorted({together[0], together[-1]}))
        time += f"; {duration(costs.elapsed())} on {workers} workers"
    else:
        time += f"; {duration(costs.elapsed())} in all"
    time += f", with {duration(costs.start)} to start"
    room = [
        ["memory", f"about {size(plan.memory())} for the largest run, with its process"],
        ["disk", f"up to {size(costs.disk)}"],
    ]
    files, kept_bytes = costs.kept()
    kept = [["kept", f"{floor} {size(kept_bytes)} in {plural(files, 'file')}, and a folder a run"]]
    say()
    say_table(
        [
            ["runs", f"{costs.runs:,}, of which {to_do:,} to do"],
            ["time", time if to_do else "none"],
            *(room if plan.kind.foresees_size else []),
            *(kept if to_do and grid.manifest.keeps_files else []),
        ]
    )
    if rows := [row for shape in shapes if (row := _job_row(shape, costs))]:
        say()
        threads = "ranks × threads" if any(shape.ranks for shape in shapes) else "threads"
        heading = ["job", threads, "runs", "in a job", "core-hours"]
        say_table([heading, *rows], right=range(1, len(heading)))
    notes = [f"Changed: {what}" for what in dict.fromkeys(c.what for c in costs.changes)]
    if notes:
        notes.append("`run` will ask for --recompute, as counted above, or --keep.")
    notes += costs.notes
    unasked = grid.size - grid.asked_cells
    for labels in plan.resources:
        if reasons := "; ".join(dict.fromkeys(plan.estimate(labels).refusals.values())):
            which = "Skipped" if plan.is_refused(labels) else "Skipped in part"
            notes.append(f"{which}: {' on '.join(reversed(labels))}, because {reasons}.")
        if plan.is_refused(labels):
            unasked -= grid.strides[len(labels) - 1]
    if unasked:
        cause = ", or that `where` leaves out" if plan.before_where else ""
        notes.append(
            f"Skipped: {plural(unasked, 'cell')} of the grid that no table asks for{cause}."
        )
    if notes:
        say("\n" + "\n".join(notes))


def _job_row(shape: Shape, costs: Estimate) -> list[str]:
    """Return the plan's row for the jobs of `shape`. It is empty if they have nothing to do."""
    if not (loads := [load for load in costs.loads if load.shape == shape]):
        return []
    held = [shape.holds(load.segment.memory) for load in loads]
    hours = costs.core_hours(shape)
    shown = np.format_float_positional(hours, 2, fractional=False, trim="-")
    if any(load.is_floor for load in loads):
        shown = f"at least {shown}"
    return [
        str(shape),
        f"{shape.ranks} × {shape.threads}" if shape.ranks else str(shape.threads),
        f"{sum(load.runs for load in loads):,}",
        " to ".join(map(str, sorted({min(held), max(held)}))),
        shown if hours else "unknown",
    ]


def _share(count: int, total: int) -> str:
    """Write `count` as a percentage of `total`. Rounding never turns it into 0% or 100%."""
    if count in (0, total):
        return "100%" if count else ""
    percent = min(100 * count / total, 99.99)
    return f"{percent:.2g}%" if percent < 10 else f"{percent:.{2 if percent > 99 else 0}f}%"


def _span(outcome: Outcome, key: str) -> str:
    """Return a row's label along the axis `key`, or the range of labels that the row covers."""
    if key not in outcome.first:
        return ""
    first, last = _label(outcome.first[key]), _label(outcome.last[key])
    return first if first == last else f"{first} to {last}"


def say_summary(store: Store) -> None:
    if not (outcomes := summarise(store)):
        say("Every run is skipped. `wolfepack plan` says why.")
        return
    sides = store.grid.sides
    keys = list(dict.fromkeys([*sides, *(key for outcome in outcomes for key in outcome.first)]))
    statuses = [status for status in Status if any(o.counts[status] for o in outcomes)]
    rows = [[*keys, "runs", *(status.name for status in statuses), "lowest f", "mean evaluations"]]
    for outcome in outcomes:
        runs = int(outcome.counts.sum())
        shares = [_share(int(outcome.counts[status]), runs) for status in statuses]
        best = "" if math.isnan(outcome.best) else f"{outcome.best:.7g}"
        spent = f"{outcome.evaluations / outcome.counted:,.0f}" if outcome.counted else ""
        rows.append([*(_span(outcome, key) for key in keys), f"{runs:,}", *shares, best, spent])
    # Tasks need not give f or evaluations, and a row of several problems has no lowest f.
    filled = [k < len(keys) or any(c[1:]) for k, c in enumerate(zip(*rows, strict=True))]
    rows = [list(itertools.compress(row, filled)) for row in rows]
    say()
    say_table(rows, right=range(len(keys), len(rows[0])))
    say()
