"""Telling a run that fails from a node on which runs fail.

A run that fails quickly is held back from the store until it is known whose fault that is. It gets
a *trial* on another node, or failing that later on its own. If it fails again on a *proven* node,
one that makes other runs of its tables, its cause is *confirmed* as a fault of runs. So a failure
of its own costs a few quick runs for each cause, and nothing where there is only one node.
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
from ..store.schema import BEGAN, FAILURE
from ..store.store import FAILED
from ..store.writable import Finished
from .segments import Segment

_QUICK = 120.0  # A failure that took more seconds than this is the run's own.
_PATIENCE = 300.0  # Failures wait this long for a second node, if their tables have never worked.
_RESTING = 60.0  # With no other node to try them on, failures are tried again after this long.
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
    is_repeat: bool
    """True if these runs have failed for this cause before."""
    is_proof: bool
    """True if, moreover, the node was making other runs until then."""


class BadNodes:
    def __init__(
        self,
        accept: Callable[[Finished, list[str]], None],
        succeeded: Collection[Combination],
        walltime: float,
        name: Callable[[str, str], None],
        named: str = "",
    ) -> None:
        """`accept` stores results, and `name` is given each avoided node with the reason.

        `succeeded` has the combinations that have ever had a good run. Short jobs, of a small
        `walltime`, shorten every wait. `named` has the reasons that earlier drivers have given.
        """
        self._accept, self._succeeded = accept, succeeded
        self._walltime, self._name, self._named = walltime, name, named
        self._held: defaultdict[tuple[Cause, str], list[Doubt]] = defaultdict(list)
        self._since: dict[tuple[Cause, str], float] = {}
        """When each node first failed for a cause, since it last made a run of those tables."""
        self._tried_at: dict[tuple[Cause, str], float] = {}
        self._blamed_on_runs: set[tuple[Cause, str]] = set()
        self._confirmed: set[Cause] = set()
        self._absolved: set[tuple[Cause, str]] = set()
        self._streak_began: dict[tuple[Combination, str], float] = {}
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
            self._named += reason

    def avoided(self) -> dict[str, float]:
        """Return the nodes that are avoided, each with the time at which that began."""
        earliest = time.monotonic() - _AVOIDED_SECONDS
        return {node: since for node, since in self._avoided.items() if since > earliest}

    def suspects(self) -> dict[str, float]:
        """Return the nodes that keep failing, with the time at which that began."""
        keys = (key for key in self._held if self._streak(*key) >= _CLEARED)
        return {key[1]: self._since[key] for key in keys}

    def paused(self) -> set[str]:
        """Return the nodes that get no runs for now. A bad one would soon fail them all."""
        counts = Counter[str]()
        for doubt in self.held():
            counts[doubt.node] += len(doubt.finished.runs)
        return {*self.avoided(), *(node for node in self.suspects() if counts[node] >= _STREAK)}

    def _streak(self, cause: Cause, node: str) -> float:
        return self._streaks.get((cause[0], node), math.inf)

    def _is_proven(self, cause: Cause, node: str) -> bool:
        return self._streak(cause, node) < _STREAK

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
        statuses = finished.results.column("status")
        failed = np.isin(statuses, FAILED)
        good = ~failed & (statuses != Status.skipped)
        was_working = self._streaks.get((finished.combination, node), math.inf) < _CLEARED
        self._count((finished.combination, node), finished.results.column(BEGAN), good, failed)
        if trial and good.any():
            self._absolve(trial, node, int(good.sum()))
        doubtful, is_quick = np.zeros(len(failed), bool), seconds < min(_QUICK, self._walltime / 4)
        for text, which in _by_cause(finished, failed & is_quick):
            cause = finished.combination, failures.kind(text)
            self._since.setdefault((cause, node), time.monotonic())
            if not trial or cause == trial.cause:
                doubtful |= which
                part, headline = finished.selected(which), failures.headline(text)
                repeating = bool(trial), bool(trial) and was_working
                doubt = Doubt(segment, part, checkpoints, node, cause, headline, *repeating)
                self._held[cause, node].append(doubt)
        if not doubtful.all():
            self._accept(finished.selected(~doubtful), [] if doubtful.any() else checkpoints)

    def _count(
        self, place: tuple[Combination, str], began: Vector, good: Vector, failed: Vector
    ) -> None:
        """Keep a node's streak. A run that was begun before the streak says nothing of its end."""
        if good.any():
            latest = float(np.nan_to_num(began[good], nan=math.inf).max())
            if latest >= self._streak_began.get(place, -math.inf):
                self._streaks[place] = self._cleared[place] = 0
                self._streak_began.pop(place, None)
                for key in [key for key in self._since if (key[0][0], key[1]) == place]:
                    self._blamed_on_runs.discard(key)
                    if key not in self._held:
                        del self._since[key]
                failed = failed & (began > latest)
            self._streaks.setdefault(place, 0)
        if failed.any():
            self._streak_began.setdefault(place, float(np.nan_to_num(began[failed]).min()))
            if place in self._streaks:
                self._streaks[place] += int(failed.sum())

    def _absolve(self, trial: Doubt, node: str, count: int) -> None:
        """Note that `count` runs have succeeded on `node`, after they had failed."""
        if node == trial.node:  # It has recovered, so its other failures were not the runs' either.
            self._absolved.add((trial.cause, node))
            return
        self._cleared[other := (trial.cause[0], trial.node)] += count
        if self._cleared[other] >= _CLEARED:
            self.avoid(trial.node, trial.headline)

    def review(
        self, able: Callable[[Segment], Collection[str]], busy: Collection[str], expects_more: bool
    ) -> list[Doubt]:
        """Accept the failures that are the runs' own, and return those that were their nodes'.

        `able` names the nodes that could make a segment's runs. Others may come if `expects_more`.
        """
        cleared = []
        for key, doubts in list(self._held.items()):
            if key[1] in self.avoided() or key in self._absolved:
                cleared += self._held.pop(key)
            elif self._is_own(doubts, able(doubts[0].segment), key[1] in busy, expects_more):
                for doubt in self._held.pop(key):
                    self._accept(doubt.finished, doubt.checkpoints)
        self._absolved.clear()
        return cleared

    def _is_own(
        self, doubts: list[Doubt], able: Collection[str], is_busy: bool, expects_more: bool
    ) -> bool:
        cause, node = key = doubts[0].cause, doubts[0].node
        streak, is_overdue = self._streak(*key), self._is_overdue(*key)
        has_judge = bool(self.judges(doubts[0], able) - {node})
        is_repeat = any(doubt.is_repeat for doubt in doubts)
        is_of_nodes = doubts[0].headline in self._named and not is_overdue
        if self._is_proven(*key):
            if streak and is_busy and not is_overdue:
                return False  # Its next runs will show whether it has gone bad.
            is_proof = any(doubt.is_proof for doubt in doubts) and not (streak and is_of_nodes)
            if is_proof or (streak and is_repeat and is_overdue):
                self._confirmed.add(cause)
            is_stray = 0 < streak < _CLEARED and not is_of_nodes
            return cause in self._confirmed or (not has_judge and (is_stray or not expects_more))
        is_shared = any(cause == other and node != its for other, its in self._since)
        is_late = is_overdue and (is_repeat or cause[0] not in self._succeeded)
        is_sure = key in self._blamed_on_runs or (is_shared and not is_of_nodes) or is_late
        if is_own := not has_judge and (is_sure or not expects_more):
            self._blamed_on_runs.add(key)
        return is_own

    def _is_overdue(self, cause: Cause, node: str) -> bool:
        """Whether failures have waited long enough, which is longer if a node seems at fault."""
        patience = min(_PATIENCE, self._walltime / 4)
        if cause[0] in self._succeeded and not self._is_proven(cause, node):
            patience = self._walltime / 2
        return time.monotonic() - self._since[cause, node] > patience

    def judges(self, doubt: Doubt, nodes: Collection[str]) -> set[str]:
        """Pick those of `nodes` on which a trial would tell something."""
        cause, node = key = doubt.cause, doubt.node
        if self._is_proven(*key) and (doubt.is_proof or cause in self._confirmed):
            return set()  # It only remains to see whether the node is sound.
        others = set(nodes) - {node, *self.avoided()}
        found = {other for other in others if self._streak(cause, other) < _CLEARED}
        if not self._is_proven(*key):
            found |= {other for other in others if (cause, other) not in self._since}
        rested = time.monotonic() - max(self._since[key], self._tried_at.get(key, -math.inf))
        may_have_recovered = not self._streak(*key) or rested > min(_RESTING, self._walltime / 8)
        return found or ({node} & {*nodes} if may_have_recovered else set())

    def release(self, doubt: Doubt) -> None:
        """Drop held results, since their runs are being made again."""
        self._held[key := (doubt.cause, doubt.node)].remove(doubt)
        self._tried_at[key] = time.monotonic()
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
