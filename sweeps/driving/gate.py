"""Holding each run back until the runs that it needs are stored."""

from collections.abc import Iterator

import numpy as np

from ...base.arrays import Vector
from ...base.status import Status
from ..store.combination import Combination
from ..store.links import Links
from ..store.results import Results
from ..store.schema import BASIS
from ..store.store import FAILED, Store
from ..store.writable import Finished

_ADVICE = {Status.time_limit: "Raise its max_seconds, and --recompute makes both again."}
_RETRY = "Once that is mended, --retry makes both again."


class Gate:
    """Its methods `opened` and `stored` read the store, so no commit may be under way."""

    def __init__(self, store: Store) -> None:
        self.links = links = Links(store)
        self._is_due = {each: np.zeros(each.runs, bool) for each in links.combinations}
        self._is_held = {each: np.zeros(each.runs, bool) for each in links.of}
        self._basis = {each: np.zeros(each.runs, np.int64) for each in links.of}
        is_task = store.manifest.schema.finds_outputs
        self._useless = [*FAILED, Status.time_limit] if is_task else [*FAILED]
        self.failed: list[Finished] = []
        """The runs whose needs have failed, each with a result that says so."""

    def holds(self, combination: Combination, due: Vector) -> bool:
        """Note that these runs are `due`, and tell whether they are held back."""
        if combination in self._is_due:
            self._is_due[combination][due] = True
        if is_held := combination in self._is_held:
            self._is_held[combination][due] = True
        return is_held

    def opened(self) -> Iterator[tuple[Combination, Vector, Vector]]:
        """Let out the runs whose needs were stored before the driver began, as `stored` does."""
        for own, is_held in self._is_held.items():
            yield self._let_out(own, np.flatnonzero(is_held))

    def stored(
        self, source: Combination, runs: Vector
    ) -> Iterator[tuple[Combination, Vector, Vector]]:
        """Note that `runs` are stored. Yield the runs that leave, and which of them can be made."""
        if source in self._is_due:
            self._is_due[source][runs] = False
        for own, needing in self.links.needing(source, runs):
            yield self._let_out(own, np.unique(needing[self._is_held[own][needing]]))

    def _let_out(self, own: Combination, runs: Vector) -> tuple[Combination, Vector, Vector]:
        for source, needed in list(self.links.needed(own, runs)):
            runs = np.where((needed >= 0) & self._is_due[source][needed], -1, runs)
        runs = runs[runs >= 0]
        self._is_held[own][runs], self._basis[own][runs] = False, self.links.basis(own, runs)
        can_run = np.ones(len(runs), bool)
        for source, needed in self.links.needed(own, runs):
            statuses = np.where(needed >= 0, self.links.read("status", source, needed.clip(0)), 0)
            for status in self._useless:
                if (failing := can_run & (statuses == status)).any():
                    self.failed.append(_failure(own, runs[failing], source, status))
                    can_run &= ~failing
        return own, runs, can_run

    def stamped(self, finished: Finished) -> Finished:
        """Return the results with their basis, if their runs have needs."""
        combination, runs, results = finished
        if combination in self._basis:
            results.scalars = results.scalars | {BASIS: self._basis[combination][runs]}
        return finished


def _failure(own: Combination, runs: Vector, source: Combination, status: Status) -> Finished:
    which = "the run before it" if source is own else f'a run of "{source.labels[0]}"'
    reason = f"It was not begun, because it needs {which}, which ended as {status.name}."
    results = Results.of_lost_run(Status.error, f"{reason} {_ADVICE.get(status, _RETRY)}")
    results.count = len(runs)
    return Finished(own, runs, results)
