"""How a plan and a finished sweep are laid out for the terminal."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from ..problems.interface.options import spell
from ..solvers.status import Status
from ..sweeps import Estimate, Outcome, Plan, Store, summarise
from ..sweeps.wording import duration, plural, size
from .output import say, say_table


def _label(value: Any) -> str:
    return value if isinstance(value, str) else spell(value)


def _some(values: Sequence[Any]) -> str:
    shown = values if len(values) <= 8 else [*values[:3], "…", values[-1]]
    return ", ".join(map(_label, shown))


def say_plan(plan: Plan, costs: Estimate, slots: int) -> None:
    grid = costs.grid
    say(f"{plan.sweep.name}\n")
    axes = {**grid.coordinates(), "start": range(grid.shape[-1])}
    options = grid.case_coordinates()
    rows = []
    for dim, labels in axes.items():
        rows.append([dim, f"{len(labels):,}", _some(labels)])
        rows += [[f"  {name}", "", _some(v)] for name, (d, v) in options.items() if d == dim]
    say_table(rows, right=[1])
    floor, together = "at least" if costs.seconds_are_a_floor else "about", min(slots, costs.to_do)
    time = f"{floor} {duration(costs.seconds)} of computing"
    if together > 1:
        time += f"; {duration(costs.seconds / together)} on {together:,} workers"
    room = [
        ["memory", f"about {size(plan.memory())} for the largest run, with its process"],
        ["disk", f"up to {size(costs.disk)}"],
    ]
    say()
    say_table(
        [
            ["runs", f"{costs.runs:,}, of which {costs.to_do:,} to do"],
            ["time", time if costs.to_do else "none"],
            *([] if plan.sweep.has_tasks else room),  # which only their runs can tell
        ]
    )
    notes = [f"Changed: {what}" for what in dict.fromkeys(c.what for c in costs.changes)]
    notes += ["`run` will ask for --recompute, as counted above, or --keep."] * bool(notes)
    notes += [costs.notice] * bool(costs.notice)
    refused = 0
    for problem, solver in plan.pairs():
        if refusal := plan.refusal(problem, solver):
            which = "Skipped" if refusal[1] else "Skipped in part"
            notes.append(f"{which}: {solver.label} on {problem.label}, because {refusal[0]}.")
            refused += refusal[1] * grid.strides[1]
    asked = sum(pair.count * len(pair.repeats) for pair in grid.pairs)
    if unasked := grid.size - asked - refused:
        cause = "no table asks for" + ", or that `where` leaves out" * bool(plan.before_where)
        notes.append(f"Skipped: {plural(unasked, 'cell')} of the grid that {cause}.")
    if notes:
        say("\n" + "\n".join(notes))


def _share(count: int, total: int) -> str:
    """Only none is blank and only all is 100%, however many runs there are."""
    if count in (0, total):
        return "100%" if count else ""
    percent = min(100 * count / total, 99.99)
    return f"{percent:.2g}%" if percent < 10 else f"{percent:.{2 if percent > 99 else 0}f}%"


def _span(outcome: Outcome, key: str) -> str:
    if key not in outcome.first:
        return ""
    first, last = _label(outcome.first[key]), _label(outcome.last[key])
    return first if first == last else f"{first} to {last}"


def say_summary(store: Store) -> None:
    if not (outcomes := summarise(store)):
        say("Every run is skipped. `wolfepack plan` says why.")
        return
    sides = store.manifest.sides.values()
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
