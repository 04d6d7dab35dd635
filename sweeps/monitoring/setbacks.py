"""The runs that failed or hit a limit, grouped by their cause."""

from typing import Any

import numpy as np

from ...base.arrays import Vector
from ...base.status import Status
from ..store import failures
from ..store.schema import FAILURE
from ..store.store import FAILED, Store
from .settings import Settings

_LIMITS = (Status.time_limit, Status.max_iterations, Status.max_evaluations)
_MOST_CAUSES, _MOST_SETTINGS = 30, 20
TALLY = np.dtype([("cell", "i8"), ("status", "i1"), ("failure", "i8"), ("runs", "i8")])
"""The runs of one setting that ended in the same way. `cell` has the first of them."""


def tallied(store: Store, cells: Vector, statuses: Vector) -> Vector:
    """Tally those of the runs in `cells` that failed or hit a limit."""
    is_setback = np.isin(statuses, (*FAILED, *_LIMITS))
    cells, statuses = cells[is_setback], statuses[is_setback]
    numbers, has_failed = np.zeros(cells.size, np.int64), np.isin(statuses, FAILED)
    numbers[has_failed] = store.variable(FAILURE).read(cells[has_failed])
    ways = np.unique(numbers, return_inverse=True)[1] * len(Status) + statuses
    keys = ways * store.grid.size + cells // store.manifest.starts
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    return np.rec.fromarrays([cells[firsts], statuses[firsts], numbers[firsts], counts], TALLY)


def by_cause(store: Store, settings: Settings, tallies: Vector) -> dict[str, Any]:
    """Describe each cause for the page. Failures come before limits, and the commonest first."""
    texts = failures.read_texts(store.path) if tallies["failure"].any() else {}
    tallies, causes = tallies[np.argsort(tallies["cell"])], dict[str, int]()
    numbers, inverse = np.unique(tallies["failure"], return_inverse=True)
    alike = [causes.setdefault(failures.cause(texts.get(n, "")), len(causes)) for n in numbers]
    groups = np.array(alike, int)[inverse] * len(Status) + tallies["status"]
    runs = np.bincount(groups, tallies["runs"])
    found = sorted(np.flatnonzero(runs), key=lambda g: (g % len(Status) in _LIMITS, -runs[g]))
    shown = [_described(store, settings, tallies[groups == g], texts) for g in found[:_MOST_CAUSES]]
    return {"causes": shown, "more_causes": len(found) - len(shown)}


def _described(
    store: Store, settings: Settings, tallies: Vector, texts: dict[int, str]
) -> dict[str, Any]:
    """Describe one cause, whose `tallies` are in the order of their cells."""
    rows, starts = np.divmod(tallies["cell"], store.manifest.starts)
    rows, firsts = np.unique(rows, return_index=True)
    status, index = Status(tallies["status"][0]), settings.index(rows)
    is_common = (index == index[:, :1]).all(axis=1) & settings.depends(index).all(axis=1)
    said = [texts.get(number, "") for number in tallies["failure"][firsts[:_MOST_SETTINGS]]]
    counts = np.add.reduceat(tallies["runs"], firsts)
    return {
        "key": f"{status.name} {failures.number(failures.cause(said[0]))}",
        "status": status.name,
        "runs": int(counts.sum()),
        "message": failures.headline(said[0])[:300] or status.advice,
        "traceback": said[0],
        "common": settings.words(rows[0], np.flatnonzero(is_common)),
        "more_settings": len(rows) - len(said),
        "settings": [
            {
                "setting": settings.words(row, range(len(index))),
                "run": [int(row), int(start)],
                "runs": int(count),
                "message": failures.headline(text)[:300],
            }
            for row, start, count, text in zip(rows, starts[firsts], counts, said, strict=False)
        ],
    }
