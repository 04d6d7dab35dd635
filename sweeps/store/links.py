"""Which runs of a store need which others, and reading what they are handed.

A run that needs others has a *basis*: a number that tells which making of those runs it was built
on. If theirs is another now, the run is out of date, however that came about.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...base.arrays import Vector
from ...base.status import Status
from ..spec.needs import FOLDER, Handed, Needed
from ..spec.table import Labels
from .combination import Combination, packed_numbers, unpacked_numbers
from .schema import BEGAN, KEPT, KEPT_FOLDERS, kept_name
from .store import Store

ANY_BASIS = -1
"""A run has this basis if the user has chosen to keep it, until the runs that it needs are made."""
_MIX = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Link:
    """Says that the runs of one combination need those of `source`, under this `name`."""

    labels: Labels
    name: str
    source: Labels
    settings: Vector
    """For each setting, the source's setting that it needs, or -1 if there is none."""
    is_once: bool
    """If true, every start needs the source's first start. Otherwise it needs the same start."""

    def to_json(self) -> dict[str, Any]:
        lists = {"labels": list(self.labels), "source": list(self.source)}
        return {"name": self.name, "is_once": self.is_once, **lists} | {
            "settings": packed_numbers(self.settings)
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        labels, source = tuple(stored["labels"]), tuple(stored["source"])
        settings = unpacked_numbers(stored["settings"])
        return cls(labels, stored["name"], source, settings, stored["is_once"])

    def needed(self, runs: Vector, starts: int) -> Vector:
        """Return the source's run that each of `runs` needs, or -1."""
        settings, start = np.divmod(runs, starts)
        theirs = self.settings[settings]
        return np.where(theirs < 0, -1, theirs * starts + (0 if self.is_once else start))

    def needing(self, runs: Vector, starts: int) -> Vector:
        """Return the runs that need any of the source's `runs`. Some may not be asked for."""
        theirs, start = np.divmod(runs[runs % starts == 0] if self.is_once else runs, starts)
        order, ordered = self._by_source
        first, last = ordered.searchsorted(theirs), ordered.searchsorted(theirs, side="right")
        counts = last - first
        settings = order[np.arange(counts.sum()) + np.repeat(last - counts.cumsum(), counts)]
        if self.is_once:
            return np.ravel(settings[:, None] * starts + np.arange(starts))
        return np.asarray(settings * starts + np.repeat(start, counts))

    @cached_property
    def _by_source(self) -> tuple[Vector, Vector]:
        order = np.argsort(self.settings, kind="stable")
        return order, self.settings[order]


class Links:
    """All the links of a store's latest sweep."""

    def __init__(self, store: Store) -> None:
        self._store, self._starts = store, store.manifest.asked_starts
        asked = {combination.labels: combination for combination in store.grid.combinations}
        self.of: dict[Combination, list[tuple[Link, Combination]]] = {}
        """The links of each combination that has needs, each with its source."""
        self._to = defaultdict[Combination, list[tuple[Link, Combination]]](list)
        for link in map(Link.from_json, store.manifest.links):
            if link.labels in asked:
                own, source = asked[link.labels], asked[link.source]
                self.of.setdefault(own, []).append((link, source))
                self._to[source].append((link, own))
        self.combinations = list(dict.fromkeys([*self.of, *self._to]))
        """The combinations that have needs or are needed."""

    def needed(self, own: Combination, runs: Vector) -> Iterator[tuple[Combination, Vector]]:
        """Yield for each link its source, and the run that each of `runs` needs there, or -1."""
        return ((source, link.needed(runs, self._starts)) for link, source in self.of.get(own, ()))

    def needing(self, source: Combination, runs: Vector) -> Iterator[tuple[Combination, Vector]]:
        """Yield the runs that need any of `runs`, for each link to their combination."""
        return ((own, link.needing(runs, self._starts)) for link, own in self._to.get(source, ()))

    def read(self, name: str, combination: Combination, runs: Vector) -> Vector:
        """Return one of the store's scalars for each of `runs`."""
        return self._store.read(name, combination.cells(runs)[:, 0])

    def basis(self, own: Combination, runs: Vector) -> Vector:
        """Return the basis that `runs` would have, if they were made from the store as it is."""
        total = np.zeros(len(runs), np.uint64)
        for source, needed in self.needed(own, runs):
            having = needed >= 0
            began, *others = (self.read(n, source, needed[having]) for n in (BEGAN, KEPT, "status"))
            for column in (np.nan_to_num(began).view(np.int64), *others):
                total[having] = (total[having] + column.astype(np.uint64)) * _MIX
        return (total >> np.uint64(1)).astype(np.int64)

    def handed(self, own: Combination, runs: Vector) -> Handed:
        """Read from the store what each of `runs` is to be handed."""
        found = defaultdict[int, dict[str, Needed]](dict)
        for link, source in self.of.get(own, ()):
            needed = link.needed(runs, self._starts)
            theirs = np.unique(needed[needed >= 0])
            theirs = theirs[self.read("status", source, theirs) > Status.skipped]
            given = dict(zip(theirs.tolist(), self._outputs(source, theirs), strict=True))
            for run, its in zip(runs.tolist(), needed.tolist(), strict=True):
                found[run][link.name] = given.get(its, Needed())
        return dict(found)

    def _outputs(self, source: Combination, runs: Vector) -> Iterator[Needed]:
        from .run_outputs import outputs_in  # It imports xarray, which most drivers do without.

        outputs = outputs_in(self._store, source.cells(runs)[:, 0])
        for found, number in zip(outputs, self.read(KEPT, source, runs).tolist(), strict=True):
            if number > 0:
                found[FOLDER] = str(self._store.path / KEPT_FOLDERS / kept_name(number))
            yield Needed(found)
