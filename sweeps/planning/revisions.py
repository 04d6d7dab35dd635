"""Finding and replacing the runs that an earlier revision of a problem or a solver made."""

from typing import Any

import numpy as np

from ...base.status import Status
from ..store.manifest import Manifest
from ..store.store import Store
from ..store.writable import WritableStore


def note_generations(store: Store, manifest: Manifest) -> None:
    """Give each entry of `manifest` the generations of the runs under its label in `store`."""
    status, grid = store.variable("status"), store.grid
    count = len(grid.sides)
    held = np.zeros((*grid.shape[:count], store.manifest.generation + 1), bool)
    for chunk in status.chunks:
        cells = status.cells(chunk)[status.load(chunk) > Status.skipped]
        labels = np.unravel_index(cells // grid.strides[count - 1], grid.shape[:count])
        held[(*labels, store.generations(cells))] = True
    for d, side in enumerate(grid.sides):
        rows: Any = held.any(axis=tuple(set(range(count)) - {d}))
        by_label = dict(zip(store.manifest.labels(side), rows, strict=True))
        for entry in manifest.sides[side]:
            entry.provenance.generations = np.flatnonzero(by_label.get(entry.label, ())).tolist()


def notice(manifest: Manifest) -> str:
    """Return what to tell the user of outdated runs, if there are any."""
    if not (labels := manifest.outdated()):
        return ""
    return (
        f"There are runs from an earlier revision of {', '.join(labels)}, and new runs may end "
        "differently. The old ones are kept; --recompute replaces those that the sweep asks for "
        '(in Python, on_change="recompute").'
    )


def reopen(store: WritableStore, outdated: bool) -> None:
    """Make pending every copy of a run that is pending in part, and if asked, of an outdated one.

    A finished copy would otherwise be overwritten by another revision under its old status.
    """
    status = store.variable("status")
    for combination in store.grid.combinations:
        for runs in combination.windows() if outdated or len(combination.repeats) > 1 else ():
            codes = status.read(cells := combination.cells(runs))
            finished, due = codes > Status.skipped, codes == Status.pending
            if outdated:
                due |= finished & combination.is_outdated(store.generations(cells))
            if (again := finished & due.any(1, keepdims=True)).any():
                store.withdraw(np.sort(cells[again]))
