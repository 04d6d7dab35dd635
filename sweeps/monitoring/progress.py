"""How far a sweep has come: the one account that the terminal, `status` and the page all show."""

import json
import math
import os
import socket
import threading
import time
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Vector
from ...base.status import Status
from ...cluster import Job
from ..store import failures
from ..store.combination import Combination
from ..store.grid import Grid
from ..store.schema import FAILURE, PRIVATE
from ..store.writable import Finished
from ..store.writer import Writer
from ..worker.long_runs import LongRun
from .timeline import Timeline

Snapshot = dict[str, Any]
IDLE: Snapshot = {"seconds_left": None, "slots": 0, "jobs": [], "dashboard": None}
IDLE |= {"busy": 0, "under_way": []}
"""The outlook of a sweep that has no workers."""
_RATE_SECONDS, _RATE_RUNS = 30.0, 10
_RECENT_ERRORS, _LONG_RUNS = 10, 20


def tally(grid: Grid, counts: Mapping[Combination, Vector]) -> Snapshot:
    """Runs by status, in all and for each combination. Skipped runs are in no total."""

    def account(by_status: Vector) -> Snapshot:
        done = int(by_status[Status.skipped + 1 :].sum())
        failed = int(by_status[Status.error] + by_status[Status.crashed])
        return {"done": done, "total": done + int(by_status[Status.pending]), "failed": failed}

    overall = sum(counts.values(), np.zeros(len(Status), np.int64))
    return {
        "name": grid.manifest.name,
        **account(overall),
        "counts": {status.name: int(overall[status]) for status in Status if overall[status]},
        "pairs": [
            dict(zip(grid.sides, combination.labels, strict=True)) | account(by_status)
            for combination, by_status in counts.items()
        ],
    }


class Progress:
    """Counts committed runs. It is written and read from different threads."""

    def __init__(self, grid: Grid, counts: dict[Combination, Vector], earlier: Snapshot) -> None:
        """`earlier` is the last driver's account. If it had the same work, its timeline goes on."""
        self._grid, self._counts, self._lock = grid, counts, threading.Lock()
        self._made, self._marks = 0, deque([(time.monotonic(), 0)])
        self._errors: deque[Snapshot] = deque(maxlen=_RECENT_ERRORS)
        self._outlook = dict(IDLE)
        now = tally(grid, counts)
        self.total: int = now["total"]
        goes_on = earlier.get("total") == self.total and earlier["done"] <= now["done"]
        self._timeline = Timeline(earlier.get("timeline", []) if goes_on else [])

    def add(self, finished: Finished) -> None:
        combination, runs, results = finished
        counts = np.bincount(results.column("status"), minlength=len(Status))
        with self._lock:
            self._counts[combination] += counts
            self._counts[combination][Status.pending] -= len(runs)
            self._made += len(runs)
            numbers = results.column(FAILURE)
            for row in np.flatnonzero(numbers)[-_RECENT_ERRORS:]:
                cell = combination.cells(runs[row : row + 1])[0, 0]
                message = failures.headline(results.tracebacks[numbers[row]])
                self._errors.appendleft({"run": self._grid.address(cell), "message": message[:300]})

    def update(self, **outlook: Any) -> None:
        with self._lock:
            self._outlook |= outlook

    def _is_old(self, then: float, made: int, now: float) -> bool:
        return then < now - _RATE_SECONDS and made <= self._made - _RATE_RUNS

    def snapshot(self) -> Snapshot:
        with self._lock:
            now = time.monotonic()
            if self._made == 0 and not self._outlook["slots"]:  # the queue says nothing of the rate
                self._marks = deque([(now, 0)])
            if self._made > self._marks[-1][1]:
                self._marks.append((now, self._made))
            # The window stretches back over several runs, for those that take longer than it.
            while len(self._marks) > 1 and self._is_old(*self._marks[1], now):
                self._marks.popleft()
            then, made = self._marks[0]
            rate = (self._made - made) / (now - then) if now > then else 0.0
            found = tally(self._grid, self._counts) | self._outlook
            if self._made or found["done"] < found["total"]:
                self._timeline.note(found["done"], found["slots"], found["busy"])
            return found | {
                "timeline": list(self._timeline.points),
                "rate": rate,
                "errors": list(self._errors),
                "host": socket.gethostname(),
                "pid": os.getpid(),
            }


def long_runs(
    grid: Grid, runs: Iterable[tuple[Combination, Vector, LongRun, float]]
) -> list[Snapshot]:
    """The oldest of `runs`, each of which has its batch's runs and the time of its latest news.

    One that has not been heard of for long may have gone with its worker, and is left out.
    """
    now, found = time.monotonic(), list[Snapshot]()
    for combination, batch, seen, when in sorted(runs, key=lambda run: run[3] - run[2].seconds):
        if now - when < 3 * seen.pause and len(found) < _LONG_RUNS:
            cell = combination.cells(batch[seen.position : seen.position + 1])[0, 0]
            f = "" if math.isnan(seen.f) else f"{seen.f:.9g}"
            seconds = seen.seconds + now - when
            found.append({"run": grid.address(cell), "node": seen.node, "seconds": seconds, "f": f})
    return found


def job_fields(job: Job) -> Snapshot:
    return asdict(job) | {"log": job.log and str(job.log)}


def publish(writer: Writer, snapshot: Snapshot) -> None:
    """Leave `snapshot` for other shells. It is only a convenience, so failing is no error."""
    with suppress(OSError):
        writer.put(f"{PRIVATE}/state.json", json.dumps(snapshot).encode(), durable=False)


def published(store: Path) -> Snapshot:
    with suppress(OSError, ValueError):
        return dict(json.loads((store / PRIVATE / "state.json").read_bytes()))
    return {}
