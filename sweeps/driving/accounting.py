"""A driver's books: where its runs were made, from which commit, and what cores it has held."""

import subprocess
import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...cluster import Pool, Shape
from ..store.ledger import Account, Origin
from ..store.results import Results
from ..store.schema import CPU_SECONDS, ORIGIN
from ..store.writer import Writer

_SAVING = 30.0  # The totals are saved this often, in seconds.
_GIT_SECONDS = 20.0


class Books:
    """The driver's thread makes the entries, and the committer's thread saves them."""

    def __init__(self, commit: str, threads: int, pool: Pool, shapes: set[Shape]) -> None:
        self._pool, self._shapes = pool, shapes
        self._commit, self._threads, self._account = commit, threads, Account()
        self._numbers: dict[tuple[str, str], int] = {}
        self._saved_origins, self._saved_at = 0, time.monotonic()
        self._cores, self._counted_at = 0.0, time.monotonic()

    def entered(self, results: Results, place: tuple[str, str]) -> Results:
        """Note that these runs were made on this host and job. Return them with their origin."""
        if place not in self._numbers:
            self._account.origins.append(origin := Origin(*place, self._commit))
            self._numbers[place] = origin.number
        self._account.used += float(np.nansum(results.column(CPU_SECONDS)))
        origin_column = {ORIGIN: np.array([self._numbers[place]])}
        return replace(results, scalars=results.scalars | origin_column)

    def count_cores(self) -> None:
        """Add the cores that have been held since the last call."""
        pool = self._pool
        in_jobs = sum(pool.slots(s) / s.slots * s.cores * s.nodes for s in self._shapes)
        cores = in_jobs or sum(node.cores for node in pool.nodes()) or pool.slots() * self._threads
        now = time.monotonic()
        self._account.held += self._cores * (now - self._counted_at)
        self._cores, self._counted_at = cores, now

    def save(self, writer: Writer, is_last: bool) -> None:
        """Save the account if it is due. A new origin must be saved before any of its runs."""
        origins, now = len(self._account.origins), time.monotonic()
        if is_last or origins > self._saved_origins or now > self._saved_at + _SAVING:
            self._account.save(writer)
            self._saved_origins, self._saved_at = origins, now


def commit_of(folder: Path, inputs: Iterable[str]) -> str:
    """Return git's commit for `folder`, or nothing if git knows of none.

    It is marked if a tracked file in the folder has changed, or if any of the files `inputs` is
    new to git. Other new files are no change, since the store itself is one.
    """

    def git(*words: str) -> str:
        command = ["git", "--no-optional-locks", "--literal-pathspecs", *words]
        done = subprocess.run(
            command, cwd=folder, capture_output=True, check=True, timeout=_GIT_SECONDS
        )
        return done.stdout.decode(errors="surrogateescape")

    try:
        commit = git("rev-parse", "--verify", "HEAD").strip()
        is_changed = git("status", "--porcelain", "--untracked-files=no", "--", ".")
        new = git("ls-files", "-z", "--others", "--exclude-standard", "--directory").split("\0")
    except (OSError, subprocess.SubprocessError):
        return ""
    untracked = set(map(Path, filter(None, new)))
    is_new = any(untracked & {Path(file), *Path(file).parents} for file in inputs)
    return f"{commit}-dirty" if is_changed or is_new else commit
