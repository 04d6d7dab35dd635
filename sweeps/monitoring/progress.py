"""How far a sweep has come, as a *snapshot*: the dict that the terminal and the page both show."""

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

from ...base import uncached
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
from .answers import stated
from .timeline import Timeline

Snapshot = dict[str, Any]
IDLE: Snapshot = {"seconds_left": None, "slots": 0, "jobs": [], "dashboard": None}
IDLE |= {"busy": 0, "under_way": []}
"""The fields of a snapshot that describe the workers, for a sweep that has none."""
_RATE_SECONDS, _RATE_RUNS = 30.0, 10
_RECENT_ERRORS, _LONG_RUNS = 10, 20


def tally(grid: Grid, counts: Mapping[Combination, Vector]) -> Snapshot:
    """Count the runs by status, in all and for each combination. No total has the skipped ones."""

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
    """Counts the committed runs. Several threads may use it at once."""

    def __init__(self, grid: Grid, counts: dict[Combination, Vector], earlier: Snapshot) -> None:
        """`earlier` is the last driver's snapshot. Its timeline goes on if the work is the same."""
        self._grid, self._counts, self._lock = grid, counts, threading.Lock()
        self._made, self._past_counts = 0, deque([(time.monotonic(), 0)])
        self._errors: deque[Snapshot] = deque(maxlen=_RECENT_ERRORS)
        self._latest: Snapshot = IDLE | {"answers": stated(grid.manifest.refinement)}
        now = tally(grid, counts)
        self.total: int = now["total"]
        if earlier.get("failed") == now["failed"]:
            self._errors.extend(earlier.get("errors", []))
        goes_on = earlier.get("total") == self.total and earlier["done"] <= now["done"]
        self._timeline = Timeline(earlier.get("timeline", []) if goes_on else [])

    def take_up(self, grid: Grid, counts: dict[Combination, Vector]) -> None:
        """Go on with the grid and the counts of a new round."""
        with self._lock:
            self._grid, self._counts = grid, counts
            self._latest["answers"] = stated(grid.manifest.refinement)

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

    def update(self, **fields: Any) -> None:
        """Set fields of the snapshot that the driver knows, such as the state and the jobs."""
        with self._lock:
            self._latest |= fields

    def _is_old(self, then: float, made: int, now: float) -> bool:
        """True if a count of `made` runs at the time `then` is too old to matter for the rate."""
        return then < now - _RATE_SECONDS and made <= self._made - _RATE_RUNS

    def snapshot(self) -> Snapshot:
        with self._lock:
            now = time.monotonic()
            # Time in the queue would lower the rate.
            if self._made == 0 and not self._latest["slots"]:
                self._past_counts = deque([(now, 0)])
            if self._made > self._past_counts[-1][1]:
                self._past_counts.append((now, self._made))
            # The rate is taken over 30 s, or over ten runs if those took longer.
            while len(self._past_counts) > 1 and self._is_old(*self._past_counts[1], now):
                self._past_counts.popleft()
            then, made = self._past_counts[0]
            rate = (self._made - made) / (now - then) if now > then else 0.0
            found = tally(self._grid, self._counts) | self._latest
            if self._made or found["done"] < found["total"]:
                self._timeline.note(found["done"], found["slots"], found["busy"])
            return found | {
                "timeline": list(self._timeline.points),
                "rate": rate,
                "expected_rate": _expected_rate(found, rate),
                "errors": list(self._errors),
                "host": socket.gethostname(),
                "pid": os.getpid(),
            }


def _expected_rate(snapshot: Snapshot, rate: float) -> float | None:
    """Return the rate that the time left assumes, if that is far from the recent `rate`.

    The two can differ, because the time left goes by what each setting's runs have taken.
    """
    if not snapshot["seconds_left"]:
        return None
    expected: float = (snapshot["total"] - snapshot["done"]) / snapshot["seconds_left"]
    return None if 0.8 * rate <= expected <= 1.25 * rate else expected


def long_runs(
    grid: Grid, runs: Iterable[tuple[Combination, Vector, LongRun, float]]
) -> list[Snapshot]:
    """Describe the longest of the runs under way, as `Dispatcher.under_way` yields them.

    A run with no recent news may have been lost with its worker, and is left out.
    """
    now, found = time.monotonic(), list[Snapshot]()
    for combination, batch, seen, when in sorted(runs, key=lambda run: run[3] - run[2].seconds):
        if now - when < 3 * seen.pause and len(found) < _LONG_RUNS:
            cell = combination.cells(batch[seen.position : seen.position + 1])[0, 0]
            f = "" if math.isnan(seen.f) else f"{seen.f:.9g}"
            seconds = seen.seconds + now - when
            found.append({"run": grid.address(cell), "node": seen.node, "seconds": seconds, "f": f})
            found[-1]["place"] = divmod(int(cell), grid.shape[-1])
    return found


def job_fields(job: Job) -> Snapshot:
    """Return `job` in a form that JSON can hold."""
    return asdict(job) | {"log": job.log and str(job.log)}


def publish(writer: Writer, snapshot: Snapshot) -> None:
    """Save `snapshot` for other shells to read.

    It is only a convenience, so a failure is ignored.
    """
    with suppress(OSError):
        writer.put(f"{PRIVATE}/state.json", json.dumps(snapshot).encode(), durable=False)


def published(store: Path) -> Snapshot:
    """Return the snapshot that was saved last, or an empty one if none can be read."""
    with suppress(OSError, ValueError):
        return dict(json.loads(uncached.read(store / PRIVATE / "state.json")))
    return {}
