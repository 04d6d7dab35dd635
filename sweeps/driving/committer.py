"""The thread that writes results to the store, so that a slow disk never idles the workers."""

import threading
import time
from collections.abc import Callable, Mapping

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError
from ...base.status import Status
from ..monitoring.progress import Progress
from ..store.failures import FailureLog
from ..store.grid import Pair
from ..store.lock import Lock
from ..store.manifest import PRIVATE
from ..store.store import Results
from ..store.writable import WritableStore
from ..user.files import Hashes, Owner
from ..worker.messages import Block

_EVERY = 1.0  # seconds between commits
_MOST_BYTES = 128 << 20  # waiting to be written, before the driver hands out no more work
CHECKPOINTS = f"{PRIVATE}/checkpoints"


def as_results(pair: Pair, runs: Vector, block: Block, wanted: Vector) -> Results:
    """Those of `block`, the results of `runs`, that the mask `wanted` picks."""
    scalars = {name: np.broadcast_to(column, len(runs)) for name, column in block.columns.items()}
    records = block.records
    if not wanted.all():
        runs, scalars = runs[wanted], {name: column[wanted] for name, column in scalars.items()}
        renumbered = np.cumsum(wanted) - 1
        records = {
            name: (renumbered[having[wanted[having]]], values[wanted[having]])
            for name, (having, values) in records.items()
        }
    return Results(pair, runs, scalars, records, block.tracebacks)


class Committer:
    def __init__(
        self, store: WritableStore, lock: Lock, progress: Progress, on_commit: Callable[[], None]
    ) -> None:
        self._store, self._lock, self._progress, self._on_commit = store, lock, progress, on_commit
        self._failures = FailureLog(store.writer)
        self._waiting: list[Results] = []
        self._checkpoints: list[str] = []
        self._bytes, self._manifest_changed, self._closing = 0, False, False
        self._error: BaseException | None = None
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._keep_committing, daemon=True)
        self._thread.start()

    @property
    def is_behind(self) -> bool:
        return self._bytes > _MOST_BYTES

    def put(self, results: Results, checkpoints: list[str]) -> None:
        with self._changed:
            self._waiting.append(results)
            self._checkpoints += checkpoints
            self._note_generation(results)
            self._bytes += _size(results)
            if self.is_behind:
                self._changed.notify()

    def _note_generation(self, results: Results) -> None:
        """The manifest is written before the results, so it never hides a revision."""
        generation = self._store.manifest.generation
        for entry in (results.pair.problem.entry, results.pair.solver.entry):
            is_new = generation not in entry.generations
            if is_new and (results.scalars["status"] > Status.skipped).any():
                entry.generations = [*entry.generations, generation]
                self._manifest_changed = True

    def note_files(self, files: Mapping[Owner, Hashes]) -> None:
        """Record the files that runs have read, and stop if one is not the sweep's version."""
        with self._changed:
            for (side, label), hashes in files.items():
                entry = self._store.manifest.entry(side, label)
                assert entry is not None
                for file, now in hashes.items():
                    before = entry.files.get(file, "")
                    if before and now and before != now:
                        raise InputError(
                            f"{file} changed while the sweep was running, so it has stopped. No "
                            "result of the changed file was stored. Run the sweep again to choose "
                            "between recomputing and keeping the earlier results."
                        )
                    if before is not None and before != now:
                        entry.files = entry.files | {file: now}
                        self._manifest_changed = True

    def check(self) -> None:
        """Raise what stopped the thread, if anything has."""
        if self._error:
            raise self._error

    def close(self) -> None:
        """Commit what is waiting."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join()
        self._failures.close()
        self.check()

    def _keep_committing(self) -> None:
        closing, began = False, time.monotonic()
        while not closing:
            with self._changed:
                pause = began + _EVERY - time.monotonic()
                self._changed.wait_for(lambda: self._closing or self.is_behind, pause)
                closing, began = self._closing, time.monotonic()
                results, checkpoints = self._waiting, self._checkpoints
                manifest_changed = self._manifest_changed
                self._waiting, self._checkpoints, self._manifest_changed = [], [], False
            try:
                self._lock.verify()
                if manifest_changed:
                    self._store.save_manifest()
                self._failures.add({n: t for each in results for n, t in each.tracebacks.items()})
                self._store.commit(results)
                for name in checkpoints:
                    self._store.writer.remove(f"{CHECKPOINTS}/{name}")
                for part in results:
                    self._progress.add(part)
                self._on_commit()
            except BaseException as error:
                self._error = error
                return
            with self._changed:
                self._bytes -= sum(map(_size, results))


def _size(results: Results) -> int:
    return 64 * len(results.runs) + sum(values.nbytes for _, values in results.records.values())
