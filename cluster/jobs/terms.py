"""Decides which job runs a submitted sweep's driver. Each such period is a numbered *term*.

A job takes a term by making its folder, ``drivers/N``, which only one can do, even where the file
system has no locks. It then renews the term every second. Nothing here needs the scheduler.
"""

import json
import math
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from ...base import uncached

RENEWAL = 1.0
_LEASE = 20.0  # After this many seconds without a renewal, the holder counts as dead.
# A term is watched for at least this long, since the clocks of two hosts may differ.
_SHORTEST_WATCH = 5.0

Ending = Literal["", "handed over", "terminated", "died"]


def launch_file(folder: Path) -> Path:
    """The file that describes the sweep to its jobs. Removing it ends the sweep for good."""
    return folder / "drivers" / "launch.json"


def read_json(path: Path) -> Any:
    """Give the latest content of a file that another host may write, or None if there is none."""
    with suppress(FileNotFoundError):
        return json.loads(uncached.read(path)) if uncached.is_listed(path) else None
    return None


def write_json(path: Path, content: Any) -> None:
    """Replace a small file in one step, so that readers on other hosts never see half of it."""
    draft = path.with_suffix(f".{threading.get_ident()}.draft")
    draft.write_text(json.dumps(content), encoding="ascii")
    draft.replace(path)


@dataclass
class Term:
    """One period in which one job runs the driver. Number 0 is the time before the first."""

    folder: Path
    number: int = 0
    tag: str = ""  # The tag of the job that holds the term.
    renewed: float = 0.0
    ending: Ending = ""  # This stays empty if the holder is killed.
    successor: str = ""  # The tag of the job that waits to take over.
    progress: float = 0.0  # The time of the sweep's latest progress before this term.
    fruitless: int = 0  # How many terms in a row before this one made no progress.

    @property
    def path(self) -> Path:
        return self.folder / "drivers" / str(self.number)

    @property
    def contact_file(self) -> Path:
        """The file that tells workers how to connect. It exists while the driver accepts them."""
        return self.path / "contact.json"

    def contact(self) -> list[str] | None:
        with suppress(OSError):
            return list(read_json(self.contact_file) or ()) or None
        return None

    def is_superseded(self) -> bool:
        return uncached.is_listed(Term(self.folder, self.number + 1).path)

    def last_renewal(self) -> float:
        """Read from the disk when the holder last renewed the term."""
        return _read(self.folder, self.number).renewed

    def take(self) -> bool:
        """Try to become the term's holder, and tell whether that succeeded."""
        try:
            self.path.mkdir()
        except FileExistsError:
            return False
        self.renew()
        return True

    def renew(self) -> None:
        self.renewed = time.time()
        with suppress(OSError):  # If the disk is full, the driver will report that.
            write_json(self.path / "term.json", vars(self) | {"folder": None})


def latest_term(folder: Path) -> Term:
    names = uncached.names(folder / "drivers")
    return _read(folder, max((int(name) for name in names if name.isdecimal()), default=0))


def _read(folder: Path, number: int) -> Term:
    term = Term(folder, number)
    with suppress(OSError, ValueError):
        if number:
            vars(term).update(json.loads(uncached.read(term.path / "term.json")), folder=folder)
    with suppress(OSError):  # A term that was just taken has no file yet.
        term.renewed = term.renewed or term.path.stat().st_mtime
    return term


def watch(folder: Path, stop: threading.Event, abandoned: int = 0) -> tuple[Term, bool]:
    """Give the latest term, and whether it is held, as soon as that can be told.

    Terms up to the number `abandoned` are known to have no holder, so they need no watching.
    """
    first = latest_term(folder)
    if first.number <= abandoned or first.ending:
        return first, False
    silent = min(max(time.time() - first.renewed, 0), _LEASE - _SHORTEST_WATCH)
    # Only the pauses count. While the file server keeps this job waiting, or the job is suspended,
    # the holder may be unable to renew too.
    for _ in range(math.ceil(4 * (_LEASE - silent) / RENEWAL)):
        if stop.wait(RENEWAL / 4):
            break
        if (term := latest_term(folder)) != first:
            return term, not term.ending
    return first, False
