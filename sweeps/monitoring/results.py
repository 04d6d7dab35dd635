"""The results so far, as the page shows them. They come from the store, whoever serves it."""

import json
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError
from ..colours import COLOURS
from ..store.disk import stamp
from ..store.grid import stretches
from ..store.schema import PRIVATE
from ..store.store import Store
from . import metrics, setbacks
from .metrics import Metric
from .settings import Settings
from .standings import MOST_GROUPS, MOST_PLACES, Standings, means

_SECONDS = 1.0  # One answer reads the store for about this long at most.
_LAST_SECONDS = 20.0  # A driver's last answer may take this long.
_KEPT = 8  # The latest answers are kept for this many metrics.
_ROWS = 12  # The table of best settings has about this many rows, if the groups are few.


class LiveResults:
    """Answers the page's requests, and spends at most `share` of `clock`'s time on refreshing."""

    def __init__(
        self, path: Path, share: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._path, self._share, self._lock = path, share, threading.Lock()
        self._clock, self._due, self._layout = clock, clock(), object()
        self._answers: dict[str, str] = {}
        self._latest: dict[Metric, tuple[Standings, str]] = {}

    def answer(self, query: Mapping[str, str]) -> str:
        """Return the JSON for the page's `query`.

        It is the last answer again if no refresh is due.
        """
        question = json.dumps(query, sort_keys=True)
        with self._lock:
            if question not in self._answers or self._clock() >= self._due:
                began = time.process_time()  # This counts all threads, zarr's among them.
                _remember(self._answers, question, self._fresh(query, _SECONDS))
                self._due += (time.process_time() - began) / self._share
            return self._answers[question]

    def last(self, query: Mapping[str, str]) -> str:
        """Return the JSON for `query` from all that the store now has, even if it is not due."""
        with self._lock:
            return self._fresh(query, _LAST_SECONDS)

    def _fresh(self, query: Mapping[str, str], seconds: float) -> str:
        try:
            if (layout := self._layout_now()) != self._layout:
                self._store = Store(self._path)
                self._settings = Settings(self._store.manifest)
                self._layout, self._latest = layout, {}
            names = metrics.offered(self._store)
            metric = metrics.chosen(self._store, self._settings, names, query)
            standings, text = self._latest.pop(metric, (None, ""))
            standings = standings or Standings(self._store, self._settings, metric)
            if standings.catch_up(seconds) or not text:
                text = json.dumps({"metrics": names, **self._shown(metric, standings)})
            _remember(self._latest, metric, (standings, text))
        except (InputError, OSError) as error:
            return json.dumps({"trouble": str(error)})
        # If the layout changed meanwhile, the answer may mix the old one and the new.
        return text if layout == self._layout_now() else json.dumps({"trouble": ""})

    def _layout_now(self) -> object:
        """Return a value that changes whenever the store grows or finished runs are replaced."""
        return [stamp(self._path / n) for n in (f"{PRIVATE}/manifest.json", "status/zarr.json")]

    def _shown(self, metric: Metric, standings: Standings) -> dict[str, Any]:
        settings, grid = self._settings, self._settings.grid
        drawn = standings.totals[np.isin(standings.totals["row"], settings.drawn)]
        is_finite = np.isfinite(means(drawn))
        points = drawn[is_finite]
        choices = [
            {"name": grid.dims[d], "is_apart": d in (metric.apart or ())}
            for d, side in enumerate(settings.sides)
            if metric.is_users and side == 0 and grid.shape[d] > 1
        ]
        return {
            "metric": metric.name,
            "highest": metric.highest if metric.is_users else None,
            "choices": choices,
            "done": standings.done,
            "counted": standings.counted,
            "starts": self._store.manifest.asked_starts,
            "settings": settings.count,
            "columns": settings.drawn_labels,
            "points": {
                "at": settings.drawn.searchsorted(points["row"]).tolist(),
                "row": points["row"].tolist(),
                "mean": means(points).tolist(),
                "excess": self._excess(metric, points),
                "done": points["done"].tolist(),
                "counted": points["counted"].tolist(),
            },
            "infinite": int(np.count_nonzero(drawn["counted"][~is_finite])),
            "colours": COLOURS,
            **self._best(metric, standings),
            **setbacks.by_cause(self._store, settings, standings.setbacks),
        }

    def _excess(self, metric: Metric, points: Vector) -> list[float] | None:
        """Return how far each mean of f is above the lowest among `points` for the same problem."""
        if metric.name != "f" or metric.highest or not metric.apart:
            return None
        problems = self._settings.groups(self._settings.index(points["row"]), metric.apart)
        numbers, lowest = np.unique(problems, return_inverse=True)[1], np.full(len(points), np.inf)
        np.minimum.at(lowest, numbers, means(points))
        with np.errstate(over="ignore"):
            return list(np.nan_to_num(means(points) - lowest[numbers]))

    def _best(self, metric: Metric, standings: Standings) -> dict[str, Any]:
        """Return the table of the best settings in each group of comparable ones."""
        if (apart := metric.apart) is None:
            return {"best": None}
        order, numbers = standings.leaders(standings.totals)
        groups = [standings.totals[order[which]] for which in stretches(numbers)]
        places = min(max(_ROWS // max(len(groups), 1), 2), MOST_PLACES)
        words, others = self._settings.words, set(range(len(self._settings.sides))) - set(apart)
        best = [
            {
                "group": words(group["row"][0], apart, with_copies=0 not in apart),
                "places": _places(group[:places], lambda row: words(row, others)),
            }
            for group in groups[:MOST_GROUPS]
        ]
        return {"best": best, "has_more": len(groups) > MOST_GROUPS}


def _places(group: Vector, words: Callable[[int], str]) -> list[dict[str, Any]]:
    """Return the table's rows for one group. `words` describes a setting."""
    scores = list(zip(group["counted"], (f"{mean:.9g}" for mean in means(group)), strict=True))
    return [
        {
            "place": 1 + scores.index(score),  # Settings that look tied share a place.
            "setting": words(totals["row"]),
            "row": int(totals["row"]),
            "mean": score[1],
            "top": f"{totals['top']:.9g}",
            "counted": int(totals["counted"]),
            "lacking": int(totals["done"] - totals["counted"]),
        }
        for totals, score in zip(group, scores, strict=True)
    ]


def _remember(kept: dict[Any, Any], key: object, value: object) -> None:
    """Put `value` in the cache `kept`, and drop the oldest entry if the cache is full."""
    kept.pop(key, None)
    kept[key] = value
    if len(kept) > _KEPT:
        del kept[next(iter(kept))]
