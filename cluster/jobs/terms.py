"""Decides which job runs a submitted sweep's driver. Each such period is a numbered *term*.

A job takes a term by making its folder, ``drivers/N``, which only one can do, even where the file
system has no locks. It then renews the term every second. Nothing here needs the scheduler.
"""

import json
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

RENEWAL = 1.0
_LEASE = 20.0  # After this many seconds without a renewal, the holder counts as dead.
# A term is watched for at least this long, since the clocks of two hosts may differ.
_SHORTEST_WATCH = 5.0

Ending = Literal["", "handed over", "terminated", "died"]


def launch_file(folder: Path) -> Path:
    """The file that describes the sweep to its jobs. Removing it ends the sweep for good."""
    return folder / "drivers" / "launch.json"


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
            return list(json.loads(self.contact_file.read_bytes()))
        return None

    def is_superseded(self) -> bool:
        return Term(self.folder, self.number + 1).path.exists()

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
    names = (path.name for path in folder.glob("drivers/*"))
    return _read(folder, max((int(name) for name in names if name.isdecimal()), default=0))


def _read(folder: Path, number: int) -> Term:
    term = Term(folder, number)
    with suppress(OSError, ValueError):
        term.renewed = term.path.stat().st_mtime  # A term that was just taken has no file yet.
        vars(term).update(json.loads((term.path / "term.json").read_bytes()), folder=folder)
    return term


def watch(folder: Path, stop: threading.Event, abandoned: int = 0) -> tuple[Term, bool]:
    """Give the latest term, and whether it is held, as soon as that can be told.

    Terms up to the number `abandoned` are known to have no holder, so they need no watching.
    """
    first = latest_term(folder)
    if first.number <= abandoned or first.ending:
        return first, False
    silent = min(max(time.time() - first.renewed, 0), _LEASE - _SHORTEST_WATCH)
    deadline = time.monotonic() + _LEASE - silent
    while not stop.wait(RENEWAL / 4):
        # The clock is read first, in case this process is suspended just after it reads the term.
        late = time.monotonic() > deadline
        if (term := latest_term(folder)) != first:
            return term, not term.ending
        if late:
            break
    return first, False
