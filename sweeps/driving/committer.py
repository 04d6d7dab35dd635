"""The thread that writes results to the store, so that a slow disk never idles the workers."""

import itertools
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError
from ...base.status import Status
from ..monitoring.progress import Progress
from ..store.combination import Combination
from ..store.failures import FailureLog
from ..store.lock import Lock
from ..store.schema import ATTEMPTS, FAILURE, ORIGIN, PRIVATE
from ..store.writable import Finished, WritableStore
from ..user.files import Hashes, Owner
from .accounting import Books

_EVERY = 1.0  # This many seconds pass between commits.
_MOST_BYTES = 128 << 20  # While more than this is unwritten, no work is handed out.
_PLENTY = 16 << 20  # With this many bytes waiting, a commit begins early, to overlap the runs.
CHECKPOINTS = f"{PRIVATE}/checkpoints"


class Committer:
    """Collects finished runs, and writes them to the store once a second."""

    def __init__(
        self,
        store: WritableStore,
        lock: Lock,
        progress: Progress,
        on_commit: Callable[[], None],
        books: Books,
    ) -> None:
        self.books = books
        self._broken_off: list[tuple[Combination, Vector]] = []
        self._store, self._lock, self._progress, self._on_commit = store, lock, progress, on_commit
        self._failures = FailureLog(store.writer)
        self._waiting: list[Finished] = []
        self._checkpoints: list[str] = []
        self._bytes, self._manifest_changed, self._closing = 0, False, False
        self._error: BaseException | None = None
        self._changed, self._is_hurried = threading.Condition(), False
        self.pause = threading.Lock()
        """No commit is under way while this is held."""
        self.on_stored: Callable[[Combination, Vector], None] = lambda *_: None
        self._thread = threading.Thread(target=self._keep_committing, daemon=True)
        self._thread.start()

    @property
    def is_behind(self) -> bool:
        """True if so much is waiting to be written that no more work should be handed out."""
        return self._bytes > _MOST_BYTES

    def put(self, finished: Finished, checkpoints: list[str]) -> None:
        """Queue runs for the next commit, after which their `checkpoints` are deleted."""
        with self._changed:
            self._waiting.append(finished)
            self._checkpoints += checkpoints
            self._note_generation(finished)
            self._bytes += _size(finished)
            if self._bytes > _PLENTY:
                self._changed.notify()

    def hurry(self) -> None:
        """Commit at once whatever is waiting, since slots are idle until it is stored."""
        with self._changed:
            self._is_hurried = bool(self._waiting)
            self._changed.notify()

    def entered(self, finished: Finished, place: tuple[str, str]) -> Finished:
        """Enter in the books what a worker has delivered, and return it ready for `put`.

        The attempts of failed runs are counted at once, since those may be tried elsewhere.
        """
        combination, runs, results = finished
        attempts = results.scalars.get(ATTEMPTS, np.ones(1, np.int32))
        if results.tracebacks:
            attempts = results.column(ATTEMPTS, 1)
            failed = np.where(results.column(FAILURE), attempts, 0)
            self.count_attempt(combination, runs.repeat(failed))
            attempts = attempts - failed
        added = {ATTEMPTS: attempts, ORIGIN: np.array([self.books.enter(results, place)])}
        return finished._replace(results=replace(results, scalars=results.scalars | added))

    def count_attempt(self, combination: Combination, runs: Vector) -> None:
        """Note that `runs` were begun, for an attempt that no stored result will count."""
        with self._changed:
            self._broken_off.append((combination, runs))

    def _note_generation(self, finished: Finished) -> None:
        """Record in the manifest that the tables of these runs have results of this generation.

        The manifest is written before the results, so a kill cannot leave a run of a revision that
        the manifest does not list.
        """
        generation = self._store.manifest.generation
        for selection in finished.combination.selections:
            record = selection.entry.provenance
            is_new = generation not in record.generations
            if is_new and (finished.results.column("status") > Status.skipped).any():
                record.generations = [*record.generations, generation]
                self._manifest_changed = True

    def note_files(self, files: Mapping[Owner, Hashes]) -> None:
        """Record the files that runs have read. Stop the sweep if one has changed meanwhile."""
        with self._changed:
            for owner, hashes in files.items():
                entry = self._store.manifest[owner].provenance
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
        """Raise the error that stopped the writing thread, if there was one."""
        if self._error:
            raise self._error

    def close(self) -> None:
        """Commit the runs that are waiting, and end the thread."""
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
                self._changed.wait_for(
                    lambda: self._closing or self._bytes > _PLENTY or self._is_hurried, pause
                )
                closing, began, self._is_hurried = self._closing, time.monotonic(), False
                results, checkpoints = self._waiting, self._checkpoints
                manifest_changed = self._manifest_changed
                broken_off, self._broken_off = self._broken_off, []
                self._waiting, self._checkpoints, self._manifest_changed = [], [], False
            try:
                self._lock.verify()
                if manifest_changed:
                    self._store.save_manifest()
                texts = (each.results.tracebacks.items() for each in results)
                self._failures.add(dict(itertools.chain.from_iterable(texts)))
                self.books.save(self._store.writer, closing)
                with self.pause:
                    self._store.count_attempts(broken_off)
                    self._store.commit(results)
                for name in checkpoints:
                    self._store.writer.remove(f"{CHECKPOINTS}/{name}")
                written = sum(map(_size, results))
                while results:  # Nothing may hold on to them through the next pause.
                    self.on_stored(results[0].combination, results[0].runs)
                    self._progress.add(results.pop(0))
                self._on_commit()
            except BaseException as error:
                self._error = error
                return
            with self._changed:
                self._bytes -= written


def _size(finished: Finished) -> int:
    """Return roughly how many bytes the results take in memory."""
    return 64 * len(finished.runs) + finished.results.record_bytes
