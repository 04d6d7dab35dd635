"""Telling a run that fails from a node on which runs fail.

A run that fails quickly is held back from the store until it is known whose fault that is. It is
the run's if it fails on a *proven* node, one that makes other runs of its tables, for a cause that
a second node has met too. Otherwise the run gets a *trial* on another node. So a failure of its own
costs a few quick runs for each cause, and nothing where there is only one node.
"""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Vector
from ...base.status import Status
from ..store import failures
from ..store.combination import Combination
from ..store.schema import FAILURE
from ..store.store import FAILED
from ..store.writable import Finished
from .segments import Segment

_QUICK = 120.0  # A failure that took more seconds than this is the run's own.
_PATIENCE = 300.0  # Failures wait this long for a second node, if their tables have never worked.
_STREAK = 16  # After this many failures in a row, a node is no longer proven.
_CLEARED = 3  # A node is avoided once this many of its failed runs have succeeded elsewhere.
_AVOIDED_SECONDS = 3600.0  # It may have been mended after this long.

Cause = tuple[Combination, str]


@dataclass(eq=False)
class Doubt:
    """Runs that have failed on one node for one cause."""

    segment: Segment
    """The segment whose resources their batch had."""
    finished: Finished
    checkpoints: list[str]
    node: str
    cause: Cause
    headline: str


class BadNodes:
    def __init__(
        self,
        accept: Callable[[Finished, list[str]], None],
        succeeded: Collection[Combination],
        walltime: float,
        name: Callable[[str, str], None],
    ) -> None:
        """`accept` stores results, and `name` is given each avoided node with the reason.

        `succeeded` has the combinations that have ever had a good run. Short jobs, of a small
        `walltime`, shorten every wait.
        """
        self._accept, self._succeeded = accept, succeeded
        self._walltime, self._name = walltime, name
        self._held: defaultdict[tuple[Cause, str], list[Doubt]] = defaultdict(list)
        self._seen_on: defaultdict[Cause, set[str]] = defaultdict(set)
        self._first_seen: dict[Cause, float] = {}
        self._streaks: dict[tuple[Combination, str], int] = {}
        """The failures in a row on each node that has ever succeeded with a combination."""
        self._cleared = Counter[tuple[Combination, str]]()
        self._avoided: dict[str, float] = {}

    def __bool__(self) -> bool:
        """True while any results are held back."""
        return bool(self._held)

    def held(self) -> Iterator[Doubt]:
        return (doubt for doubts in self._held.values() for doubt in doubts)

    def avoid(self, node: str, reason: str) -> None:
        if node not in self.avoided():
            self._avoided[node] = time.monotonic()
            self._name(node, reason)

    def avoided(self) -> dict[str, float]:
        """Return the nodes that are avoided, each with the time at which that began."""
        earliest = time.monotonic() - _AVOIDED_SECONDS
        return {node: since for node, since in self._avoided.items() if since > earliest}

    def suspects(self) -> dict[str, float]:
        """Return the unproven nodes whose failures are held, and when those were first seen."""
        return {n: self._first_seen[c] for c, n in self._held if not self._is_proven(c, n)}

    def paused(self) -> set[str]:
        """Return the nodes that get no runs for now. A bad one would soon fail them all."""
        counts = Counter[str]()
        for doubt in self.held():
            counts[doubt.node] += len(doubt.finished.runs)
        return {*self.avoided(), *(node for node in self.suspects() if counts[node] >= _STREAK)}

    def _is_proven(self, cause: Cause, node: str) -> bool:
        return self._streaks.get((cause[0], node), math.inf) < _STREAK

    def take_in(
        self,
        finished: Finished,
        checkpoints: list[str],
        seconds: float,
        segment: Segment,
        node: str,
        trial: Doubt | None,
    ) -> None:
        """Accept the results that `node` made in so many `seconds`, or hold them."""
        place, statuses = (finished.combination, node), finished.results.column("status")
        failed = np.isin(statuses, FAILED)
        if successes := int(np.count_nonzero(~failed & (statuses != Status.skipped))):
            self._streaks[place] = self._cleared[place] = 0
            if trial:
                self._cleared[other := (finished.combination, trial.node)] += successes
                if self._cleared[other] >= _CLEARED:
                    self.avoid(trial.node, trial.headline)
        elif place in self._streaks:
            self._streaks[place] += int(np.count_nonzero(failed))
        doubtful, is_quick = np.zeros(len(failed), bool), seconds < min(_QUICK, self._walltime / 4)
        for text, which in _by_cause(finished, failed & is_quick):
            cause = finished.combination, failures.kind(text)
            self._seen_on[cause].add(node)
            self._first_seen.setdefault(cause, time.monotonic())
            if not (trial and (self._is_proven(cause, node) or cause != trial.cause)):
                doubtful |= which
                part, headline = finished.selected(which), failures.headline(text)
                doubt = Doubt(segment, part, checkpoints, node, cause, headline)
                self._held[cause, node].append(doubt)
        if not doubtful.all():
            self._accept(finished.selected(~doubtful), [] if doubtful.any() else checkpoints)

    def review(self, able: Callable[[Segment], Collection[str]], expects_more: bool) -> list[Doubt]:
        """Accept the failures that are the runs' own, and return those of avoided nodes.

        `able` names the nodes that could make a segment's runs. Others may come if `expects_more`.
        """
        cleared = []
        for (cause, node), doubts in list(self._held.items()):
            if node in self.avoided():
                cleared += self._held.pop((cause, node))
            elif self._is_own(doubts[0], able(doubts[0].segment), expects_more):
                for doubt in self._held.pop((cause, node)):
                    self._accept(doubt.finished, doubt.checkpoints)
        return cleared

    def _is_own(self, doubt: Doubt, able: Collection[str], expects_more: bool) -> bool:
        cause, has_judge = doubt.cause, bool(self.judges(doubt, able))
        waited, is_shared = (
            time.monotonic() - self._first_seen[cause],
            len(self._seen_on[cause]) > 1,
        )
        patience = min(_PATIENCE, self._walltime / 4)
        if self._is_proven(cause, doubt.node):
            return is_shared or not has_judge or waited > patience
        if cause[0] in self._succeeded:
            patience = self._walltime / 2
        return not has_judge and (is_shared or not expects_more or waited > patience)

    def judges(self, doubt: Doubt, nodes: Collection[str]) -> set[str]:
        """Pick those of `nodes` on which a trial would tell something."""
        others = set(nodes) - {doubt.node, *self.avoided()}
        proven = {node for node in others if self._is_proven(doubt.cause, node)}
        if self._is_proven(doubt.cause, doubt.node):
            return proven
        return proven | (others - self._seen_on[doubt.cause])

    def release(self, doubt: Doubt) -> None:
        """Drop held results, since their runs are being made again."""
        self._held[key := (doubt.cause, doubt.node)].remove(doubt)
        if not self._held[key]:
            del self._held[key]


def _by_cause(finished: Finished, failed: Vector) -> Iterator[tuple[str, Vector]]:
    """Yield for each cause of the `failed` runs one of its texts, and a mask of its runs."""
    if not failed.any():
        return
    numbers, texts = finished.results.column(FAILURE), finished.results.tracebacks
    alike = defaultdict(list)
    for number in set(numbers[failed].tolist()):
        alike[failures.kind(texts.get(number, ""))].append(number)
    for some in alike.values():
        yield texts.get(some[0], ""), failed & np.isin(numbers, some)
