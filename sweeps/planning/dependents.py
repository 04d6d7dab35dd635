"""Marking the runs that must be made again, or must not wait, because of what they need."""

from collections.abc import Callable, Collection, Iterator

import numpy as np

from ...base.arrays import Vector
from ...base.status import Status
from ..store.combination import Combination
from ..store.links import ANY_BASIS, Links
from ..store.marks import Mark
from ..store.schema import BASIS, MARKS
from ..store.writable import WritableStore
from ..user.files import Owner
from ..wording import plural

Masks = dict[Combination, Vector]
Neighbours = Callable[[Combination, Vector], Iterator[tuple[Combination, Vector]]]


def settle_needs(
    store: WritableStore, kept: Collection[Owner], tell: Callable[[str], None]
) -> None:
    """Mark each finished run whose needs are not those that it was made from, or soon will not be.

    The user has chosen to keep the results of the tables in `kept`, whatever has changed.
    """
    store.unmark(Mark.NEEDS)
    if not (links := Links(store)).of:
        return
    store.require([BASIS])
    is_ended, is_open, is_waiting = _masks(store, links)
    stale = {each: mask.copy() for each, mask in is_open.items()}
    for own in links.of:
        runs = np.flatnonzero(is_ended[own])
        basis, present = links.read(BASIS, own, runs), links.basis(own, runs)
        is_kept = basis == ANY_BASIS
        is_settled = is_kept & _have_ended(links, own, runs)
        _set_basis(store, own, runs[is_settled], present[is_settled])
        is_ended[own][runs[is_kept & ~is_settled]] = False
        stale[own][runs[(basis != present) & ~is_kept]] = True
    _spread(stale, is_ended, links.needing)

    count = 0
    for own in links.of:
        outdated = stale[own] & is_ended[own]
        if any(owner in kept for owner in zip(store.grid.sides, own.labels, strict=True)):
            _set_basis(store, own, np.flatnonzero(outdated), np.full(outdated.sum(), ANY_BASIS))
            stale[own] &= ~outdated
        else:
            store.mark(_cells(own, outdated), Mark.NEEDS)
            count += int(outdated.sum())
    if count:
        tell(
            f"Making {plural(count, 'run')} again, because of a change in the runs that they need."
        )
    # Whatever --only has chosen takes the runs that it needs along.
    wanted = {each: mask & ~is_waiting[each] for each, mask in stale.items()}
    _spread(wanted, stale, links.needed)
    for each, mask in wanted.items():
        if (cells := _cells(each, mask & is_waiting[each])).size:
            marks = store.read(MARKS, cells) & ~int(Mark.WAIT)
            store.variable(MARKS).write(store.writer, cells, marks, np.arange(len(cells)))
    store.sync()


def _masks(store: WritableStore, links: Links) -> tuple[Masks, Masks, Masks]:
    """Return which runs have ended for good, which are yet to be made, and which are to wait."""
    is_ended, is_open, is_waiting = (
        {c: np.zeros(c.runs, bool) for c in links.combinations} for _ in range(3)
    )
    for each in links.combinations:
        for runs in each.windows():
            statuses = store.statuses(each, runs)
            is_ended[each][runs] = statuses > Status.skipped
            is_open[each][runs] = statuses == Status.pending
            is_waiting[each][runs] = links.read(MARKS, each, runs) & Mark.WAIT
    return is_ended, is_open, is_waiting


def _have_ended(links: Links, own: Combination, runs: Vector) -> Vector:
    """Return which of `runs` have a result for each of their needs."""
    found = np.ones(len(runs), bool)
    for source, needed in links.needed(own, runs):
        found &= (needed < 0) | (links.read("status", source, needed.clip(0)) != Status.pending)
    return found


def _set_basis(store: WritableStore, own: Combination, runs: Vector, basis: Vector) -> None:
    if runs.size:
        order = np.argsort(cells := own.cells(runs).ravel())
        store.variable(BASIS).write(store.writer, cells[order], basis, order // len(own.repeats))


def _spread(chosen: Masks, among: Masks, neighbours: Neighbours) -> None:
    """Add to the `chosen` runs those of their `neighbours` that are `among` some, and so on."""
    news = [(each, np.flatnonzero(mask)) for each, mask in chosen.items()]
    while news:
        for each, runs in neighbours(*news.pop()):
            runs = runs[runs >= 0]
            if (runs := np.unique(runs[among[each][runs] & ~chosen[each][runs]])).size:
                chosen[each][runs] = True
                news.append((each, runs))


def _cells(combination: Combination, mask: Vector) -> Vector:
    return np.sort(combination.cells(np.flatnonzero(mask)).ravel())
