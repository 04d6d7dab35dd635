"""Telling a run that fails from a node on which runs fail.

A run that fails at once is held back from the store until it is known whose fault that is. It is
the run's if a *proven* node, one that makes other runs of its tables, fails for a cause that a second
node has met too. Otherwise the run gets a *trial* on another node. So a failure of its own costs a
few quick runs for each cause, and nothing on a single machine.
"""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import numpy as np

from ...base.status import Status
from ..store import failures
from ..store.combination import Combination
from ..store.schema import FAILURE
from ..store.store import FAILED
from ..store.writable import Finished
from .segments import Segment

_STREAK = 16  # After this many failures in a row, a node is no longer proven.
_CLEARED = 3  # A node is avoided once this many of its failed runs have succeeded elsewhere.
_AVOIDED_SECONDS = 3600.0  # It may have been mended after this long.
_ASKING_SECONDS = 3.0  # The pool has this long to ask for a job on another node.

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
    def __init__(self, accept: Callable[[Finished, list[str]], None], patience: float) -> None:
        """`accept` stores results. Failures wait at most `patience` seconds for a second node."""
        self._accept, self._patience = accept, patience
        self._held: defaultdict[tuple[Cause, str], list[Doubt]] = defaultdict(list)
        self._seen_on: defaultdict[Cause, set[str]] = defaultdict(set)
        self._first_seen: dict[Cause, float] = {}
        self._streaks: dict[tuple[Combination, str], int] = {}
        """The failures in a row on each node that has ever succeeded with a combination."""
        self._cleared = Counter[tuple[Combination, str]]()
        self._avoided_until: dict[str, float] = {}
        self.reasons: dict[str, str] = {}
        """For each node that has been avoided, the first line of what went wrong there."""

    def __bool__(self) -> bool:
        """True while any results are held back."""
        return bool(self._held)

    def held(self) -> Iterator[Doubt]:
        return (doubt for doubts in self._held.values() for doubt in doubts)

    def avoid(self, node: str, reason: str) -> None:
        self._avoided_until[node] = time.monotonic() + _AVOIDED_SECONDS
        self.reasons[node] = reason

    def avoided(self) -> set[str]:
        return {node for node, until in self._avoided_until.items() if time.monotonic() < until}

    def suspects(self) -> dict[str, str]:
        """Return the unproven nodes whose failures are held, each with what went wrong."""
        unproven = (doubts[0] for key, doubts in self._held.items() if not self._is_proven(*key))
        return {doubt.node: doubt.headline for doubt in unproven}

    def paused(self) -> set[str]:
        """Return the nodes that get no runs for now. A bad one would soon fail them all."""
        counts = Counter[str]()
        for doubt in self.held():
            counts[doubt.node] += len(doubt.finished.runs)
        return self.avoided() | {node for node in self.suspects() if counts[node] >= _STREAK}

    def _is_proven(self, cause: Cause, node: str) -> bool:
        return self._streaks.get((cause[0], node), math.inf) < _STREAK

    def take_in(
        self,
        segment: Segment,
        finished: Finished,
        checkpoints: list[str],
        node: str,
        trial: Doubt | None,
    ) -> None:
        """Accept the results that came from `node`, or hold them. They may be of a `trial`."""
        place, statuses = (finished.combination, node), finished.results.column("status")
        failed = np.isin(statuses, FAILED)
        if successes := np.count_nonzero(~failed & (statuses != Status.skipped)):
            self._streaks[place] = self._cleared[place] = 0
            if trial:
                self._cleared[other := (finished.combination, trial.node)] += successes
                if self._cleared[other] >= _CLEARED:
                    self.avoid(trial.node, trial.headline)
        elif place in self._streaks:
            self._streaks[place] += np.count_nonzero(failed)
        doubtful = np.zeros(len(failed), bool)
        for text, which in _by_cause(finished, failed):
            cause = finished.combination, failures.kind(text)
            self._seen_on[cause].add(node)
            self._first_seen.setdefault(cause, time.monotonic())
            if not (trial and (self._is_proven(cause, node) or cause != trial.cause)):
                doubtful |= which
                part, headline = finished.selected(which), failures.headline(text)
                self._held[cause, node].append(
                    Doubt(segment, part, checkpoints, node, cause, headline)
                )
        if not doubtful.all():
            self._accept(finished.selected(~doubtful), [] if doubtful.any() else checkpoints)

    def review(self, nodes: Callable[[Segment], Collection[str]], expects_more: bool) -> list[Doubt]:
        """Accept the failures that are the runs' own, and return those of avoided nodes.

        `nodes` gives the nodes that could make a segment's runs, and others may come if
        `expects_more`.
        """
        cleared, avoided = [], self.avoided()
        for (cause, node), doubts in list(self._held.items()):
            waited = time.monotonic() - self._first_seen[cause]
            is_shared = len(self._seen_on[cause]) > 1
            has_judge = any(self.judges(doubt, nodes(doubt.segment)) for doubt in doubts[:1])
            if self._is_proven(cause, node):
                is_own = is_shared or not has_judge or waited > self._patience
            else:
                may_get_judge = waited < (self._patience if expects_more else _ASKING_SECONDS)
                is_own = not has_judge and (is_shared or not may_get_judge)
            if node in avoided:
                cleared += self._held.pop((cause, node))
            elif is_own:
                for doubt in self._held.pop((cause, node)):
                    self._accept(doubt.finished, doubt.checkpoints)
        return cleared

    def judges(self, doubt: Doubt, nodes: Collection[str]) -> set[str]:
        """Pick those of `nodes` on which a trial would tell something."""
        others = set(nodes) - {doubt.node} - self.avoided()
        proven = {node for node in others if self._is_proven(doubt.cause, node)}
        if self._is_proven(doubt.cause, doubt.node):
            return proven
        return proven | (others - self._seen_on[doubt.cause])

    def release(self, doubt: Doubt) -> None:
        """Drop held results, since their runs are being made again."""
        self._held[key := (doubt.cause, doubt.node)].remove(doubt)
        if not self._held[key]:
            del self._held[key]


def _by_cause(finished: Finished, failed: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Yield for each cause of the `failed` runs one of its texts, and a mask of its runs."""
    if not failed.any():
        return
    numbers, texts = finished.results.column(FAILURE), finished.results.tracebacks
    alike = defaultdict(list)
    for number in set(numbers[failed].tolist()):
        alike[failures.kind(texts.get(number, ""))].append(number)
    for some in alike.values():
        yield texts.get(some[0], ""), failed & np.isin(numbers, some)
