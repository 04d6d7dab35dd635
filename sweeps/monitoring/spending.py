"""What a sweep has cost, and the resources that its measured runs suggest."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...base.status import Status
from ...cluster import format_walltime
from ..store.combination import Combination
from ..store.ledger import read_accounts
from ..store.schema import PEAK_MEMORY
from ..store.store import Store
from ..wording import duration, plural, size

_MEMORY_MARGIN, _MEMORY_STEP = 1.25, 64  # The step is in MiB.
_TIME_MARGIN, _TIME_STEP = 1.5, 300  # One more step is added, for a job's start and end.
_SHOWN = 6


class _Needs(NamedTuple):
    """The most that any stored run of one combination has taken."""

    memory: float
    seconds: float
    is_floor: bool
    """True if a run crashed or ran out of time, and so may need more."""
    combination: Combination


def core_hours(store: Path) -> dict[str, float]:
    """Return the core-hours that workers have held, and those that the runs have used."""
    accounts = read_accounts(store)
    held, used = sum(each.held for each in accounts), sum(each.used for each in accounts)
    return {"held": held / 3600, "used": used / 3600}


def spending(store: Store) -> list[str]:
    """Say what the sweep has cost and what its runs need, as far as that was measured."""
    held, used = core_hours(store.path).values()
    if not held:
        return suggestions(store)
    shown = [np.format_float_positional(n, 3, fractional=False, trim="-") for n in (held, used)]
    total = f"Core-hours: {shown[0]} held by workers, {shown[1]} used by runs ({used / held:.0%})."
    return [total, *suggestions(store)]


def suggestions(store: Store) -> list[str]:
    """Suggest ``resources`` for each combination of tables, or for the few that need the most."""
    every = (_needs(store, each) for each in store.grid.combinations if store.has(PEAK_MEMORY))
    found = sorted((needs for needs in every if needs.memory), key=lambda needs: -needs.memory)
    if len(found) <= _SHOWN:
        return list(map(_suggestion, found))
    shown = dict.fromkeys([*found[: _SHOWN - 2], max(found, key=lambda needs: needs.seconds)])
    rest = plural(len(found) - len(shown), "other")
    return [*map(_suggestion, shown), f"The {rest} took no more than the most of these."]


def _needs(store: Store, combination: Combination) -> _Needs:
    most, is_floor = np.zeros(2), False
    for runs in combination.windows():
        statuses = store.variable("status").read(cells := combination.cells(runs)[:, 0])
        cells = cells[statuses > Status.skipped]
        columns = [store.read(name, cells) for name in (PEAK_MEMORY, "seconds")]
        most = np.fmax(most, np.fmax.reduce(columns, axis=1, initial=0))
        is_floor |= bool(np.isin(statuses, (Status.crashed, Status.time_limit)).any())
    return _Needs(float(most[0]), float(most[1]), is_floor, combination)


def _suggestion(needs: _Needs) -> str:
    mebibytes = math.ceil(needs.memory * _MEMORY_MARGIN / 2**20 / _MEMORY_STEP) * _MEMORY_STEP
    steps = math.ceil(needs.seconds * _TIME_MARGIN / _TIME_STEP) + 1
    taken = f"{size(needs.memory)} and {duration(needs.seconds)}"
    keys = f'memory = "{mebibytes}MiB", walltime = "{format_walltime(steps * _TIME_STEP)}"'
    # A launcher may start ranks where their memory is not seen.
    if any(selection.entry.request.ranks for selection in needs.combination.selections):
        taken, keys = duration(needs.seconds), keys.partition(", ")[2]
    caveat = " Those that crashed or ran out of time may need more." if needs.is_floor else ""
    name = " on ".join(reversed(needs.combination.labels))
    return f"Runs of {name} took up to {taken}, which suggests resources = {{ {keys} }}.{caveat}"
